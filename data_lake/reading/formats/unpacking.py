"""Opens compressed files and archives, within limits that only a mistake or a bomb would reach."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any
from uuid import uuid4

import numpy as np

from data_lake.errors import UserError

MAX_BYTES = 4 * 2**30
MAX_ROWS = 50_000_000
MAX_RATIO = 200
MAX_WORKBOOK_BYTES = 2**30
_ALWAYS_ALLOWED = 64 * 2**20
_MAX_CELLS = 100_000_000
_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_NOT_DATA = re.compile(
    r"(^|/)(\.\w|__MACOSX|readme|licen[cs]e)|/$|\.(pdf|html?|md|json|xml|png|docx?)$", re.I
)


def too_large(what: str) -> UserError:
    return UserError(f"It is too large: {what}. Split it into several files, such as one per year.")


def check_size(path: Path) -> None:
    if not path.is_file():
        raise UserError(
            "It is not a regular file." if path.exists() else "It does not exist. Check the path."
        )
    if (size := path.stat().st_size) > MAX_BYTES:
        raise too_large(f"{size / 2**30:.1f} GiB, against a limit of {MAX_BYTES // 2**30} GiB")


def signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def unpack(path: Path, scratch: Path, member: str | None, depth: int = 0) -> Path:
    """The plain file inside any layers of compression. Workbooks stay as they are."""
    start = signature(path)
    opener = next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), None)
    if not opener and not start.startswith(b"PK\x03\x04"):
        return path
    if depth > 2:
        raise UserError("It holds archives within archives. Unpack it first.")
    target = scratch / uuid4().hex
    try:
        with path.open("rb") as packed:
            if opener:
                _copy(opener(packed), target, packed)
            else:
                archive = zipfile.ZipFile(packed)
                if _is_workbook(archive):
                    return path
                _copy(archive.open(_choose(archive, member)), target, packed)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise UserError(f"It cannot be unpacked ({error}). Download or export it again.") from None
    return unpack(target, scratch, member, depth + 1)


def _copy(stream: IO[bytes], target: Path, packed: IO[bytes]) -> None:
    with target.open("wb") as file:
        for block in _blocks(stream):
            file.write(block)
            check_unpacked(file.tell(), packed.tell(), MAX_BYTES)


def check_lines(path: Path) -> None:
    """Counting them takes seconds, where reading them as rows would take minutes."""
    if path.stat().st_size > 2 * MAX_ROWS:
        with path.open("rb") as file:
            deque(_blocks(file), maxlen=0)


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    lines = 0
    while block := stream.read(2**22):
        if (lines := lines + int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))) > MAX_ROWS:
            raise too_large(f"more than {MAX_ROWS:,} rows")
        yield block


def check_unpacked(size: int, packed_size: int, limit: int) -> None:
    if size > min(limit, _ALWAYS_ALLOWED + MAX_RATIO * packed_size):
        raise too_large(f"it unpacks to more than {limit // 2**30} GiB or {MAX_RATIO} times its size")


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    names = archive.namelist()
    if not {"[Content_Types].xml", "content.xml"} & set(names):
        return False
    entries = archive.infolist()
    check_unpacked(
        sum(e.file_size for e in entries), sum(e.compress_size for e in entries), MAX_WORKBOOK_BYTES
    )
    for name in (name for name in names if re.match(r"xl/worksheets/[^/]+\.xml$", name)):
        # A sheet is loaded as a full rectangle, so one stray cell far out would exhaust the memory.
        if corner := re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', archive.open(name).read(4096)):
            columns = sum((letter - 64) * 26**place for place, letter in enumerate(corner[1][::-1]))
            if columns * int(corner[2]) > _MAX_CELLS:
                raise too_large(f"a sheet spans more than {_MAX_CELLS:,} cells")
    return True


def _choose(archive: zipfile.ZipFile, member: str | None) -> zipfile.ZipInfo:
    entries = [entry for entry in archive.infolist() if not _NOT_DATA.search(entry.filename)]
    named = [entry for entry in entries if member in (entry.filename, Path(entry.filename).name)]
    tables = [entry for entry in entries if not entry.filename.lower().endswith(".txt")]
    choices = named or (tables if len(tables) == 1 and member is None else entries)
    if len(choices) != 1:
        listed = ", ".join(entry.filename for entry in entries[:10]) or "no data file"
        raise UserError(
            f"The archive holds {listed}. Name one with --sheet, or unpack it and give the folder."
        )
    check_unpacked(choices[0].file_size, choices[0].compress_size, MAX_BYTES)
    return choices[0]
