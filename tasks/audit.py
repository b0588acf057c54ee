"""Computes a row of the record again, from the facts and the settings that were known when it was made."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from data_lake.errors import UserError
from data_lake.market.review.revised import revised_between
from data_lake.runs.record import as_seen_by
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.store import Store
from data_lake.tables.audit import OUTLOOK_EDITIONS
from data_lake.tables.forecasts import RISK
from data_lake.tables.market import ASSETS
from data_lake.tables.portfolios import PORTFOLIOS, RISK_CONTRIBUTIONS
from data_lake.tables.record import OUTLOOK_ROWS
from data_lake.tables.runs import RUNS
from tasks.compute.books import Book
from tasks.compute.record import run_outlook
from tasks.planning.book_sources import BookSources
from tasks.planning.books import plan_book, with_figures
from tasks.planning.record import OutlookJob, outlook_inputs, plan_outlook
from tasks.planning.versions import model_versions, stage_versions
from tasks.settings.file import Settings, stored_settings
from tasks.settings.suggest import unknown

FIGURES = ("annual_volatility", *(column.name for column in RISK))
# Far below the digits that are shown. Another processor's optimiser stops a hair away.
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Audit:
    """Of one edition. `recomputed` is a sentence if there are no figures."""

    stored: pl.DataFrame
    run: dict[str, Any]
    recomputed: pl.DataFrame | str
    changed_versions: list[str]
    revisions: list[str]

    @property
    def agrees(self) -> bool:
        if isinstance(self.recomputed, str) or self.recomputed.height != self.stored.height:
            return False
        pairs = (zip(self.stored[name], self.recomputed[name], strict=True) for name in FIGURES)
        return all(
            one == other or (None not in (one, other) and math.isclose(one, other, rel_tol=_TOLERANCE))
            for pair in pairs
            for one, other in pair
        )


def audit(store: Store, symbol: str, day: date) -> Iterator[Audit]:
    """Each edition that was published for the date, oldest first; or else the row that was filled in."""
    snapshot = store.require().snapshot()
    if symbol not in (known := snapshot.symbols(OUTLOOK_ROWS)):
        if not known:
            raise UserError("No outlook has been published yet. Start with `volengine run`.")
        raise UserError(f"The record has an {unknown('asset or portfolio', symbol, known)}")
    record = snapshot.read(OUTLOOK_ROWS, symbol)
    rows = snapshot.view(OUTLOOK_EDITIONS, [symbol]).filter(date=day)
    if rows.is_empty() and (rows := record.filter(date=day).with_columns(edition=None)).is_empty():
        nearest = min(record["date"].unique(), key=lambda other: abs(other - day))
        raise UserError(
            f"{symbol} has no outlook dated {day}. The nearest is {nearest}. An outlook is dated by the last "
            "return that it saw."
        )
    runs = snapshot.read(RUNS).rows_by_key("run_id", named=True, include_key=True, unique=True)
    for edition in rows.partition_by("frequency", "edition"):
        if (run := runs.get(edition["run_id"][0])) is None:
            raise UserError(
                f"The log has lost run {edition['run_id'][0]}, and with it that night's settings."
            )
        yield _audit(snapshot, edition.sort("horizon"), run)


def _audit(snapshot: Snapshot, stored: pl.DataFrame, run: dict[str, Any]) -> Audit:
    symbol, day, settings = stored["symbol"][0], stored["date"][0], stored_settings(run["config"])
    then, as_of = as_seen_by(snapshot, run), max(run["as_of"], day)
    recomputed: pl.DataFrame | str
    if then.has_rows(ASSETS, symbol):
        job = _job(then, settings, symbol, stored["frequency"][0], as_of, day)
        if _versions(run).get("outlook") == "2":  # which was the same method, told nothing of the sessions
            job = replace(job, sessions=None)
        sources, recomputed = [symbol, *filter(None, [settings.leader_of(symbol)])], run_outlook(job)
        versions = stage_versions("outlook") | model_versions(filter(None, [job.model]))
    elif symbol in snapshot.read(PORTFOLIOS)["symbol"] or symbol in snapshot.symbols(RISK_CONTRIBUTIONS):
        sources, recomputed = _book(BookSources(then, settings, as_of), symbol, day)
        versions = stage_versions("portfolio")
    else:
        raise UserError(
            f"The returns that run {run['run_id']} read are not known: its results had been deleted before the "
            "home was upgraded. `volengine sql --known-at` shows the prices of that time."
        )
    revised = [
        each for source in sources for each in revised_between(snapshot, source, run["data_read_at"], None)
    ]
    revisions = [text for revised_day, text in sorted(revised) if revised_day <= day]
    was = _versions(run)
    changed = [
        f"`{name}` was at version {was.get(name, '1')} and is now at {version}"
        for name, version in versions.items()
        if was.get(name, "1") != str(version)
    ]
    return Audit(stored, run, recomputed, changed, revisions)


def _job(
    then: Snapshot, settings: Settings, symbol: str, frequency: str, as_of: date, day: date
) -> OutlookJob:
    inputs = outlook_inputs(then, symbol, as_of, settings.leader_of(symbol))
    series, approved = inputs.series.filter(pl.col("date") <= day), settings.approved_models.get(symbol)
    job = plan_outlook("audit", symbol, series, frequency, approved, OUTLOOK_ROWS.empty(), inputs.sessions)
    return replace(job, first=series.height - 1)


def _book(sources: BookSources, name: str, day: date) -> tuple[list[str], pl.DataFrame | str]:
    """Its members, and its outlook from theirs as they were published. Each of those has an audit of its own."""
    if sources.lines(name).is_empty():
        return [], "The release that published it made a portfolio's outlook from its own returns."
    job = plan_book("audit", name, sources).job
    place = int(job.record_dates.search_sorted(day))
    book = Book(with_figures(job, sources, job.days[place]))
    held = [symbol for each in np.flatnonzero(job.amounts[place]) for symbol, _ in job.holdings[each].legs]
    return list(dict.fromkeys(held)), book.rows(job.amounts[place], place, place + 1)


def _versions(run: dict[str, Any]) -> dict[str, str]:
    engine = json.loads(run["versions"] or "{}").get("engine", "")
    return dict(entry.split("=") for entry in engine.split() if "=" in entry)
