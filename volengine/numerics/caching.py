"""The one place that asks Numba to keep compiled code on disk. Where it cannot, the code stays in memory."""

import hashlib
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """A function that is compiled at its first call, and runs without the GIL."""
    return cast(Function, numba.njit(cache=_can_cache(function), nogil=True, error_model="numpy")(function))


def compiled_callback(function: Callable[..., None], signature: Any) -> Any:
    """A C callback, compiled at once."""
    return numba.cfunc(signature, cache=_can_cache(function), error_model="numpy")(function)


def fingerprint(*patterns: str) -> str:
    """Of these files of the engine, so that no code compiled from other source is loaded from disk."""
    files = sorted(path for pattern in patterns for path in Path(__file__).parents[1].glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes().replace(b"\r", b"") for path in files)).hexdigest()[:16]


def _can_cache(function: Callable[..., Any]) -> bool:
    try:
        numba.njit(cache=True)(function)  # looks for a folder to write to, and compiles nothing
    except RuntimeError:
        _warn_once()
        return False
    return True


@cache
def _warn_once() -> None:
    warnings.warn(
        "volengine found no writable folder for its compiled code, so each process compiles it again. "
        "To save that time, set NUMBA_CACHE_DIR to a folder that you can write to.",
        stacklevel=1,
    )
