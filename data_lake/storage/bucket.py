"""A home in S3, or in any service that honours conditional puts as S3 does.

A lock is an object that its holder keeps rewriting, and that anyone may take once it stands still. So a slow writer
can lose its lock. That does no harm, since the manifest is replaced only if it is still the one that was read.
"""

import json
import mimetypes
import re
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from secrets import token_hex
from typing import Any, TypeVar

from filelock import FileLock
from obstore import exceptions
from obstore.store import S3Store

from data_lake.errors import DiskError
from data_lake.storage.files import is_locked
from data_lake.storage.storage import Storage

LEASE = 20.0  # seconds for which a lock must stand still before it is taken
RETRIES = 9  # of a request, which takes about 20 s in all
_DEAD_RUN = 3  # leases
_TRANSFERS = 12
_UNUSED = "unused.json"
T = TypeVar("T")


class Bucket(Storage):
    is_remote = True

    def __init__(self, folder: Path, address: str, endpoint: str) -> None:
        super().__init__(folder, address)
        bucket, _, prefix = address.removeprefix("s3://").partition("/")
        self._remembered: dict[str, tuple[bytes, str]] = {}
        self._outage: tuple[float, str] = (0.0, "")
        self._threads, self._is_tested = ThreadPoolExecutor(_TRANSFERS), False
        backoff: Any = {
            "init_backoff": timedelta(seconds=0.2),
            "max_backoff": timedelta(seconds=8),
            "base": 3,
        }
        with self._explaining():
            self._objects = S3Store(
                bucket,
                prefix=prefix or None,
                client_options={
                    "allow_http": endpoint.startswith("http://"),
                    "timeout": timedelta(minutes=5),
                },
                retry_config={
                    "backoff": backoff,
                    "max_retries": RETRIES,
                    "retry_timeout": timedelta(minutes=1),
                },
            )

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        """The library's own words are never passed on, since a service's answer may quote a key."""
        if time.monotonic() < self._outage[0]:  # or each step of a failing run would wait for its own retries
            raise DiskError(self._outage[1])
        try:
            yield
        except (exceptions.BaseError, FileNotFoundError) as error:
            if isinstance(error, FileNotFoundError) and error.errno:  # a local file
                raise
            code = re.search(r"<Code>(\w+)</Code>|\b(5\d\d [A-Z][a-z]+(?: [A-Z][a-z]+)*)", str(error))
            answer = f" ({code[1] or code[2]})" if code else ""
            if isinstance(error, exceptions.PermissionDeniedError | exceptions.UnauthenticatedError):
                advice = "Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Read-only keys can only query."
                raise DiskError(f"Access to {self.address} was refused{answer}. {advice}") from None
            if isinstance(error, FileNotFoundError) or "NoSuchBucket" in answer:
                raise DiskError(f"The bucket of {self.address} does not exist. Create it first.") from None
            message = (
                f"Cannot reach {self.address}{answer}. Check the service, AWS_ENDPOINT_URL, AWS_REGION and the keys. "
                "Nothing that was stored is harmed, and the next run goes on from there."
            )
            self._outage = time.monotonic() + LEASE / 4, message
            raise DiskError(message) from None

    def _each(self, work: Callable[[T], object], items: Iterable[T]) -> None:
        with self._explaining():
            list(self._threads.map(work, items))

    def read(self, key: str) -> tuple[bytes, str] | None:
        known = self._remembered.get(key)
        with self._explaining():
            try:
                answer = self._objects.get(key, options={"if_none_match": known[1]} if known else None)
            except exceptions.NotModifiedError:
                return known
            except FileNotFoundError:
                return None
            version = str(answer.meta["e_tag"])
            found = self._remembered[key] = bytes(answer.bytes()), version
        return found

    def swap(self, key: str, content: bytes, version: str | None) -> bool:
        return self._swapped(key, content, version) is not None

    def _swapped(self, key: str, content: bytes, version: str | None) -> str | None:
        """The new version. A put may have succeeded although its answer was lost, so a failure is checked."""
        mode: Any = {"e_tag": version} if version else "create"
        for is_last in (False, False, True):
            with self._explaining():
                try:
                    new = str(self._objects.put(key, content, mode=mode, use_multipart=False)["e_tag"])
                    self._remembered[key] = content, new
                    return new
                except (exceptions.AlreadyExistsError, exceptions.PreconditionError):
                    is_refused = True
                except exceptions.GenericError:
                    if is_last:
                        raise
                    is_refused = False
            now = self.read(key)
            if now and now[0] == content:
                return now[1]
            if is_refused or (now and now[1]) != version:
                break
        return None

    def download(self, paths: Iterable[Path]) -> None:
        def get(path: Path) -> None:
            try:
                chunks = self._objects.get(self.key(path)).stream()
            except FileNotFoundError:
                return
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_name(f"{token_hex(8)}.draft")
            with draft.open("wb") as file:
                file.writelines(chunks)
            draft.replace(path)

        if missing := {path for path in paths if not path.exists()}:
            self._each(get, missing)

    def upload(self, paths: Iterable[Path]) -> None:
        self.put({path: path for path in paths})

    def put(self, files: Mapping[Path, Path | bytes]) -> None:
        """With their types, so that a browser can open reports from the bucket."""

        def put(path: Path) -> None:
            kind = mimetypes.guess_type(path.name)[0] if path.suffix != ".gz" else None
            self._objects.put(
                self.key(path), files[path], attributes={"Content-Type": kind} if kind else None
            )

        self._each(put, files)

    def _listed(self, prefix: str) -> dict[Path, Any]:
        with self._explaining():
            entries = self._objects.list(prefix).collect()
        # Whoever can write to the bucket must not be able to name a file outside the cache.
        return {self.folder / each["path"]: each for each in entries if ".." not in each["path"].split("/")}

    def sizes(self, prefix: str) -> dict[Path, int]:
        return {path: entry["size"] for path, entry in self._listed(prefix).items()}

    def folders(self, prefix: str) -> list[str]:
        with self._explaining():
            return [
                name.rpartition("/")[2]
                for name in self._objects.list_with_delimiter(prefix)["common_prefixes"]
            ]

    def delete(self, paths: Iterable[Path]) -> None:
        paths = list(paths)
        with self._explaining(), suppress(FileNotFoundError):
            if paths:
                self._objects.delete([*map(self.key, paths)])
        for path in paths:
            path.unlink(missing_ok=True)

    def unused_since(self, unused: Collection[Path]) -> dict[Path, datetime]:
        """An object cannot be touched, so it counts from the first sweep that found it unused."""
        before, now = json.loads((self.read(_UNUSED) or ("{}",))[0]), datetime.now(UTC).isoformat()
        since = {key: before.get(key, now) for key in map(self.key, unused)}
        if since != before:
            self.put({self.folder / _UNUSED: json.dumps(since).encode()})
        return {self.folder / key: datetime.fromisoformat(moment) for key, moment in since.items()}

    @contextmanager
    def lock(self, key: str) -> Iterator[None]:
        with FileLock(self.folder / key, thread_local=False):
            version: str | None = self._take(key)
            renewed, is_over = time.time(), threading.Event()

            def renew() -> None:
                nonlocal version, renewed
                while version and not is_over.wait(LEASE / 4):
                    with suppress(DiskError):
                        version, renewed = self._swapped(key, self._claim(), version), time.time()

            (renewing := threading.Thread(target=renew, daemon=True)).start()
            try:
                yield
            finally:
                is_over.set()
                renewing.join()
                self._remembered.pop(key, None)
                if version and time.time() < renewed + LEASE:  # else it may be another's by now
                    with suppress(DiskError), self._explaining():
                        self._objects.delete(key)

    def _claim(self) -> bytes:
        """It begins with a name for this cache, and is never the same twice."""
        if not (name := self.folder / "cache-id").exists():
            with FileLock(name.with_suffix(".lock")):
                if not name.exists():
                    name.with_suffix(".draft").write_text(token_hex(8))
                    name.with_suffix(".draft").replace(name)
        return f"{name.read_text()} {token_hex(8)}".encode()

    def _take(self, key: str) -> str:
        claim, stale, seen, since = self._claim(), None, None, time.monotonic()
        while (version := self._swapped(key, claim, stale)) is None:
            holder = self.read(key)
            if holder != seen:
                seen, since = holder, time.monotonic()
            # The caller holds this cache's own lock, so an earlier holder from the same cache has died.
            is_dead = holder and (holder[0][:16] == claim[:16] or time.monotonic() - since > LEASE)
            if (stale := holder[1] if holder and is_dead else None) is None:
                time.sleep(0.1)
        if not self._is_tested:
            if any(self.swap(key, self._claim(), wrong) for wrong in (None, f'"{"0" * 32}"')):
                raise DiskError(
                    f"The service that holds {self.address} ignores conditional puts, so two writers could overwrite "
                    "each other. Use one that honours If-Match and If-None-Match."
                )
            self._is_tested = True
        return version

    def locked(self, prefix: str) -> list[Path]:
        """By the service's own clock, which the transaction's lock has just been stamped with."""
        with self._explaining():
            cutoff = self._objects.head("store.lock")["last_modified"] - timedelta(seconds=_DEAD_RUN * LEASE)
        locks = self._listed(prefix)
        living = [
            path
            for path, entry in sorted(locks.items())
            if (is_locked(path) if path.exists() else entry["last_modified"] > cutoff)
        ]
        self.delete(set(locks) - set(living))
        return living
