"""Enters a run's outlooks in the record. It runs under the store's lock, so only one run can publish a date."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import polars as pl

from data_lake.market.review.revised import Revision, revised_between, told
from data_lake.runs.alerts import Alert
from data_lake.runs.log import put_run_rows
from data_lake.runs.record import as_judged, judged_record, put_published, put_record, read_record
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables.alerts import ATTENTION, CHANGES
from data_lake.tables.audit import EXCEPTION_LOG, REVISED_OUTLOOKS
from data_lake.tables.books import ACTUAL_BACKTESTS, ACTUAL_PNL, PNL, POSITIONS
from data_lake.tables.portfolios import PORTFOLIO_OUTCOMES
from data_lake.tables.record import COMPUTED_OUTLOOKS, OUTLOOK_BACKTESTS, OUTLOOK_ROWS
from data_lake.tables.schema import Table
from data_lake.tables.term_structure import VARIANCE_PREMIUM
from reports import Spread
from tasks.compute.backtests import actual_backtests, backtests
from tasks.compute.record import extended
from tasks.run.changes import (
    Change,
    actual_breaches,
    alert_of,
    exception_log,
    limit_alerts,
    market_changes,
    new_edition,
)
from tasks.run.values import AssetResult, OutlookResult, PortfolioResult, SeriesFacts

if TYPE_CHECKING:  # workers import this module, and Prefect would cost each a second
    from tasks.run.context import RunContext

_LAST_JUDGED = """
    SELECT DISTINCT symbol, date, as_of, coalesce(data_read_at, finished_at) AS read_at, data_fingerprint
    FROM main.outlook_backtests JOIN stored.runs USING (run_id) LEFT JOIN stored.run_assets USING (run_id, symbol)"""
_UNSENT = """
    SELECT * FROM stored.changes SEMI JOIN (FROM stored.alerts WHERE emitted_at IS NULL) USING (symbol, date)"""


class _Request(NamedTuple):
    """One symbol's part in publishing. `judged` describes the run that last backtested its record."""

    transaction: Transaction
    asset: AssetResult
    judged: dict[str, Any] | None
    revisions: list[Revision]  # since that run
    read_at: datetime
    is_past: bool  # a run for a date before that one's changes no record
    has_actuals: bool

    @property
    def has_news(self) -> bool:
        """False if the record and its outcomes are just as they were judged."""
        outlook, facts = cast(OutlookResult, self.asset.outlook), cast(SeriesFacts, self.asset.facts)
        return not (
            self.judged
            and self.judged["data_fingerprint"] == facts.data_fingerprint
            and self.judged["date"] == outlook.kept_until == facts.last_date
            and not (self.revisions or outlook.attachments)
        )


class _Review(NamedTuple):
    transaction: Transaction
    changes: list[Change]
    date: Any  # the record's last
    backtests: dict[Table, list[dict[str, Any]]]


def publish_outlooks(
    run: "RunContext",
    spread: Spread,
    assets: Sequence[AssetResult],
    snapshot: Snapshot,
    transaction: Transaction,
) -> list[Alert]:
    """Extend, backtest and review the record of each asset and portfolio. Returns the alerts that this raises.

    `snapshot` is the store as the run saw it. The record is read again, since another run may have added to it.
    """
    unsent = transaction.sql(_UNSENT)
    tested: dict[Table, list[dict[str, Any]]] = {OUTLOOK_BACKTESTS: [], ACTUAL_BACKTESTS: []}
    changes: list[Change] = []
    alerts: list[Alert] = []
    requests, last_tests = (
        list(_requests(run, assets, snapshot, transaction)),
        transaction.view(OUTLOOK_BACKTESTS),
    )
    reviews = iter(spread(_review, [request for request in requests if request.has_news]))
    for request in requests:
        symbol = request.asset.symbol
        if request.has_news:
            review = next(reviews)
        else:
            same = last_tests.filter(symbol=symbol).drop("run_id")
            review = _Review(request.transaction, [], same["date"][0], {OUTLOOK_BACKTESTS: same.to_dicts()})
        transaction.join(review.transaction, symbol)
        changes += review.changes
        if not request.is_past:
            alerts += map(alert_of, review.changes)
            # The report of the run that found these may never have been written.
            changes += unsent.filter(symbol=symbol).with_columns(outlook_date=review.date).to_dicts()
        for table, tests in review.backtests.items():
            tested[table] += [{"symbol": symbol, **test} for test in tests]
    for table, rows in tested.items():
        put_run_rows(transaction, table, run.run_id, rows)
    save_changes(transaction, run.run_id, changes)
    reviewed = [request.asset.symbol for request in requests if not request.is_past]
    if limited := [name for name in reviewed if name in run.settings.books.limits]:
        alerts += limit_alerts(transaction.view(ATTENTION, limited))
    return alerts


def _requests(
    run: "RunContext", assets: Sequence[AssetResult], snapshot: Snapshot, transaction: Transaction
) -> Iterator[_Request]:
    read_at = cast(datetime, run.row.data_read_at)
    # Every book asks after the same assets.
    revised_since = cache(lambda symbol, earlier: revised_between(snapshot, symbol, earlier, None))
    last_judged = transaction.sql(_LAST_JUDGED).rows_by_key("symbol", named=True, unique=True)
    for asset in assets:
        symbol, judged, revisions = asset.symbol, last_judged.get(asset.symbol), list[Revision]()
        # A slow run has nothing to add where one that read the data later has been before it.
        is_overtaken = judged and judged["as_of"] >= run.row.as_of and judged["read_at"] > read_at
        if is_overtaken or not (asset.outlook and asset.facts):
            continue
        is_past = bool(judged and run.as_of and judged["date"] > run.as_of)
        if judged and not is_past:
            held = asset.members if isinstance(asset, PortfolioResult) else (symbol,)
            for source in filter(None, [*held, run.settings.leader_of(symbol)]):
                revisions += revised_since(source, judged["read_at"])
        has_actuals = isinstance(asset, PortfolioResult) and bool(transaction.parts(ACTUAL_PNL))
        yield _Request(
            transaction.branch(symbol), asset, judged, sorted(revisions), read_at, is_past, has_actuals
        )


def _review(request: _Request) -> _Review:
    transaction, asset = request.transaction, request.asset
    facts = cast(SeriesFacts, asset.facts)
    if request.is_past:
        record = _judged(transaction, asset.symbol, facts, request.read_at)
        changes = list(market_changes(record, record.clear(), []))
    else:
        record, changes = _publish(request, cast(OutlookResult, asset.outlook), facts)
    tests = {OUTLOOK_BACKTESTS: backtests(record, facts.frequency)}
    if request.has_actuals:
        tests[ACTUAL_BACKTESTS] = actual_backtests(
            record, transaction.view(PNL, [asset.symbol]), facts.frequency
        )
    return _Review(transaction, changes, record["date"].max(), tests)


def save_changes(transaction: Transaction, run_id: str, changes: list[Change]) -> None:
    rows = [change | {"run_id": run_id, "found_at": transaction.time} for change in changes]
    transaction.append(CHANGES, pl.DataFrame(rows, CHANGES.schema))


def _judged(snapshot: Snapshot, symbol: str, facts: SeriesFacts, read_at: datetime) -> pl.DataFrame:
    return judged_record(as_judged(snapshot, facts.frequency, cast(date, facts.last_date), read_at), symbol)


def _publish(
    request: _Request, outlook: OutlookResult, facts: SeriesFacts
) -> tuple[pl.DataFrame, list[Change]]:
    """Returns the record with its outcomes, and what is new in it since it was last judged."""
    transaction, asset, judged, revisions, read_at, _, has_actuals = request
    symbol, before = asset.symbol, None
    if judged:
        then = as_judged(transaction, facts.frequency, judged["date"], judged["read_at"], horizons=[1])
        before = judged_record(then, symbol)
    pnl_before = transaction.view(PNL, [symbol]) if has_actuals else None
    superseded = _extend_record(transaction, asset, outlook, facts.frequency)
    record = _judged(transaction, symbol, facts, read_at)
    before = record.clear() if before is None else before
    changes = list(market_changes(record, before, revisions, not superseded.is_empty()))
    if superseded.height:
        changes.append(new_edition(superseded, record, revisions))
    if pnl_before is not None:
        changes += actual_breaches(transaction.view(PNL, [symbol]), pnl_before, record)
    logged = transaction.read(EXCEPTION_LOG, symbol)
    transaction.update(EXCEPTION_LOG, exception_log(logged, record, before, revisions), symbol)
    if revisions:
        stands = before.join(superseded, on="date", how="anti")
        _mark_revised(transaction, symbol, stands, revisions)
    return record, changes


def _extend_record(
    transaction: Transaction, asset: AssetResult, outlook: OutlookResult, frequency: str
) -> pl.DataFrame:
    """Returns the rows that a new edition has superseded, if any."""
    symbol, last = asset.symbol, outlook.dates[-1]
    record = read_record(transaction, symbol, frequency)
    published, superseded = record.filter("published", date=last), record.clear()
    if outlook.message:
        return superseded
    fresh = asset.rows if isinstance(asset, PortfolioResult) else None
    if fresh is None:
        fresh = transaction.read(COMPUTED_OUTLOOKS, symbol, [outlook.key], without=["result_key"])
    # A run alongside, or this run's first pass, may have issued the same edition already.
    if outlook.is_new_edition and fresh.filter(date=last).join(published, "basis", "anti").height:
        superseded = published
    record = extended(record, fresh, outlook.dates, outlook.kept_until, not superseded.is_empty())
    record = record.with_columns(published=pl.col("published") | (pl.col("date") == last))
    put_record(transaction, symbol, record, last if superseded.height else None)
    # What was published by another method stands, and so do the figures that went with it.
    run_ids = record.filter(date=last, basis=outlook.basis)["run_id"]
    for table, rows in outlook.attachments.items():
        if table == VARIANCE_PREMIUM:
            _update_premium(transaction, symbol, rows, outlook.dates)
        elif table == PORTFOLIO_OUTCOMES:
            _update_outcomes(transaction, symbol, rows)
        elif table == POSITIONS:
            transaction.update(table, rows, symbol)
        elif len(run_ids):
            rows = rows.with_columns(run_id=pl.lit(run_ids[0])) if "run_id" in table.schema else rows
            put_published(transaction, table, symbol, last, rows)
    return superseded


def _update_outcomes(transaction: Transaction, symbol: str, fresh: pl.DataFrame) -> None:
    """A published date keeps its outcome if that can no longer be worked out, as when an asset is gone."""
    key, stored = PORTFOLIO_OUTCOMES.key, transaction.read(PORTFOLIO_OUTCOMES, symbol)
    kept = stored.join(transaction.read(OUTLOOK_ROWS, symbol).filter("published"), key, "semi")
    rows = PORTFOLIO_OUTCOMES.conform(fresh.with_columns(symbol=pl.lit(symbol)))
    transaction.update(PORTFOLIO_OUTCOMES, pl.concat([rows, kept.join(rows, key, "anti")]), symbol)


def _update_premium(transaction: Transaction, symbol: str, fresh: pl.DataFrame, dates: pl.Series) -> None:
    kept = transaction.read(VARIANCE_PREMIUM, symbol, without=["symbol"]).join(fresh, on="date", how="anti")
    kept = kept.filter(pl.col("date").is_in(dates.implode()))
    transaction.update(VARIANCE_PREMIUM, pl.concat([kept, fresh], how="diagonal"), symbol)


def _mark_revised(
    transaction: Transaction, symbol: str, before: pl.DataFrame, revisions: list[Revision]
) -> None:
    """Mark the rows that had been published on the data that is now revised."""
    marked = transaction.read(REVISED_OUTLOOKS, symbol)
    rows = before.filter("published", pl.col("date") >= revisions[0][0], horizon=1)
    rows = rows.join(marked, on=REVISED_OUTLOOKS.key, how="anti")["symbol", "frequency", "date"]
    texts = [told([each for each in revisions if each[0] <= day]) for day in rows["date"]]
    rows = rows.with_columns(revision=pl.Series(texts, dtype=pl.String))
    transaction.update(REVISED_OUTLOOKS, pl.concat([marked, rows]), symbol)
