"""Brings an asset's inputs into the store."""

import traceback
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Any, NamedTuple

import polars as pl

from data_lake.assets import Asset
from data_lake.market.collecting import Collector, Delivery
from data_lake.market.day_starts import REDATED, is_stored_late
from data_lake.market.deriving import AssetError, Hours, update_realized, update_returns, update_supplied_days
from data_lake.market.journal import has_lost_files, record_loss, state_of
from data_lake.market.review.overrides import apply_overrides, news_of_overrides, withheld_prices
from data_lake.market.review.verdict import VERDICTS, DataVerdict, judge_holds
from data_lake.market.series import describe_asset
from data_lake.market.storing import Result, Writer
from data_lake.storage.files import explain_write_errors
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.store import Store
from data_lake.storage.transaction import Transaction
from data_lake.tables import market
from data_lake.validation.data_docs import save_result
from data_lake.validation.measures import today

# One data context of Great Expectations serves the whole process.
_VALIDATING = Lock()
_MOST_NEWS = 3


@dataclass(frozen=True)
class IngestOutcome:
    """`status` is the worst among the inputs: `rejected`, `stale`, `stored` or `unchanged`.

    A newest price that is held back makes it `rejected`. `verdict` is what a person needs to hear of all this.
    """

    symbol: str
    status: str
    message: str
    added: int = 0
    revised: int = 0
    quarantined: int = 0
    warnings: tuple[str, ...] = ()
    verdict: DataVerdict = field(default_factory=DataVerdict)


class NewInputs(NamedTuple):
    """What an asset's sources brought, read but not yet validated."""

    asset: Asset
    deliveries: list[Delivery]
    cutoff: date | None
    run_id: str | None
    keep_settings: bool
    replace: bool
    was_late: bool

    @property
    def rows(self) -> int:
        return sum(batch.rows.height for delivery in self.deliveries for batch in delivery.batches)


def ingest_asset(
    store: Store,
    asset: Asset,
    as_of: date | None = None,
    run_id: str | None = None,
    intraday_only: bool = False,
    *,
    keep_settings: bool = False,
    replace: bool = False,
) -> IngestOutcome:
    """Fetch, validate and store the asset's inputs, and update its returns and realized measures.

    Rows after an `as_of` in the past are left out. Trouble with an input is told in the outcome; only trouble
    with the store is raised. With `keep_settings`, or without a source, what the asset leaves unset stays as
    stored. `replace` discards the stored history of each kind of data that the inputs bring.
    """
    with TemporaryDirectory(prefix="volengine-") as folder:
        found = read_inputs(
            store.snapshot(), asset, Path(folder), as_of, run_id, intraday_only, keep_settings, replace
        )
        if isinstance(found, IngestOutcome):
            return found
        (outcome,) = store_inputs(store, [found])
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def read_inputs(
    snapshot: Snapshot,
    asset: Asset,
    folder: Path,
    as_of: date | None,
    run_id: str | None,
    intraday_only: bool,
    keep_settings: bool = False,
    replace: bool = False,
) -> NewInputs | IngestOutcome:
    """The outcome, if there is nothing to store. Downloads go to `folder`, and are needed until they are stored."""
    cutoff = as_of if as_of and as_of < today() else None
    known = describe_asset(snapshot, asset.symbol)
    was_late = known is not None and is_stored_late(snapshot, asset.symbol)
    afresh = replace or known is None or has_lost_files(snapshot, known) or was_late
    keep_settings = keep_settings or asset.source is None
    collector = Collector(snapshot, asset, folder, cutoff, run_id, afresh)
    deliveries = [
        collector.collect(role, entry)
        for role, entry in asset.inputs().items()
        if not intraday_only or "intraday" in collector.kinds(role, entry)
    ]
    for delivery in deliveries:
        delivery.is_restated |= was_late and delivery.has_day_starts
    is_settled = known is None or (
        known["state"] == state_of(snapshot, asset.symbol)
        and _settings(asset, known, keep_settings).items() <= known.items()
    )
    if is_settled and not any(d.batches or (d.problem and d.kinds) for d in deliveries):
        results = [Result("rejected", d.problem) for d in deliveries if d.problem]
        return _outcome(asset, results, judge_holds(snapshot, asset.symbol, cutoff or date.max))
    return NewInputs(asset, deliveries, cutoff, run_id, keep_settings, replace, was_late)


def store_inputs(
    store: Store, assets: Sequence[NewInputs], spread: Callable[..., Iterable[Any]] | None = None
) -> list[IngestOutcome | Exception]:
    """Validate and store several assets with one commit. Nothing is kept of one that meets an exception.

    `spread` is called like `map`, to share the assets among this machine's processes.
    """
    if spread is None and any(each.rows for each in assets):
        import_module("data_lake.validation.expectations")  # slow, so not while others wait for the lock
    outcomes = []
    with _VALIDATING, store.transaction() as transaction:
        work = [(transaction.branch(each.asset.symbol), each) for each in assets]
        for each, (branch, outcome) in zip(assets, (spread or map)(_store_asset, work), strict=True):
            if branch:
                transaction.join(branch, each.asset.symbol)
            outcomes.append(outcome)
    return outcomes


def _store_asset(work: tuple[Transaction, NewInputs]) -> tuple[Transaction | None, IngestOutcome | Exception]:
    transaction, inputs = work
    asset, symbol = inputs.asset, inputs.asset.symbol
    try:
        with explain_write_errors(transaction.home):
            results, news = _write(transaction, inputs)
        doubts = judge_holds(transaction, symbol, inputs.cutoff or date.max)
        if inputs.was_late and not is_stored_late(transaction, symbol):
            news.append(REDATED)
    except AssetError as error:
        return None, _outcome(asset, [Result("rejected", str(error))], DataVerdict())
    except Exception as error:
        error.add_note(traceback.format_exc())  # a traceback does not survive the way back from a worker
        return None, error
    _save_validations(transaction.home, symbol, results)
    for text in news[-_MOST_NEWS:]:
        doubts = doubts.adding("suspect", text)
    return transaction, _outcome(asset, results, doubts)


def _settings(asset: Asset, known: dict[str, Any], keep: bool) -> dict[str, Any]:
    """The part of the row of `assets` that the user chooses. A calendar, once known, is kept."""
    chosen: dict[str, Any] = {
        "name": asset.name,
        "chosen_frequency": asset.frequency,
        "uses_rate": bool(asset.risk_free),
    }
    chosen["driver_delay_days"] = asset.driver and asset.driver.delay_days
    chosen["driver_is_growth"] = asset.driver and asset.driver.growth
    if keep:
        given = ("driver_delay_days", "driver_is_growth") if asset.driver else ()
        chosen = {
            name: value if value or name in given else known.get(name, value)
            for name, value in chosen.items()
        }
    is_sample = asset.sample or (not asset.source and bool(known.get("is_sample")))
    is_cboe = asset.implied is not None and asset.implied.source.lower().startswith("cboe:")
    calendars = {
        "calendar": asset.calendar,
        "implied_calendar": asset.implied_calendar or ("XCBF" if is_cboe else None),
    }
    calendars = {name: code or known.get(name) for name, code in calendars.items()}
    return {**chosen, **calendars, "is_sample": is_sample}


def _write(transaction: Transaction, inputs: NewInputs) -> tuple[list[Result], list[str]]:
    """Returns what became of each batch, and the news of prices that are held back or were corrected."""
    asset, deliveries, cutoff, run_id, keep_settings, replace, _ = inputs
    symbol = asset.symbol
    known = describe_asset(transaction, symbol) or {}
    row, state = _settings(asset, known, keep_settings), state_of(transaction, symbol)
    if is_damaged := bool(known) and has_lost_files(transaction, known):
        record_loss(transaction, symbol, run_id)
    hours = Hours(row["calendar"], known.get("timezone") or "UTC")
    writer = Writer(transaction, symbol, hours, cutoff, run_id, replace, asset.sample)
    prices_before = market.DAILY_PRICES.empty() if replace else transaction.read(market.DAILY_PRICES, symbol)
    has_rates = any(batch.kind == "risk_free" for delivery in deliveries for batch in delivery.batches)
    withheld_before = withheld_prices(transaction, symbol)
    results = [result for delivery in deliveries for result in writer.store(delivery)]
    statuses = {result.status for result in results}
    if "stored" not in statuses and (not known or "rejected" in statuses):
        # Nor do the settings that came with a rejected batch take effect.
        return results, []

    is_recut = writer.hours.calendar != known.get("calendar") and not writer.has_measured_all
    update_realized(transaction, symbol, writer.hours, None if is_recut or is_damaged else [])
    apply_overrides(transaction, symbol)
    update_supplied_days(transaction, symbol)
    row["uses_rate"] = row["uses_rate"] or (has_rates and keep_settings)
    row |= {"symbol": symbol, "calendar": writer.hours.calendar, "timezone": writer.hours.zone}
    row["frequency"], row["is_excess"] = update_returns(transaction, row, prices_before)
    row["state"] = state_of(transaction, symbol)
    transaction.update(market.ASSETS, pl.DataFrame([row]), symbol)
    if "stored" not in statuses and state_of(transaction, symbol) != state:
        results.append(Result("stored", "The returns were computed again."))
    return results, news_of_overrides(transaction, symbol, withheld_before)


def _save_validations(home: Path, symbol: str, results: list[Result]) -> None:
    for result in results:
        try:
            if result.validation:
                save_result(home, symbol, *result.validation)
        except Exception as error:  # pages are not worth losing the data for
            result.warnings.append(f"The result for the Data Docs could not be saved: {error}.")


def _outcome(asset: Asset, results: list[Result], doubts: DataVerdict) -> IngestOutcome:
    statuses = {result.status for result in results}
    worst = next((status for status in ("rejected", "stale", "stored") if status in statuses), "unchanged")
    messages = [result.message for result in sorted(results, key=lambda result: result.status != worst)]
    warnings = [warning for result in results for warning in result.warnings]
    verdict = doubts.adding(worst, " ".join(messages)) if worst in VERDICTS else doubts
    if doubts.word == "held":
        worst, messages = "rejected", [doubts.message, *messages]
    elif doubts.message:
        warnings.append(doubts.message)
    return IngestOutcome(
        asset.symbol,
        worst,
        " ".join(messages) or "Nothing new.",
        added=sum(result.changes.added for result in results),
        revised=sum(result.changes.revised for result in results),
        quarantined=sum(result.quarantined for result in results),
        warnings=tuple(warnings),
        verdict=verdict,
    )
