"""What was made for an asset, kept under a digest of everything that it was made from."""

import io
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

from data_lake.storage.files import digest, write_atomically

Files = dict[str, bytes]
# Raise this when the same results would give another page or headline, so that every asset is drawn again.
# tests/reports/test_golden.py fails if they change and this does not.
PAGES_VERSION = 10


class Cache:
    """Each entry is one zip file, whose checksums expose any damage. Only the holder of the lock may write."""

    def __init__(self, folder: Path, is_writable: bool) -> None:
        self._folder, self._is_writable = folder, is_writable
        self.used: set[Path] = set()

    def files(self, make: Callable[[], Files], *inputs: str) -> Files:
        path = self._folder / f"{digest(str(PAGES_VERSION), *inputs)}.zip"
        self.used.add(path)
        try:
            with zipfile.ZipFile(path) as archive:
                return {name: archive.read(name) for name in archive.namelist()}
        except (OSError, EOFError, zipfile.BadZipFile, zlib.error):
            pass
        files = make()
        if self._is_writable:
            content = io.BytesIO()
            with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                for name, data in files.items():
                    archive.writestr(name, data)
            self._folder.mkdir(exist_ok=True)
            write_atomically(path, content.getvalue())
        return files

    def drop_unused(self) -> None:
        for path in set(self._folder.glob("*")) - self.used:
            path.unlink()
