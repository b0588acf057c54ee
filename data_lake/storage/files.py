"""File operations that survive a crash or a power cut."""

import errno
import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from filelock import FileLock, Timeout
from tenacity import retry, retry_if_exception_type, stop_after_attempt, wait_exponential

from data_lake.errors import DiskError, UserError

_DISK_FULL_TEXT = ("No space left on device", "Disk quota exceeded", "File too large")


def digest(*pieces: bytes | str) -> str:
    """A name for a sequence of values, which differs if any of them does."""
    state = hashlib.sha256()
    for piece in pieces:
        content = piece.encode() if isinstance(piece, str) else piece
        state.update(len(content).to_bytes(8))
        state.update(content)
    return state.hexdigest()[:24]


def content_digest(content: bytes) -> str:
    """What `file_digest` gives for a file of these bytes."""
    return hashlib.sha256(content).hexdigest()[:32]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def sync(path: Path) -> None:
    """Force a file, or a folder's list of names, onto the disk."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def is_locked(path: Path) -> bool:
    """Whether a living process holds this lock file."""
    try:
        with FileLock(path, timeout=0):
            return False
    except Timeout:
        return True


def write_atomically(path: Path, content: bytes, scratch: Path | None = None) -> None:
    """Leave `path` with its old content or the new, never a part of either."""
    draft = (scratch or path.parent) / f"{uuid4().hex}.draft"
    try:
        draft.write_bytes(content)
        sync(draft)
        _put_in_place(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    sync(path.parent)


@retry(
    retry=retry_if_exception_type(PermissionError),
    stop=stop_after_attempt(8),
    wait=wait_exponential(0.01),
    reraise=True,
)
def _put_in_place(draft: Path, path: Path) -> None:
    """Windows refuses while a reader or a virus scanner has `path` open, which is usually for a moment."""
    draft.replace(path)


@contextmanager
def explain_write_errors(folder: Path) -> Iterator[None]:
    """Turn a full or read-only disk into advice. Polars and DuckDB report these only as text."""
    try:
        yield
    except UserError:
        raise
    except Exception as error:
        if any(text in str(error) for text in _DISK_FULL_TEXT):
            raise DiskError(
                f"The disk that holds {folder} is full. Nothing already stored was harmed: "
                "free some space (see `volengine prune`) and run again."
            ) from error
        if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EROFS):
            raise DiskError(
                f"Cannot write to {error.filename or folder}: {error.strerror}. "
                "Fix its permissions, or choose another folder with --home."
            ) from error
        raise
