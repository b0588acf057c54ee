"""Stores positions and actual P&L as dated facts: from a back office's files, and from `[[portfolios]]`."""

from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path

import polars as pl

from data_lake.across.aligning import Members
from data_lake.across.positions import Books, Portfolio
from data_lake.assets import check_symbol
from data_lake.errors import DiskError, UserError
from data_lake.market.journal import Journal, latest_inputs
from data_lake.market.review.verdict import DataVerdict
from data_lake.reading.books import read_pnl, read_positions
from data_lake.sources.locations import local_files
from data_lake.storage.files import digest, file_digest
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.store import Store
from data_lake.storage.transaction import Transaction
from data_lake.tables.books import ACTUAL_PNL, POSITION_LINES, SETTINGS
from data_lake.tables.market import INPUTS
from data_lake.tables.portfolios import RISK_CONTRIBUTIONS
from data_lake.tables.record import OUTLOOK_ROWS

# The `symbol` under which `inputs` lists these files.
BOOKS = "[books]"
# A portfolio's first positions count as held throughout its assets' history.
BEGINNING = date(1800, 1, 1)
_SIZES = ("identifier", "amount", "weight", "fx", "invert_fx")


def ingest_books(store: Store, books: Books, run_id: str) -> DataVerdict:
    """Read the files that are new or changed. Trouble with one is in the verdict, and what is stored stays."""
    verdict, known = DataVerdict(), latest_inputs(store.snapshot(), BOOKS).filter(status="stored")
    stored = dict(known["source", "fingerprint"].rows())
    for kind, source in (("positions", books.positions), ("pnl", books.pnl)):
        try:
            files = sorted(local_files(source), key=lambda file: file.stat().st_mtime) if source else []
        except UserError as error:
            verdict, files = verdict.adding("stale", f"The {kind} are missing: {error}"), []
        fresh = []
        for file in files:
            try:
                fingerprint = digest(
                    file_digest(file), kind, repr((books.name, books.date_order, books.decimal))
                )
                if stored.get(str(file)) != fingerprint:
                    fresh.append((file, fingerprint, _read(file, kind, books)))
            except (UserError, OSError) as error:
                if isinstance(error, DiskError):
                    raise
                verdict = verdict.adding("rejected", f"{error} The stored {kind} stay in use.")
        if fresh:
            with store.transaction() as transaction:
                verdict = verdict.joined(_store(transaction, kind, fresh, run_id))
    return verdict


def _read(file: Path, kind: str, books: Books) -> pl.DataFrame:
    rows = (read_pnl if kind == "pnl" else read_positions)(file, books.date_order, books.decimal)
    rows = rows.with_columns(symbol=pl.col("book").fill_null(books.name)).drop("book")
    for name in rows["symbol"].unique():
        try:
            check_symbol(name)
        except ValueError as error:
            raise UserError(f"{file} has the book {name!r}, and {error}.") from None
    if kind == "pnl":
        return rows.group_by("symbol", "date").agg(pl.col("pnl").sum())
    names = [pl.col(name).fill_null("") for name in ("identifier", "isin", "description", "currency")]
    kinds = [
        pl.col("amount").is_null(),
        pl.col("is_cash"),
        pl.when(pl.col("problem").is_not_null()).then("line"),
    ]
    instrument = pl.concat_str(*names, *kinds, separator="|", ignore_nulls=True)
    return rows.group_by("symbol", "date", instrument=instrument).agg(
        pl.col("identifier", "isin", "description", "is_cash", "currency", "problem").first(),
        *(pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()) for name in ("amount", "quantity")),
        source=pl.lit(str(file)),
    )


def _store(
    transaction: Transaction, kind: str, files: list[tuple[Path, str, pl.DataFrame]], run_id: str
) -> DataVerdict:
    """`files` are in the order in which they were written. Of two with one book and date, the later counts."""
    table, verdict = ACTUAL_PNL if kind == "pnl" else POSITION_LINES, DataVerdict()
    rows = transaction.read(table)
    before = set(rows["symbol"])
    for file, fingerprint, fresh in files:
        fresh = pl.concat([table.empty(), fresh], how="diagonal_relaxed")
        replaced = rows.join(fresh, on=["symbol", "date"], how="semi")
        rows = rows.join(fresh, on=["symbol", "date"], how="anti")
        if kind == "positions":
            # A file that is sent again no longer holds a book that it now leaves out on one of its dates.
            rows = rows.filter(
                (pl.col("source") != str(file)) | ~pl.col("date").is_in(fresh["date"].implode())
            )
            for note in _overruled(replaced.filter(pl.col("source") != str(file)), fresh):
                verdict = verdict.adding("suspect", note)
        rows = pl.concat([rows, fresh])
        earlier = transaction.read(INPUTS, BOOKS).filter(source=str(file))["raw_file"].drop_nulls()
        entry = {
            "source": str(file),
            "raw_file": transaction.keep_raw(file, earlier),
            "fingerprint": fingerprint,
        }
        Journal(transaction, BOOKS, kind, run_id).add(INPUTS, pl.DataFrame([entry | {"status": "stored"}]))
    for book in before | set(rows["symbol"]):
        transaction.update(table, rows.filter(symbol=book), book)
    return verdict


def _overruled(replaced: pl.DataFrame, fresh: pl.DataFrame) -> Iterator[str]:
    differing = replaced.join(
        fresh, on=["symbol", "date", "instrument", "amount", "quantity"], how="anti", nulls_equal=True
    )
    for book, day, source in differing["symbol", "date", "source"].unique().sort("date").tail(1).rows():
        yield (
            f"{fresh['source'][0]} has taken the place of {source} for {book} on {day}. One file must hold all of a "
            "book's lines of a date."
        )


def date_portfolios(store: Store, portfolios: Sequence[Portfolio], as_of: date | None) -> None:
    """Positions that differ from the stored ones count from the newest return of their assets."""
    if not portfolios:
        return
    with store.transaction() as transaction:
        members = Members(transaction, as_of)
        for portfolio in portfolios:
            stored = transaction.read(POSITION_LINES, portfolio.name)
            own = stored.filter(source=SETTINGS)
            lines = own if own.height else _as_published(transaction, portfolio.name)
            ends = [member.last_date for symbol in portfolio.members if (member := members.get(symbol))]
            if len(ends) < len(portfolio.members):  # the run says which asset is unknown
                continue
            recorded = transaction.read(OUTLOOK_ROWS, portfolio.name)["date"]
            day = max([*ends, *lines["date"]]) if lines.height and len(recorded) else BEGINNING
            fresh = _lines(portfolio.name, day, [held.model_dump() for held in portfolio.positions])
            is_past = as_of is not None and max([day, *recorded.tail(1)]) > as_of
            if not (
                is_past or fresh[_SIZES].equals(lines.filter(pl.col("date") == pl.col("date").max())[_SIZES])
            ):
                lines = pl.concat([lines.filter(pl.col("date") < day), fresh])
            others = stored.filter(pl.col("source") != SETTINGS)
            transaction.update(POSITION_LINES, pl.concat([others, lines]), portfolio.name)


def _lines(name: str, day: date, positions: list[dict]) -> pl.DataFrame:
    shared = {"symbol": name, "date": day, "is_cash": False, "source": SETTINGS}
    rows = [
        held | shared | {"identifier": held["symbol"], "instrument": held["symbol"]} for held in positions
    ]
    return POSITION_LINES.conform(pl.DataFrame(rows, POSITION_LINES.schema))


def _as_published(snapshot: Snapshot, name: str) -> pl.DataFrame:
    """Earlier releases stored a portfolio's positions only with what they published."""
    rows = snapshot.read(RISK_CONTRIBUTIONS, name).filter(pl.col("holding").is_null(), horizon=1)
    rows = rows.with_columns(symbol="position", weight=pl.when(pl.col("amount").is_null()).then("weight"))
    found = [POSITION_LINES.empty()]
    for (day,), held in rows.group_by("date", maintain_order=True):
        lines = _lines(name, day if len(found) > 1 else BEGINNING, held.to_dicts())
        if not lines[_SIZES].equals(found[-1][_SIZES]):
            found.append(lines)
    return pl.concat(found)
