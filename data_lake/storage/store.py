"""The home folder: immutable Parquet parts, and one manifest that says which of them are current.

Writers take turns under an operating-system lock, which dies with its process, and publish by
replacing the manifest. Readers take no lock and see the old state or the new.
"""

import gzip
import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import polars as pl
from filelock import FileLock

from data_lake.errors import UserError
from data_lake.storage.files import explain_write_errors, file_digest, sync, write_atomically
from data_lake.storage.snapshot import PartIndex, Snapshot
from data_lake.tables.schema import Table

FORMAT_VERSION = 1
ROW_GROUP_SIZE = 100_000
# Only names that the store itself gives, in case the home folder holds other files too.
PART_FILES = f"data/*/{'[0-9a-f]' * 32}.parquet"
PIN_FILES = f"pins/{'[0-9a-f]' * 32}.json.gz"


def resolve_home(home: str | Path | None = None) -> Path:
    return Path(home or os.environ.get("VOLENGINE_HOME") or "volengine-home").expanduser().resolve()


class Store:
    """Opening a store writes nothing; the first transaction creates the folder."""

    def __init__(self, home: str | Path | None = None) -> None:
        self.home = resolve_home(home)
        self.manifest_path = self.home / "manifest.json"
        self._parsed: tuple[bytes, dict[str, Any]] | None = None
        if self.home.exists() and not self.home.is_dir():
            raise UserError(f"{self.home} is a file. Give --home a folder.")

    def require(self) -> "Store":
        """This store, for commands that only make sense once something is in it."""
        if not self.manifest_path.exists():
            raise UserError(
                f"Nothing is stored in {self.home} yet. Start with `volengine run`, "
                "or name another folder with --home."
            )
        return self

    def snapshot(self) -> Snapshot:
        return Snapshot(self.home, self._manifest()["parts"])

    def pins(self) -> dict[str, Path]:
        """The file behind each snapshot kept by `Transaction.pin`."""
        return {name: self.home / "pins" / file for name, file in self._manifest()["pins"].items()}

    def pinned(self, name: str) -> Snapshot:
        path = self.pins()[name]
        try:
            return Snapshot(self.home, json.loads(gzip.decompress(path.read_bytes())))
        except (OSError, EOFError, ValueError) as error:
            raise UserError(f"{path} is damaged or missing. Restore it from a backup.") from error

    @contextmanager
    def lock(self) -> Iterator[Path]:
        """Exclude other writers, and lend an empty scratch folder on the store's own disk."""
        scratch = self.home / "staging"
        with explain_write_errors(self.home):
            self.home.mkdir(parents=True, exist_ok=True)
            with FileLock(self.home / "store.lock"):
                shutil.rmtree(scratch, ignore_errors=True)  # whatever a killed writer left
                scratch.mkdir()
                try:
                    yield scratch
                finally:
                    shutil.rmtree(scratch, ignore_errors=True)

    @contextmanager
    def transaction(self) -> Iterator["Transaction"]:
        """Publish every change when the block ends, or none if it raises. Transactions do not nest."""
        self._manifest()  # refuse a newer format before touching the folder
        with self.lock() as scratch:
            manifest = self._manifest()
            transaction = Transaction(self.home, manifest["parts"], manifest["pins"], scratch)
            yield transaction
            changed = {"format": FORMAT_VERSION, "parts": transaction.index, "pins": transaction.pins}
            if changed != manifest or not self.manifest_path.exists():
                if not self.manifest_path.exists():
                    # Comes first, so that data without a manifest always means a lost manifest.
                    write_atomically(self.manifest_path, json.dumps(manifest).encode(), scratch)
                transaction.move_into_place()
                content = json.dumps(changed, separators=(",", ":")).encode()
                write_atomically(self.manifest_path, content, scratch)
                self._parsed = content, changed

    def _manifest(self) -> dict[str, Any]:
        # Looked for first: a new store's manifest is written before its data.
        has_data = self._parsed is None and any(self.home.glob(PART_FILES))
        try:
            content = self.manifest_path.read_bytes()
        except FileNotFoundError:
            if has_data or self._parsed:
                raise UserError(f"{self.manifest_path} is missing. Restore it from a backup.") from None
            return {"format": FORMAT_VERSION, "parts": {}, "pins": {}}
        parsed = self._parsed
        if parsed is None or parsed[0] != content:
            parsed = self._parsed = content, self._parse(content)
        return parsed[1]

    def _parse(self, content: bytes) -> dict[str, Any]:
        try:
            manifest = json.loads(content)
            is_newer = manifest["format"] > FORMAT_VERSION
        except (ValueError, KeyError, TypeError) as error:
            raise UserError(
                f"{self.manifest_path} is damaged or is not volengine's. "
                "Restore it from a backup, or choose another folder with --home."
            ) from error
        if is_newer:
            raise UserError(
                f"The store in {self.home} has format {manifest['format']}, and this volengine reads "
                f"up to format {FORMAT_VERSION}. Upgrade volengine to use it."
            )
        return manifest


class Transaction(Snapshot):
    """Changes in the making. It is also a snapshot, which sees its own writes."""

    def __init__(self, home: Path, index: PartIndex, pins: dict[str, str], scratch: Path) -> None:
        super().__init__(home, {table: dict(by_symbol) for table, by_symbol in index.items()})
        self.pins = dict(pins)
        self._scratch = scratch
        self._staged: dict[Path, Path] = {}
        self._retired: list[Path] = []

    def put(self, table: Table, rows: pl.DataFrame, symbol: str = "", partition: str = "") -> None:
        """Make `rows` the whole content of one partition. No rows removes it."""
        if rows.is_empty():
            self.remove(table, symbol, partition)
        else:
            self.put_lazy(table, table.conform(rows).rechunk().lazy(), symbol, partition)

    def put_lazy(self, table: Table, rows: pl.LazyFrame, symbol: str = "", partition: str = "") -> None:
        """Like `put`, in bounded memory, for rows that already conform to the table."""
        if rows.collect_schema() != table.schema:
            raise ValueError(f"the rows do not have the columns of {table.name}")
        draft = self._scratch / uuid4().hex
        rows.sink_parquet(draft, row_group_size=ROW_GROUP_SIZE)
        digest = file_digest(draft)
        self.remove(table, symbol, partition)
        by_symbol = self.index.setdefault(table.name, {})
        by_symbol[symbol] = {**by_symbol.get(symbol, {}), partition: digest}
        staged = draft.replace(self._scratch / f"{table.name}-{digest}")
        self._staged[super().path(table.name, digest)] = staged

    def remove(self, table: Table, symbol: str = "", partition: str = "") -> None:
        by_symbol = self.index.get(table.name, {})
        remaining = dict(by_symbol.get(symbol, {}))
        if partition not in remaining:
            return
        self._retired.append(super().path(table.name, remaining.pop(partition)))
        if remaining:
            by_symbol[symbol] = remaining
        else:
            del by_symbol[symbol]

    def keep_raw(self, source: Path | bytes) -> str:
        """Keep an input's bytes for good, as `raw/<digest>`, and return the digest."""
        digest = file_digest(source) if isinstance(source, Path) else _digest(source)
        target = self.home / "raw" / digest
        if not target.exists():
            draft = self._scratch / uuid4().hex
            if isinstance(source, Path):
                shutil.copyfile(source, draft)
            else:
                draft.write_bytes(source)
            _move_durably({target: draft})
        return digest

    def pin(self, name: str, snapshot: Snapshot) -> None:
        """Keep a snapshot's files until `unpin`, to be read again with `Store.pinned`."""
        content = json.dumps(snapshot.index, sort_keys=True).encode()
        self.pins[name] = f"{_digest(content)}.json.gz"
        draft = self._scratch / uuid4().hex
        draft.write_bytes(gzip.compress(content, mtime=0))
        self._staged[self.home / "pins" / self.pins[name]] = draft

    def unpin(self, name: str) -> None:
        self.pins.pop(name, None)

    def move_into_place(self) -> None:
        _move_durably(self._staged)
        for path in self._retired:
            with suppress(FileNotFoundError):
                os.utime(path)  # the grace period for its last readers starts now

    def path(self, table: str, digest: str) -> Path:
        path = super().path(table, digest)
        return self._staged.get(path, path)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _move_durably(drafts: dict[Path, Path]) -> None:
    for target, draft in drafts.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        sync(draft)
        draft.replace(target)
    for folder in {target.parent for target in drafts}:
        sync(folder)
