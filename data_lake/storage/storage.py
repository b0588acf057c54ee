"""Where a home is kept: in a folder, or in a bucket with a folder as its cache.

Either way, all work is done on local files, and the folder has the same layout. A key is a path within it.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock

from data_lake.storage.files import is_locked, write_atomically


class Storage(ABC):
    """`address` is what the user calls the home."""

    is_remote: bool

    def __init__(self, folder: Path, address: str) -> None:
        self.folder, self.address = folder, address

    def key(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def address_of(self, path: Path) -> str:
        return f"{self.address}/{self.key(path)}" if self.is_remote else str(path)

    @abstractmethod
    def read(self, key: str) -> tuple[bytes, str] | None:
        """The content and its version."""

    @abstractmethod
    def swap(self, key: str, content: bytes, version: str | None) -> bool:
        """Replace that version, or with None create the key. False if another writer has been there since."""

    @abstractmethod
    def download(self, paths: Iterable[Path]) -> None:
        """Have these files in the folder, as far as they exist."""

    @abstractmethod
    def upload(self, paths: Iterable[Path]) -> None:
        """Keep these files of the folder, even if this machine is lost."""

    @abstractmethod
    def sizes(self, prefix: str) -> dict[Path, int]:
        """Of every file under a folder."""

    @abstractmethod
    def delete(self, paths: Iterable[Path]) -> None: ...

    @abstractmethod
    def unused_since(self, unused: Collection[Path]) -> dict[Path, datetime]:
        """When each data file went out of use, given all that the manifest no longer names."""

    @abstractmethod
    def lock(self, key: str) -> AbstractContextManager[None]:
        """Wait for any other holder. One that has died does not count."""

    @abstractmethod
    def locked(self, prefix: str) -> list[Path]:
        """The locks in a folder that a living process holds. Call it within a transaction."""


class Folder(Storage):
    """Its locks are the operating system's, which end with their process."""

    is_remote = False

    def read(self, key: str) -> tuple[bytes, str] | None:
        with suppress(FileNotFoundError):
            return (self.folder / key).read_bytes(), ""
        return None

    def swap(self, key: str, content: bytes, version: str | None) -> bool:
        """The caller holds a lock that nobody can take away, so there is nothing to compare."""
        (self.folder / key).parent.mkdir(exist_ok=True)
        write_atomically(self.folder / key, content, self.folder / "staging")
        return True

    def download(self, paths: Iterable[Path]) -> None:
        pass

    def upload(self, paths: Iterable[Path]) -> None:
        pass

    def sizes(self, prefix: str) -> dict[Path, int]:
        return {path: path.stat().st_size for path in (self.folder / prefix).rglob("*") if path.is_file()}

    def delete(self, paths: Iterable[Path]) -> None:
        for path in paths:
            with suppress(PermissionError):  # on Windows, a reader has it open; the next sweep gets it
                path.unlink(missing_ok=True)

    def unused_since(self, unused: Collection[Path]) -> dict[Path, datetime]:
        """A transaction touches each file that it replaces."""
        return {path: datetime.fromtimestamp(path.stat().st_mtime, UTC) for path in unused}

    @contextmanager
    def lock(self, key: str) -> Iterator[None]:
        with FileLock(self.folder / key, thread_local=False):
            yield

    def locked(self, prefix: str) -> list[Path]:
        paths = sorted((self.folder / prefix).glob("*.lock"))
        living = [path for path in paths if is_locked(path)]
        self.delete(set(paths) - set(living))
        return living
