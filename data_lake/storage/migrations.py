"""Brings a store of an older format up to the current one.

A new optional column or a new table needs nothing here: files that lack it read as null. A migration is for
a change that would make old files read wrongly, such as a column with a new name, type or unit.

Each migration has the number of the format that it leads to, and says how to rewrite the files of some
tables. `Store` runs those that are due the first time it reads an older manifest, under the writers' lock.

All of them run in one transaction. Old files are never altered. The rewritten ones are put beside them, and
then the manifest, which holds both the list of files and the format number, is replaced in one step. A
process killed before that step leaves the old store whole, and the next one to open it starts again.

Pinned snapshots, from which past runs are reported, are rewritten too. A file that several of them share
is rewritten once.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import polars as pl

from data_lake.errors import UserError
from data_lake.storage.files import file_digest
from data_lake.storage.snapshot import PartIndex, Snapshot
from data_lake.storage.transaction import Transaction, read_pin

# From the rows of one file, exactly as they were written, to the rows that replace them, by table name.
# Another name moves the rows to that table, two names split them, and none drops them.
Rewrite = Callable[[pl.DataFrame], Mapping[str, pl.DataFrame]]
# No file has this digest. A pinned file that was already lost gets it, and so stays reported as missing.
_LOST = "0" * 32


@dataclass(frozen=True)
class Migration:
    """`rewrites` go by the table's name in the format before. They must not use today's declarations."""

    number: int
    rewrites: Mapping[str, Rewrite]


# In order, from number 2. Never change one that has been released.
MIGRATIONS: list[Migration] = []


def current_format() -> int:
    numbers = [migration.number for migration in MIGRATIONS]
    if numbers != list(range(2, len(numbers) + 2)):
        raise ValueError(f"migrations must be numbered 2, 3, 4 and so on, not {numbers}")
    return len(numbers) + 1


def migrate(transaction: Transaction, stored_format: int) -> None:
    """Make every change that lies between the stored format and the current one."""
    due = [migration for migration in MIGRATIONS if migration.number > stored_format]
    if not due:
        return
    pinned = {name: read_pin(transaction.home / "pins" / file) for name, file in transaction.pins.items()}
    for migration in due:
        rewriter = _Rewriter(transaction, migration)
        transaction.index = rewriter.rewritten(transaction.index, is_pinned=False)
        pinned = {name: rewriter.rewritten(index, is_pinned=True) for name, index in pinned.items()}
    for name, index in pinned.items():
        transaction.pin(name, Snapshot(transaction.home, index))


class _Rewriter:
    def __init__(self, transaction: Transaction, migration: Migration) -> None:
        self._transaction, self._migration = transaction, migration
        self._done: dict[tuple[str, str], dict[str, str]] = {}

    def rewritten(self, index: PartIndex, is_pinned: bool) -> PartIndex:
        result: PartIndex = {}
        for part in Snapshot(self._transaction.home, index).all_parts():
            for table, digest in self._replacements(part.table, part.digest, is_pinned).items():
                partitions = result.setdefault(table, {}).setdefault(part.symbol, {})
                if part.partition in partitions:
                    raise ValueError(
                        f"migration {self._migration.number} puts two files in one place in {table}"
                    )
                partitions[part.partition] = digest
        return result

    def _replacements(self, table: str, digest: str, is_pinned: bool) -> dict[str, str]:
        """The digests, by table, of the files that take this one's place."""
        if (rewrite := self._migration.rewrites.get(table)) is None:
            return {table: digest}
        if (table, digest) not in self._done:
            path = self._transaction.path(table, digest)
            if not path.is_file() or file_digest(path) != digest:
                if is_pinned:
                    return {table: _LOST}
                raise UserError(
                    f"{path} is damaged or missing, so the store cannot be brought up to format "
                    f"{self._migration.number}. Nothing was changed. Restore the file from a backup, or run "
                    "`volengine prune --damaged` with the release that wrote the store."
                )
            tables = rewrite(pl.read_parquet(path, glob=False, hive_partitioning=False))
            self._done[table, digest] = {
                name: self._transaction.stage(name, rows.lazy())
                for name, rows in tables.items()
                if rows.height
            }
            self._transaction.retire(table, digest)
        return self._done[table, digest]
