"""The evidence pack: what a model validator asks of one asset or portfolio over a period."""

from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from data_lake.errors import UserError
from data_lake.storage.files import explain_write_errors, write_atomically
from data_lake.storage.homes import storage_of
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.store import Store
from data_lake.tables.audit import COMMENTS, EXCEPTIONS, OUTLOOK_EDITIONS
from data_lake.tables.market import CORRECTIONS
from data_lake.tables.observations import REVISIONS
from data_lake.tables.portfolios import RISK_CONTRIBUTIONS
from data_lake.tables.record import OUTLOOK_BACKTESTS, OUTLOOK_RECORD, OUTLOOK_ROWS
from data_lake.tables.runs import RUNS
from reports.folder import report_folder
from reports.formats import exports, pdf
from reports.model import words
from reports.pages.asset import page_name
from reports.pages.evidence import evidence_page, settings_in_force
from reports.sections.exceptions import LOG_PERIODS


def write_evidence(
    home: str | Path | None, symbol: str, start: date | None, end: date | None, folder: Path | None = None
) -> Path:
    """Returns the PDF. Its CSV files are beside it."""
    snapshot = Store(home).require().snapshot()
    start, end = _period(snapshot, symbol, start, end)
    tables = _tables(snapshot, symbol, start, end)
    page = evidence_page(symbol, start, end, tables)
    with TemporaryDirectory() as scratch:
        content, outline = pdf.chapter(page)
        (chapter := Path(scratch, "evidence.pdf")).write_bytes(content)
        footer = f"Evidence pack, made on {words.day(date.today())}"
        bound = pdf.bind([(chapter, outline)], page.title, page.subtitle, footer, has_contents=False)
    files = {f"{name}.csv": exports.rows_as_csv(rows) for name, rows in tables.items()} | {
        "evidence.pdf": bound
    }
    folder = folder or report_folder(snapshot.home).path / "evidence" / f"{page_name(symbol)}-{start}-{end}"
    if any(path.is_file() for path in (folder, *folder.parents)):
        raise UserError(f"{folder} is a file, or is inside one. Give a folder to write to.")
    with explain_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            write_atomically(folder / name, content)
    if folder.is_relative_to(snapshot.home):
        storage_of(snapshot.home).upload(folder / name for name in files)
    return folder / "evidence.pdf"


def _period(snapshot: Snapshot, symbol: str, start: date | None, end: date | None) -> tuple[date, date]:
    if start and end and start > end:
        raise UserError(f"The period ends on {end}, before its start on {start}. Swap the two.")
    if (days := snapshot.read(OUTLOOK_ROWS, symbol)["date"].unique().sort()).is_empty():
        known = words.listed(snapshot.symbols(OUTLOOK_ROWS), 20) or "none yet: start with `volengine run`"
        raise UserError(f"{symbol!r} has no record of outlooks. Those that have are {known}.")
    within = days.filter(days.is_between(start or date.min, end or date.max))
    if within.is_empty():
        raise UserError(
            f"The record of {symbol} runs from {days[0]} to {days[-1]}. Give a period within that."
        )
    return start or within.tail(LOG_PERIODS)[0], end or within[-1]


def _tables(snapshot: Snapshot, symbol: str, start: date, end: date) -> dict[str, pl.DataFrame]:
    """By the name of their CSV files. A portfolio's corrections and revisions are those of what it held."""
    in_period = pl.col("date").is_between(start, end)
    record = snapshot.view(OUTLOOK_RECORD, [symbol], order=["date", "frequency", "horizon"]).filter(in_period)
    editions = snapshot.view(OUTLOOK_EDITIONS, [symbol]).filter(in_period)
    positions = snapshot.read(RISK_CONTRIBUTIONS, symbol).filter(horizon=1)
    sources = sorted({symbol, *positions["position"], *positions["fx"].drop_nulls()})
    runs = snapshot.view(RUNS, order=["finished_at"])
    backtests = runs["run_id", "finished_at"].join(
        snapshot.read(OUTLOOK_BACKTESTS, symbol), on="run_id", maintain_order="left_right"
    )
    # A period that was filled in has no backtest of its own, and the next one covers it.
    later = backtests.filter(pl.col("date") > end).filter(pl.col("run_id") == pl.col("run_id").first())
    backtests = backtests.filter(in_period) if backtests.filter(in_period).height else later

    # Every earlier price enters a forecast, so a change made during the period counts whatever its date.
    def bears_on_it(made_at: str) -> pl.Expr:
        return in_period | ((pl.col("date") < start) & (pl.col(made_at).dt.date() >= start))

    corrections = pl.concat(snapshot.read(CORRECTIONS, source) for source in sources)
    tables = {
        "settings": settings_in_force(symbol, pl.concat([record, editions], how="diagonal"), runs),
        "exceptions": snapshot.view(EXCEPTIONS, [symbol]).filter(in_period),
        "comments": snapshot.read(COMMENTS, symbol, where=in_period),
        "backtests": backtests,
        "editions": editions,
        "corrections": corrections.filter(bears_on_it("corrected_at")).sort("corrected_at"),
        "revisions": snapshot.view(REVISIONS, sources).filter(bears_on_it("checked_at")),
        "record": record,
    }
    return tables | {"positions": positions.filter(in_period)} if positions.height else tables
