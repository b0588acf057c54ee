"""The home: immutable Parquet parts, and one manifest that says which of them are current.

Writers take turns under a lock, and publish by replacing the manifest if it is still the one that they read.
Readers take no lock and see the old state or the new.
"""

import json
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from data_lake.errors import DiskError, UserError
from data_lake.storage.files import digest, explain_write_errors
from data_lake.storage.homes import resolve_home, storage_of
from data_lake.storage.migrations import FORMAT, migrate
from data_lake.storage.parts import COPIES, renew_copies
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.storage import Storage
from data_lake.storage.transaction import Transaction

# Only names that the store itself gives, in case the home folder holds other files too.
PART_FILES = f"data/*/{'[0-9a-f]' * 32}.parquet"
_MANIFEST, RETENTION = "manifest.json", "retention_by_default"
_EMPTY: dict[str, Any] = {"format": FORMAT, "parts": {}, RETENTION: True}
_OWN_ENTRIES = ("format", "parts", "time", "checksum", "version")
_COPY_IN_USE = "%s is damaged or missing. Its copy is used, and the next write restores it. Nothing is lost."


class Store:
    """The first transaction creates the home. Reading writes only to migrate, or to mend a damaged file.

    `home` is the folder on this machine, which for a bucket is its cache. `address` is what the user calls it.
    """

    def __init__(self, home: str | Path | None = None) -> None:
        self.home = resolve_home(home)
        self.address, self.manifest_path = self.storage.address, self.home / _MANIFEST
        # A bucket's service keeps its own copies.
        self._manifests = [_MANIFEST] if self.storage.is_remote else [_MANIFEST, f"{COPIES}/{_MANIFEST}"]
        self.uses_manifest_copy = False
        self._parsed: tuple[bytes, dict[str, Any]] | None = None
        if self.home.exists() and not self.home.is_dir():
            raise UserError(f"{self.home} is a file. Give --home a folder.")

    @property
    def storage(self) -> Storage:
        return storage_of(self.home)

    def exists(self) -> bool:
        return any(map(self.storage.read, self._manifests)) or bool(self.part_sizes())

    def part_sizes(self) -> dict[Path, int]:
        """Of every data file, whether or not the manifest names it."""
        sizes = self.storage.sizes("data").items()
        return {path: size for path, size in sizes if path.match(PART_FILES) and path.parents[2] == self.home}

    def require(self) -> "Store":
        """This store, for commands that only make sense once something is in it."""
        if not self.exists():
            raise UserError(
                f"Nothing is stored in {self.address} yet. Start with `volengine run`, "
                "or name another home with --home."
            )
        return self

    def snapshot(self) -> Snapshot:
        return Snapshot(self.home, self._manifest()["parts"])

    def has_retention_by_default(self) -> bool:
        """A new store's manifest says so. One from a release that deleted nothing unasked does not."""
        return self.note(RETENTION) is True

    def note(self, name: str) -> Any:
        """An entry of the manifest. See `Transaction.notes`."""
        return self._manifest().get(name)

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

    def shut_out_slow_writers(self) -> None:
        """One that has lost its lock must not go on to publish files that this one is about to delete."""
        with self._changing(manifest := self._manifest(), self.home / "staging") as transaction:
            transaction.notes |= {name: manifest[name] for name in manifest.keys() - {*_OWN_ENTRIES}}

    @contextmanager
    def _locked(self) -> Iterator[Path]:
        scratch = self.home / "staging"
        with explain_write_errors(self.home):
            self.home.mkdir(parents=True, exist_ok=True)
            with self.storage.lock("store.lock"):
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
        changed, version = {"format": FORMAT, "parts": transaction.index}, manifest["version"]
        is_sound = version is not None and not self.uses_manifest_copy
        if manifest | changed == manifest and is_sound and not transaction.notes:
            return
        if version is None:  # so that data without a manifest always means a lost manifest
            self._commit(to_json(_EMPTY), None, [_MANIFEST])
            version = self._read_manifest()["version"]
        transaction.move_into_place()
        changed |= {
            "time": transaction.time.isoformat(),
            RETENTION: manifest.get(RETENTION),
        } | transaction.notes
        changed["checksum"] = _checksum(changed)
        content = to_json(changed)  # quicker than `json`, and each asset's ingest writes it all
        self._commit(content, version, self._manifests[::-1])  # the copy is never behind
        self._parsed, self.uses_manifest_copy = (content, changed), False

    def _commit(self, content: bytes, version: str | None, keys: list[str]) -> None:
        if not all(self.storage.swap(key, content, version) for key in keys):
            raise DiskError(
                f"Another writer changed {self.address} while this one was held up, so this step was not stored. "
                "Nothing else is lost: run it again."
            )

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
                f"The store in {self.address} has format {manifest['format']}, and must be brought up to format "
                f"{FORMAT} before this volengine can read it. {error} "
                "A copy of the folder on a disk with room will do too."
            ) from error
        return self._read_manifest()

    def _read_manifest(self) -> dict[str, Any]:
        """With the `version` that a commit must replace."""
        where, is_damaged = self.storage.address_of(self.manifest_path), False
        for key in self._manifests:
            found = self.storage.read(key)
            if found and (manifest := self._parse(found[0])) is not None:
                if key != _MANIFEST and not self.uses_manifest_copy:
                    logging.getLogger(__name__).warning(_COPY_IN_USE, where)
                self.uses_manifest_copy = key != _MANIFEST
                return manifest | {"version": found[1]}
            is_damaged |= found is not None and key == _MANIFEST
        if is_damaged:
            raise UserError(
                f"{where} is damaged or is not volengine's. Restore it from a backup, or give another --home."
            )
        if self._parsed is None and not self.part_sizes():
            return _EMPTY | {"version": None}
        if self.storage.read(_MANIFEST):  # a first writer has just made it
            return self._read_manifest()
        raise UserError(
            f"{where} is missing, and has no copy. The data files are still there, but it alone says which are "
            "current. Restore it from a backup."
        )

    def _parse(self, content: bytes) -> dict[str, Any] | None:
        """None if it is damaged."""
        if (parsed := self._parsed) and parsed[0] == content:
            return parsed[1]
        try:
            manifest = json.loads(content)
            if manifest["format"] > FORMAT:
                raise UserError(
                    f"The store in {self.address} has format {manifest['format']}, and this volengine reads "
                    f"up to format {FORMAT}. Upgrade volengine to use it."
                )
            if manifest.get("checksum", _checksum(manifest)) != _checksum(manifest):
                return None
        except (ValueError, KeyError, TypeError):
            return None
        self._parsed = content, manifest
        return manifest


def _checksum(manifest: dict[str, Any]) -> str:
    return digest(to_json([manifest["parts"], manifest.get("time")]))
