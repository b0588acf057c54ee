"""The tasks that look across assets: the positions come in, each book gets its outlook, and the correlations."""

from collections.abc import Iterator, Mapping
from datetime import date
from functools import partial
from typing import cast

import numpy as np
import polars as pl

from data_lake.across.aligning import Member, Members
from data_lake.across.delivering import BEGINNING, date_portfolios, ingest_books
from data_lake.market import IngestOutcome
from data_lake.market.review.verdict import DataVerdict, judge_data
from data_lake.runs.results import AssetResultStore
from data_lake.storage.snapshot import Snapshot
from data_lake.tables.books import BOOK_INPUTS, POSITIONS
from data_lake.tables.portfolios import CORRELATIONS, PORTFOLIO_OUTCOMES
from data_lake.tables.record import COMPUTED_OUTLOOKS, OUTLOOK_ROWS
from data_lake.validation.lateness import why_late
from data_lake.validation.measures import today
from reports.model import words
from tasks.compute.books import BookRisk, outcomes, run_book
from tasks.compute.correlations import run_correlations
from tasks.planning.book_sources import BookSources
from tasks.planning.books import PlannedBook, plan_book, with_due_days
from tasks.planning.correlations import plan_correlations
from tasks.run.context import RunContext
from tasks.run.step import on_a_worker, step
from tasks.run.values import AssetResult, OutlookResult, PortfolioResult, SeriesFacts
from tasks.settings.suggest import unknown
from tasks.workers import Workers

_TROUBLES = {
    "rejected": "has new data that was held back",
    "held": "has its newest price held back",
    "stale": "is stale",
    "suspect": "has a price that is worth a look",
}
_MOST_NAMED = 5


@step(name="ingest positions", task_run_name="ingest the positions")
def ingest_positions(run: RunContext) -> DataVerdict:
    """The verdict is on the files of `[books]`."""
    with run.timed("ingest"):
        date_portfolios(run.store, run.settings.portfolios, run.as_of)
        return ingest_books(run.store, run.settings.books, run.run_id)


def book_sources(run: RunContext, snapshot: Snapshot, assets: Mapping[str, AssetResult]) -> BookSources:
    """With each asset's outlook as this run is about to publish it."""

    def with_fresh(symbol: str, record: pl.DataFrame) -> pl.DataFrame:
        outlook = assets[symbol].outlook if symbol in assets else None
        if outlook is None or outlook.message:
            return record
        fresh = AssetResultStore(run.store, symbol).read(
            COMPUTED_OUTLOOKS, [outlook.key], without=["result_key"]
        )
        stands = pl.col("published") & ~((pl.col("date") == outlook.dates[-1]) & outlook.is_new_edition)
        kept = record.filter(stands | (pl.col("date") <= outlook.kept_until))
        return pl.concat([kept, fresh.join(kept, on="date", how="anti")]).sort(OUTLOOK_ROWS.key)

    return BookSources(snapshot, run.settings, run.as_of, with_fresh)


def keep_for_what_if(run: RunContext, sources: BookSources) -> None:
    if (rows := sources.packed(run.run_id)).height or sources.snapshot.parts(BOOK_INPUTS):
        with run.store.transaction() as transaction:
            transaction.put(BOOK_INPUTS, rows)


def settings_problems(sources: BookSources, delivery: DataVerdict) -> Iterator[str]:
    """What is wrong with `[books]`, and belongs to no one book."""
    books, names, assets = sources.settings.books, sources.books(), sorted(sources.directory.symbols)
    if sources.filed.is_empty() and delivery.message:
        yield delivery.message
    for name in sorted(set(books.limits) - set(names)) if names else ():
        yield f"[books.limits] has an {unknown('book', name, names)}"
    shocked = [symbol for shocks in books.scenarios.values() for symbol in shocks]
    for key, symbols in (
        ("scenarios", shocked),
        ("proxies", books.proxies.values()),
        ("symbols", books.symbols.values()),
    ):
        for symbol in sorted(set(symbols) - set(assets))[:_MOST_NAMED]:
            yield f"[books.{key}] has an {unknown('asset', symbol, assets)}"


@on_a_worker(name="book", task_run_name="book {name}")
def compute_book(
    run: RunContext,
    workers: Workers,
    sources: BookSources,
    name: str,
    assets: Mapping[str, AssetResult],
    delivery: DataVerdict,
) -> PortfolioResult:
    """`assets` is how this run's assets have fared, and `delivery` how its position files have."""
    books, is_filed = run.settings.books, name not in sources.portfolios
    book = plan_book(run.run_id, name, sources)
    job = with_due_days(book, sources)
    compute = partial(run_book, levels=run.settings.other_levels, scenarios=books.scenarios)
    risk = workers.call(compute, job, run.settings.compute.batch_timeout)
    dates, held = job.record_dates, book.holdings.in_force(job.record_dates[-1])
    own = book.holdings.valued.filter(symbol=name)
    own = own.with_columns(pl.col("date").replace(BEGINNING, dates[0])).unique(POSITIONS.key, keep="last")
    attachments = {
        POSITIONS: own,
        PORTFOLIO_OUTCOMES: outcomes(job, book.published, sources.actual_pnl(name)),
    }
    kept_until = dates[job.first - 1] if job.first else date.min
    outlook = OutlookResult(
        dates, kept_until, "", None, job.is_new_edition, job.basis[-1], risk.attachments | attachments
    )
    is_sample = (is_filed and books.sample) or any(member.is_sample for member in book.held)
    left_out = held.drop_nulls("left_out")
    summary = risk.summary | {
        "currency": books.currency if is_filed else None,
        "positions_date": max(cast(date, held["date"].max()), dates[0]),
        "left_out_amount": left_out["amount"].abs().sum(),
        "var_limit": books.limits.get(name),
        "near_limit": books.near_limit,
    }
    verdict = _judge_members(book, sources, assets)
    if is_filed:
        verdict = verdict.joined(_judge_lines(left_out, sources, dates[-1]))
    status = delivery.word if delivery.word in ("rejected", "stale") else "stored"
    return PortfolioResult(
        name,
        ingest=IngestOutcome(name, status, delivery.message, verdict=delivery) if is_filed else None,
        facts=SeriesFacts(is_sample, job.frequency, dates[0], dates[-1], len(dates), f"{job.basis[-1]:x}"),
        notes=tuple(_notes(book, risk)),
        outlook=outlook,
        stored_verdict=verdict,
        rows=risk.outlook,
        members=tuple(member.symbol for member in book.held),
        summary=summary,
    )


def _judge_members(book: PlannedBook, sources: BookSources, assets: Mapping[str, AssetResult]) -> DataVerdict:
    troubled: dict[str, list[str]] = {}
    for member in book.held:
        own = assets[member.symbol].verdict if member.symbol in assets else _judge_stored(member, sources)
        if own.word != "ok":
            text = f"{member.symbol} {_TROUBLES[own.word]}, and its returns end on {member.last_date}."
            troubled.setdefault(own.word, []).append(text)
    verdict = DataVerdict()
    for word, texts in troubled.items():
        more = [f"So it is with {len(texts) - _MOST_NAMED:,} more."] if len(texts) > _MOST_NAMED else []
        verdict = verdict.adding(word, " ".join(texts[:_MOST_NAMED] + more))
    return verdict


def _judge_stored(member: Member, sources: BookSources) -> DataVerdict:
    """An asset that is not in this run needs a closer look only if its returns seem late."""
    if why_late(member.rows["date"], sources.as_of or today(), member.calendar, ""):
        return judge_data(sources.snapshot, member.symbol, sources.as_of, member.last_date)
    return DataVerdict()


def _judge_lines(left_out: pl.DataFrame, sources: BookSources, last: date) -> DataVerdict:
    verdict = DataVerdict()
    if left_out.height:
        unvalued = left_out["amount"].null_count()
        worth = f"{words.money(float(left_out['amount'].abs().sum()))} {sources.settings.books.currency}"
        worth += f", and {words.count(unvalued, 'line')} of unknown value" if unvalued else ""
        lines = [
            f"{name or 'a line'} ({why.rstrip('.')})"
            for name, why in left_out["identifier", "left_out"].rows()
        ]
        text = (
            f"The book is incomplete: its risk leaves out {worth}: {words.listed(lines, _MOST_NAMED)}. Add the asset, "
            "map it under [books.symbols], or correct the file."
        )
        verdict = verdict.adding("incomplete", text)
    if (newest := cast(date, sources.filed["date"].max())) < last:
        verdict = verdict.adding(
            "stale", f"The newest positions are those of {newest}, and none have come for {last}."
        )
    return verdict


def _notes(book: PlannedBook, risk: BookRisk) -> Iterator[str]:
    job, last = book.job, book.job.record_dates[-1]
    if job.dates.filter(job.dates > last).len() and book.held:
        first = min(book.held, key=lambda member: member.last_date)
        if first.known_until(job.dates[-1]) < job.dates[-1]:
            hint = (
                "" if first.calendar else " With a `calendar` for it, a holiday would not hold the book up."
            )
            yield f"Its returns end on {last}, since those of {first.symbol} go no further.{hint}"
    later = book.holdings.amounts(*(np.array([day], "datetime64[D]") for day in (date.max, last)))[0]
    if not np.array_equal(later, job.amounts[-1, : len(later)]):
        yield f"Its positions of {book.holdings.lines['date'].max()!s} count once there is a return of that date."
    if risk.proxies:
        borrowed = [
            f"{symbol} on {proxy or 'its own short history'}" for symbol, proxy in risk.proxies.items()
        ]
        yield (
            f"{words.percent(risk.summary['proxy_share'], 1)} of its positions' risk rests on proxies, for want of an "
            f"outlook: {words.listed(borrowed, _MOST_NAMED)}."
        )


@on_a_worker(name="correlations", task_run_name="correlate the assets")
def correlate_assets(run: RunContext, workers: Workers, snapshot: Snapshot) -> pl.DataFrame:
    symbols = [asset.symbol for asset in run.settings.assets]
    job = plan_correlations(run.run_id, symbols, Members(snapshot, run.as_of))
    return (
        workers.call(run_correlations, job, run.settings.compute.batch_timeout)
        if job
        else CORRELATIONS.empty()
    )
