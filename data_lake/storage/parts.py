"""The store's Parquet files, and mending one that is damaged.

A file is named by the digest of its bytes, so damage is recognised. In a folder, one whose rows could not be computed
again has a second copy under `copies/`, and either replaces the other. A bucket's file is downloaded when it is first
read, and again if the cache has damaged it.
"""

import logging
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from uuid import uuid4

import polars as pl

from data_lake.errors import UserError
from data_lake.storage.files import file_digest, sync
from data_lake.storage.homes import storage_of
from data_lake.storage.storage import Storage
from data_lake.tables import all_tables

COPIES = "copies"


@dataclass(frozen=True)
class Part:
    """One immutable Parquet file."""

    table: str
    symbol: str
    partition: str
    path: Path

    @property
    def digest(self) -> str:
        return self.path.stem

    @property
    def storage(self) -> Storage | None:
        """None while it is only staged."""
        return storage_of(self.path.parents[2]) if self.path.suffix == ".parquet" else None

    @property
    def copy(self) -> Path | None:
        if is_recomputable(self.table) or not (storage := self.storage) or storage.is_remote:
            return None
        return copy_of(storage.folder, self.path)

    @property
    def is_at_hand(self) -> bool:
        """False if it is in a bucket, and has not been downloaded."""
        return not ((storage := self.storage) and storage.is_remote) or self.path.exists()

    def __str__(self) -> str:
        where = self.storage.address_of(self.path) if self.storage else self.path
        return f"{where} ({f'{self.table} {self.symbol}'.strip()})"


class DamagedStoreError(UserError):
    def __init__(self, parts: list[Part]) -> None:
        files = "\n".join(f"  {part}" for part in parts)
        super().__init__(
            f"These files are damaged or missing:\n{files}\n"
            "Restore them from a backup, or run `volengine prune --damaged` and then `volengine run`."
        )


@cache
def is_recomputable(table: str) -> bool:
    return any(each.recomputable for each in all_tables() if each.name == table)


def copy_of(home: Path, path: Path) -> Path:
    return home / COPIES / path.relative_to(home)


def is_intact(path: Path) -> bool:
    try:
        status = path.stat()
        return _has_its_digest(path, status.st_mtime_ns, status.st_size)
    except OSError:
        return False


@lru_cache(maxsize=2**16)
def _has_its_digest(path: Path, modified: int, size: int) -> bool:
    return file_digest(path) == path.stem


def duplicate(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f"{uuid4().hex}.draft")
    try:
        shutil.copyfile(source, draft)
        sync(draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def download(parts: Iterable[Part]) -> None:
    """All at once. The parts are of one home."""
    missing = [part for part in parts if not part.is_at_hand]
    if missing and (storage := missing[0].storage):
        storage.download(part.path for part in missing)
        for part in missing:
            if not is_intact(part.path):
                part.path.unlink(missing_ok=True)


def mend(part: Part) -> bool:
    """Whether the file is intact, once it has been restored from its copy if need be."""
    if is_intact(part.path):
        return True
    if (storage := part.storage) and storage.is_remote:
        part.path.unlink(missing_ok=True)
        download([part])
        return is_intact(part.path)
    if part.copy and is_intact(part.copy):
        with suppress(OSError):  # a home that cannot be written
            duplicate(part.copy, part.path)
            logging.getLogger(__name__).warning(
                "%s was damaged or missing, and is restored from its copy.", part
            )
            return True
    return False


def check_intact(parts: Iterable[Part]) -> None:
    """Parquet has no checksum of its own: a flipped bit would be read as another number."""
    download(parts := list(parts))
    if damaged := [part for part in parts if part.path.suffix and not mend(part)]:
        raise DamagedStoreError(damaged)


def renew_copies(parts: Iterable[Part]) -> None:
    for part in parts:
        if part.copy and not is_intact(part.copy) and is_intact(part.path):
            duplicate(part.path, part.copy)


@contextmanager
def reading(parts: list[Part]) -> Iterator[None]:
    """Check the files that have a copy first. The results are large, so they are checked if the read fails."""
    download(parts)
    check_intact(part for part in parts if not is_recomputable(part.table))
    try:
        yield
    except (Exception, pl.exceptions.PanicException):
        check_intact(parts)
        raise
