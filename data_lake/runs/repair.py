"""`volengine prune --damaged`: mends what has a copy, and sets aside what the next run can compute again."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import polars as pl

from data_lake.errors import UserError
from data_lake.runs.results import RESULT_TABLES
from data_lake.storage.parts import (
    Part,
    copy_of,
    download,
    duplicate,
    is_intact,
    is_recomputable,
    renew_copies,
)
from data_lake.storage.raw import read_copy
from data_lake.storage.snapshot import APPENDED, scan_files
from data_lake.storage.store import Store
from data_lake.storage.transaction import Transaction
from data_lake.tables import all_tables
from data_lake.tables.market import INPUTS
from data_lake.tables.schema import Table


def repair(store: Store, dry_run: bool, accept_loss: bool) -> list[str]:
    """Returns a line for each thing that was done. Nothing is given up for good without `accept_loss`."""
    snapshot, tables = store.snapshot(), {table.name: table for table in all_tables()}
    restored, set_aside = ("Would restore", "Would set aside") if dry_run else ("Restored", "Set aside")
    lines = [f"{restored} {store.manifest_path} from its copy."] if store.uses_manifest_copy else []
    gone = []
    for part in snapshot.all_parts() if store.storage.is_remote else ():
        part.path.unlink(missing_ok=True)  # it is the bucket that is to be checked
    download(snapshot.all_parts())
    for part in snapshot.all_parts():
        if not is_intact(part.path) and part.copy and is_intact(part.copy):
            lines.append(f"{restored} {part} from its copy.")
            if not dry_run:
                duplicate(part.copy, part.path)
        elif not is_intact(part.path):
            gone.append(part)
    lost = [part for part in gone if not is_recomputable(part.table)]
    if lost and not accept_loss:
        raise UserError("\n".join([*lines, *_what_would_be_lost(lost, tables)]))
    lines += [f"{set_aside} {part}." for part in gone]
    if not dry_run:
        with store.transaction() as transaction:
            for part in gone:
                _take_out(transaction, tables.get(part.table) or Table(part.table, "", ()), part)
            for part in lost:
                if part.table in tables and tables[part.table].versioned:
                    _close_the_gap(transaction, tables[part.table], part)
        for part in gone:
            with suppress(FileNotFoundError):
                (store.home / "damaged").mkdir(exist_ok=True)
                part.path.replace(store.home / "damaged" / f"{part.table}-{part.path.name}")
        renew_copies(store.snapshot().all_parts())
        lines += _mend_raw_files(store)
    if lost:
        lines.append("`volengine run` then reads the sources again. What they do not hold is lost.")
    elif gone:
        lines.append("Nothing is lost: `volengine run` computes these results again.")
    return lines or ["Every file is intact."]


def _what_would_be_lost(lost: list[Part], tables: dict[str, Table]) -> Iterator[str]:
    yield "These files and their copies are both damaged or missing, and their rows cannot be computed again:"
    for part in lost:
        yield f"  {part}" + (f": {tables[part.table].description}" if part.table in tables else "")
    yield (
        "Restore either of the two from a backup. To go on without these rows for good, run "
        "`volengine prune --damaged --accept-loss`."
    )


def _take_out(transaction: Transaction, table: Table, part: Part) -> None:
    for each in RESULT_TABLES if table in RESULT_TABLES else [table]:
        transaction.remove(each, part.symbol, part.partition)


def _close_the_gap(transaction: Transaction, table: Table, lost: Part) -> None:
    """If a row's removal was in the lost file, its return must count as a revision, or it would be there twice."""
    if parts := transaction.parts(table, lost.symbol, [lost.partition.partition(APPENDED)[0]]):
        is_again = (pl.col("change") == "added") & (
            pl.col("known_at") > pl.col("known_at").min().over(table.key)
        )
        rows = scan_files(table, [part.path for part in parts])
        rows = rows.with_columns(change=pl.when(is_again).then(pl.lit("revised")).otherwise("change"))
        for part in parts:
            transaction.remove(table, part.symbol, part.partition)
        transaction.put_lazy(table, rows, lost.symbol, parts[-1].partition)


def _mend_raw_files(store: Store) -> Iterator[str]:
    names = store.snapshot().read(INPUTS)["raw_file"].drop_nulls().unique()
    store.storage.download(store.home / name for name in names)
    for name in sorted(names, key=lambda name: ".patch" in name):  # a patch rests on a whole file
        path, copy = store.home / name, copy_of(store.home, store.home / name)
        if _is_readable(path):
            if not (store.storage.is_remote or _is_readable(copy)):
                duplicate(path, copy)
        elif _is_readable(copy):
            duplicate(copy, path)
            yield f"Restored {path} from its copy."
        else:
            yield f"{store.storage.address_of(path)} has no sound copy. Its rows are still stored."


def _is_readable(path: Path) -> bool:
    try:
        read_copy(path)
    except UserError:
        return False
    return True
