"""Turns a hang in a forked process into an error.

Polars starts a pool of threads when it first needs one. A fork copies the pool without its threads, so the child
would wait for them for ever.
"""

import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

import polars as pl

P = ParamSpec("P")
T = TypeVar("T")

_PROCESS = Path("/proc/self")
_FORKED_WITHOUT_EXEC = 0x40  # among Linux's flags of a process


def builds_table(function: Callable[P, T]) -> Callable[P, T]:
    """Marks a public function or method that uses Polars."""

    @wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> T:
        if not _polars_works(os.getpid()):
            raise RuntimeError(
                f"{function.__qualname__} builds a Polars table, and Polars hangs in a process that was forked "
                "after its parent had used it. Start the workers with spawn, as in "
                "multiprocessing.get_context('spawn').Pool(), or use threads"
            )
        return function(*args, **kwargs)

    return guarded


@cache
def _polars_works(pid: int) -> bool:
    """Asks the system and not a fork hook, since the child may be the first to import this package."""
    try:
        flags = int((_PROCESS / "stat").read_bytes().rpartition(b")")[2].split()[6])
    except OSError:  # not Linux, so workers are spawned by default
        return True
    if not flags & _FORKED_WITHOUT_EXEC:
        return True
    before = _threads()
    pl.thread_pool_size()  # starts the pool, unless there is one
    if _threads() - before or _has_pool_thread():
        return True
    time.sleep(0.1)  # a pool that another thread has only just started has yet to name its threads
    return _has_pool_thread()


def _threads() -> set[Path]:
    return set((_PROCESS / "task").iterdir())


def _has_pool_thread() -> bool:
    for thread in _threads():
        with suppress(OSError):  # it has ended since
            if re.match(rb"polars-\d", (thread / "comm").read_bytes()):
                return True
    return False
