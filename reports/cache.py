"""What was made for an asset, kept under a digest of everything that it was made from."""

import marshal
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from data_lake.storage.files import digest

Files = dict[str, bytes]
# Raise this when the same results would give another page or headline, so that every asset is drawn again.
# tests/reports/test_golden.py fails if they change and this does not.
PAGES_VERSION = 11


class Cache:
    """Each entry is one file, whose checksum exposes damage or a write cut short. Only the lock's holder may write."""

    def __init__(self, folder: Path, is_writable: bool) -> None:
        self._folder, self._is_writable = folder, is_writable
        self.used: set[Path] = set()

    def _path(self, inputs: Sequence[str]) -> Path:
        return self._folder / digest(str(PAGES_VERSION), *inputs)

    def has(self, *inputs: str) -> bool:
        return self._path(inputs).exists()

    def files(self, make: Callable[[], Files], *inputs: str) -> Files:
        self.used.add(path := self._path(inputs))
        with suppress(OSError, ValueError, zlib.error):
            return dict(marshal.loads(zlib.decompress(path.read_bytes())))
        files = make()
        if self._is_writable:
            self._folder.mkdir(exist_ok=True)
            # Level 0 only adds the checksum. Most entries last one night, so they are not worth compressing.
            path.write_bytes(zlib.compress(marshal.dumps(files), level=0))
        return files

    def drop_unused(self) -> None:
        for path in set(self._folder.glob("*")) - self.used:
            path.unlink()
