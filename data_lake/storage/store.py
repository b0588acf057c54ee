"""The home folder: immutable Parquet parts, and one manifest that says which of them are current.

Writers take turns under an operating-system lock, which dies with its process, and publish by
replacing the manifest. Readers take no lock and see the old state or the new.
"""

import json
import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from filelock import FileLock
from pydantic_core import to_json

from data_lake.errors import DiskError, UserError
from data_lake.storage.files import digest, explain_write_errors, write_atomically
from data_lake.storage.migrations import FORMAT, migrate
from data_lake.storage.parts import copy_of, renew_copies
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction

# Only names that the store itself gives, in case the home folder holds other files too.
PART_FILES = f"data/*/{'[0-9a-f]' * 32}.parquet"
_RETENTION = "retention_by_default"
_COPY_IN_USE = "%s is damaged or missing. Its copy is used, and the next write restores it. Nothing is lost."


def resolve_home(home: str | Path | None = None) -> Path:
    return Path(home or os.environ.get("VOLENGINE_HOME") or "volengine-home").expanduser().resolve()


class Store:
    """The first transaction creates the folder. Reading writes only to migrate, or to mend a damaged file."""

    def __init__(self, home: str | Path | None = None) -> None:
        self.home = resolve_home(home)
        self.manifest_path = self.home / "manifest.json"
        self._manifest_copy = copy_of(self.home, self.manifest_path)
        self.uses_manifest_copy = False
        self._parsed: tuple[bytes, dict[str, Any]] | None = None
        if self.home.exists() and not self.home.is_dir():
            raise UserError(f"{self.home} is a file. Give --home a folder.")

    def exists(self) -> bool:
        return self.manifest_path.exists() or self._manifest_copy.exists() or any(self.home.glob(PART_FILES))

    def require(self) -> "Store":
        """This store, for commands that only make sense once something is in it."""
        if not self.exists():
            raise UserError(
                f"Nothing is stored in {self.home} yet. Start with `volengine run`, "
                "or name another folder with --home."
            )
        return self

    def snapshot(self) -> Snapshot:
        return Snapshot(self.home, self._manifest()["parts"])

    def has_retention_by_default(self) -> bool:
        """A new store's manifest says so. One from a release that deleted nothing unasked does not."""
        return self._manifest().get(_RETENTION) is True

    @contextmanager
    def lock(self) -> Iterator[Path]:
        """Exclude other writers, and lend an empty scratch folder on the store's own disk."""
        self._manifest()  # refuse a newer format, or migrate an older one, before taking the lock
        with self._locked() as scratch:
            yield scratch

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        """Publish every change when the block ends, or none if it raises. Transactions do not nest."""
        with self.lock() as scratch, self._changing(self._manifest(), scratch) as transaction:
            yield transaction

    @contextmanager
    def _locked(self) -> Iterator[Path]:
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
    def _changing(self, manifest: dict[str, Any], scratch: Path) -> Iterator[Transaction]:
        time = datetime.now(UTC)
        if "time" in manifest:  # versions are ordered by it, so it must rise even if the clock is put back
            time = max(time, datetime.fromisoformat(manifest["time"]) + timedelta(microseconds=1))
        transaction = Transaction(self.home, manifest["parts"], scratch, time)
        yield transaction
        changed = {"format": FORMAT, "parts": transaction.index}
        if manifest | changed == manifest and self.manifest_path.exists() and not self.uses_manifest_copy:
            return
        if not self.exists():  # so that data without a manifest always means a lost manifest
            write_atomically(self.manifest_path, to_json(manifest), scratch)
        transaction.move_into_place()
        changed |= {"time": time.isoformat(), _RETENTION: manifest.get(_RETENTION)}
        changed["checksum"] = _checksum(changed)
        content = to_json(changed)  # quicker than `json`, and each asset's ingest writes it all
        self._manifest_copy.parent.mkdir(exist_ok=True)
        for path in (self._manifest_copy, self.manifest_path):  # the copy is never behind
            write_atomically(path, content, scratch)
        self._parsed, self.uses_manifest_copy = (content, changed), False

    def _manifest(self) -> dict[str, Any]:
        manifest = self._read_manifest()
        if manifest["format"] == FORMAT:
            return manifest
        try:
            with self._locked() as scratch:
                manifest = self._read_manifest()  # another process may have migrated while this one waited
                with self._changing(manifest, scratch) as transaction:
                    migrate(transaction, manifest)
                renew_copies(Snapshot(self.home, transaction.index).all_parts())
        except DiskError as error:
            raise DiskError(
                f"The store in {self.home} has format {manifest['format']}, and must be brought up to format "
                f"{FORMAT} before this volengine can read it. {error} "
                "A copy of the folder on a disk with room will do too."
            ) from error
        return self._read_manifest()

    def _read_manifest(self) -> dict[str, Any]:
        # Looked for first: a new store's manifest is written before its data.
        has_data = self._parsed is not None or any(self.home.glob(PART_FILES))
        for path in (self.manifest_path, self._manifest_copy):
            if (manifest := self._parse(path)) is not None:
                if path != self.manifest_path and not self.uses_manifest_copy:
                    logging.getLogger(__name__).warning(_COPY_IN_USE, self.manifest_path)
                self.uses_manifest_copy = path != self.manifest_path
                return manifest
        if self.manifest_path.exists():
            raise UserError(
                f"{self.manifest_path} is damaged or is not volengine's. "
                "Restore it from a backup, or choose another folder with --home."
            )
        if has_data:
            raise UserError(
                f"{self.manifest_path} is missing, and so is its copy. The data files are still there, but it "
                "alone says which are current. Restore it from a backup."
            )
        return {"format": FORMAT, "parts": {}, _RETENTION: True}

    def _parse(self, path: Path) -> dict[str, Any] | None:
        """None if the file is missing or damaged."""
        try:
            content = path.read_bytes()
            if (parsed := self._parsed) and parsed[0] == content:
                return parsed[1]
            manifest = json.loads(content)
            if manifest["format"] > FORMAT:
                raise UserError(
                    f"The store in {self.home} has format {manifest['format']}, and this volengine reads "
                    f"up to format {FORMAT}. Upgrade volengine to use it."
                )
            if manifest.get("checksum", _checksum(manifest)) != _checksum(manifest):
                return None
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
        self._parsed = content, manifest
        return manifest


def _checksum(manifest: dict[str, Any]) -> str:
    return digest(to_json([manifest["parts"], manifest.get("time")]))
