"""Changes to the store in the making: files staged in a scratch folder, and the index that will name them."""

import os
import shutil
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from uuid import uuid4

import polars as pl

from data_lake.storage.files import file_digest, sync
from data_lake.storage.homes import storage_of
from data_lake.storage.parts import Part, check_intact, copy_of, duplicate, is_recomputable
from data_lake.storage.raw import ENDINGS, write_copy
from data_lake.storage.snapshot import (
    APPENDED,
    PartIndex,
    Snapshot,
    part_path,
    scan_files,
)
from data_lake.storage.storage import Storage
from data_lake.storage.versions import versions_between
from data_lake.tables.schema import Table

ROW_GROUP_SIZE = 100_000
_MOST_FILES = 8
_SYNCED_AT_ONCE = 8  # a disk commits the files that wait together


class Transaction(Snapshot):
    """Changes in the making. It is also a snapshot, which sees its own writes."""

    def __init__(self, home: Path, index: PartIndex, scratch: Path, time: datetime) -> None:
        """`time` is when all that it writes becomes known."""
        super().__init__(home, {table: dict(by_symbol) for table, by_symbol in index.items()})
        self.time = time
        self.notes: dict[str, object] = {}  # entries for the manifest, which the next one drops
        self._scratch = scratch
        self._raw: list[Path] = []
        self._retired: list[Path] = []

    @property
    def _storage(self) -> Storage:
        return storage_of(self.home)

    def branch(self, symbol: str) -> "Transaction":
        """A transaction for one symbol's files, which another process can work on. It counts once it is joined."""
        seen = self.only([symbol])
        branch = Transaction(self.home, seen.index, self._scratch, self.time)
        branch.staged = seen.staged
        return branch

    def join(self, branch: "Transaction", symbol: str) -> None:
        for table, by_symbol in branch.index.items():
            if symbol in by_symbol:
                self.index.setdefault(table, {})[symbol] = by_symbol[symbol]
            else:
                self.index.get(table, {}).pop(symbol, None)
        self.staged |= branch.staged
        self._raw += branch._raw
        self._retired += branch._retired

    def update(self, table: Table, rows: pl.DataFrame, symbol: str, partition: str = "") -> None:
        """Make `rows` those in force in a versioned table, by appending a version of each that differs."""
        self.remove(table, symbol, self._own_file(partition))  # a row has one version in a transaction
        rows = table.conform(rows.with_columns(symbol=pl.lit(symbol)))
        changed = versions_between(self.read(table, symbol, [partition]), rows, table.key, self.time)
        self._append(table, changed, symbol, partition)

    def append(self, table: Table, rows: pl.DataFrame, symbol: str = "") -> None:
        """Add rows to a log."""
        own = [part.path for part in self.parts(table, symbol) if part.partition == self._own_file("")]
        self._append(table, pl.concat([scan_files(table, own).collect(), table.conform(rows)]), symbol, "")

    def _own_file(self, partition: str) -> str:
        return f"{partition}{APPENDED}{self.time:%Y%m%d%H%M%S%f}"

    def _append(self, table: Table, rows: pl.DataFrame, symbol: str, partition: str) -> None:
        if rows.is_empty():
            return
        own = self._own_file(partition)
        earlier = [part for part in self.parts(table, symbol, [partition]) if part.partition != own]
        if len(earlier) >= _MOST_FILES:
            # Queries pay for each file. One that is larger than all after it stays, so little is written twice.
            check_intact(earlier)
            sizes = [part.path.stat().st_size for part in earlier]
            first = next((i for i, size in enumerate(sizes) if size <= sum(sizes[i + 1 :])), -2)
            self.merge(table, earlier[first:], earlier[-1].partition, symbol)
        self.put_lazy(table, rows.rechunk().lazy(), symbol, own)

    def put(self, table: Table, rows: pl.DataFrame, symbol: str = "", partition: str = "") -> None:
        """Make `rows` the whole content of one partition. No rows removes it."""
        if rows.is_empty():
            self.remove(table, symbol, partition)
        else:
            self.put_lazy(table, table.conform(rows).rechunk().lazy(), symbol, partition)

    def put_lazy(self, table: Table, rows: pl.LazyFrame, symbol: str = "", partition: str = "") -> None:
        """Like `put`, in bounded memory, for rows that already conform to the table."""
        if rows.collect_schema() != table.file_schema:
            raise ValueError(f"the rows do not have the columns of {table.name}")
        self._enter(table, self.stage(table.name, rows), symbol, partition)

    def put_parquet(self, table: Table, content: bytes, symbol: str, partition: str) -> None:
        """Like `put`, for the bytes of a Parquet file that already conforms to the table."""
        draft = self._scratch / uuid4().hex
        draft.write_bytes(content)
        self._enter(table, self._keep_draft(table.name, draft), symbol, partition)

    def merge(
        self, table: Table, parts: list[Part], partition: str, symbol: str = "", sort_by: str = ""
    ) -> None:
        """Put one file in the place of several."""
        if not parts:
            return
        rows = scan_files(table, [part.path for part in parts])
        check_intact(parts)  # or the damage would pass into a file with a sound digest
        digest = self.stage(table.name, rows.sort(sort_by, maintain_order=True) if sort_by else rows)
        for part in parts:
            self.remove(table, part.symbol, part.partition)
        self._enter(table, digest, symbol, partition)

    def stage(self, table: str, rows: pl.LazyFrame) -> str:
        """Write a file that joins the store when the transaction ends, and return its digest."""
        draft = self._scratch / uuid4().hex
        try:
            rows.sink_parquet(draft, row_group_size=ROW_GROUP_SIZE)
        except pl.exceptions.ComputeError:
            # If the disk fills in the footer, Polars drops the cause. Writing on brings it out.
            with draft.open("ab") as file:
                file.write(bytes(2**16))
            raise
        return self._keep_draft(table, draft)

    def _keep_draft(self, table: str, draft: Path) -> str:
        digest = file_digest(draft)
        self.staged[part_path(self.home, table, digest)] = draft.replace(self._scratch / f"{table}-{digest}")
        return digest

    def _enter(self, table: Table, digest: str, symbol: str, partition: str) -> None:
        self.remove(table, symbol, partition)
        by_symbol = self.index.setdefault(table.name, {})
        by_symbol[symbol] = {**by_symbol.get(symbol, {}), partition: digest}

    def retire(self, table: str, digest: str) -> None:
        """Note that a file is going out of use, so that it is kept a while for its last readers."""
        self._retired.append(part_path(self.home, table, digest))

    def remove(self, table: Table, symbol: str = "", partition: str = "") -> None:
        by_symbol = self.index.get(table.name, {})
        remaining = dict(by_symbol.get(symbol, {}))
        if partition not in remaining:
            return
        self.retire(table.name, remaining.pop(partition))
        if remaining:
            by_symbol[symbol] = remaining
        else:
            del by_symbol[symbol]

    def keep_raw(self, source: Path, earlier: Iterable[str] = ()) -> str:
        """Keep an input's bytes for good, and return the copy's path in the home: `raw/<digest>` and an ending.

        `earlier` are such paths of the same source, oldest first. Only the difference from one may be kept.
        """
        name, earlier = f"raw/{file_digest(source)}", list(earlier)
        for ending in ENDINGS:
            if (path := self.home / f"{name}{ending}").exists() or (
                self._storage.is_remote and name + ending in earlier
            ):
                self._raw += (
                    [] if name + ending in earlier else [path]
                )  # a killed writer may have left it here only
                return name + ending
        whole = [self.home / path for path in earlier if not path.endswith(".patch.gz")]
        self._storage.download(whole[-1:])
        draft = self._scratch / uuid4().hex
        name += write_copy(source, draft, whole[-1] if whole else None)
        self._place({self.home / name: draft})
        self._raw.append(self.home / name)
        return name

    def adopt(self, source: Path, key: str) -> None:
        """Take in a data file or a raw copy of another home."""
        self.staged[self.home / key] = Path(shutil.copyfile(source, self._scratch / uuid4().hex))

    def _place(self, drafts: dict[Path, Path]) -> None:
        is_lasting = not self._storage.is_remote  # a cache need not outlast a power cut

        def place(target: Path, draft: Path) -> None:
            target.parent.mkdir(parents=True, exist_ok=True)
            if is_lasting:
                sync(draft)
                if not is_recomputable(target.parent.name):
                    duplicate(draft, copy_of(self.home, target))
            draft.replace(target)

        with ThreadPoolExecutor(_SYNCED_AT_ONCE) as threads:
            list(threads.map(place, drafts, drafts.values()))
            list(threads.map(sync, {target.parent for target in drafts if is_lasting}))

    def move_into_place(self) -> None:
        self._place(self.staged)
        self._storage.upload([*self.staged, *self._raw])
        for path in self._retired:
            with suppress(FileNotFoundError):
                os.utime(path)  # the grace period for its last readers starts now
