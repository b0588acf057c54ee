"""Worker processes on this machine, run by loky.

Each worker is a loky executor with one process. A larger executor fails all its calls when one process
dies, and cannot stop one hung call without stopping the others.
"""

import gc
import os
import queue
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from importlib import import_module
from typing import Any

import psutil
from loky import ProcessPoolExecutor
from loky.process_executor import TerminatedWorkerError

from tasks.workers import (
    OBJECTS_BETWEEN_COLLECTIONS,
    SINGLE_THREADED,
    BatchTimeoutError,
    Result,
    WorkerLostError,
)

_ENVIRONMENT = SINGLE_THREADED | {
    "PYTHONSAFEPATH": "1",  # a file in the working folder must not stand in for a library
    "PYTHONWARNINGS": "ignore",
    "PYTHONFAULTHANDLER": "",
    # Keep freed memory. glibc would hand each large array back, and the next would be paid for in page faults.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    # Compiled kernels look like a leak to loky, and a restart would only load them again.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",
}
_SECONDS_BETWEEN_LOOKS = 0.5


class LocalWorkers:
    """Processes start when first needed."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._idle: queue.LifoQueue[int] = queue.LifoQueue()
        for slot in range(size):
            self._idle.put(slot)
        self._executors: dict[int, ProcessPoolExecutor] = {}
        self._guard = threading.Lock()
        self._is_closed = False

    def call(self, function: Callable[[Any], Result], argument: Any, timeout: float) -> Result:
        slot = self._idle.get()
        try:
            if slot not in self._executors:  # starting up is no part of a batch's time
                self._submit(slot, _import, "tasks.compute.batch").result()
            future = self._submit(slot, function, argument)
            try:
                future.exception(timeout)
            except TimeoutError:
                self._stop(slot)
                raise BatchTimeoutError(timeout) from None
            return future.result()
        except TerminatedWorkerError as error:
            self._stop(slot)
            raise WorkerLostError(
                "A worker process died while fitting. If memory is short, lower `workers` under [compute]."
            ) from error
        finally:
            self._idle.put(slot)

    def close(self) -> None:
        with self._guard:
            self._is_closed = True
        for slot in range(self.size):
            self._stop(slot)

    def _submit(self, slot: int, function: Callable[[Any], Result], argument: Any) -> Future[Result]:
        with self._guard:
            if self._is_closed:
                raise RuntimeError("The run is stopping.")
            if slot in self._executors:
                with suppress(TerminatedWorkerError):  # it died while idle, which is no batch's fault
                    return self._executors[slot].submit(function, argument)
            self._executors[slot] = ProcessPoolExecutor(
                1, initializer=_follow_parent, initargs=(os.getpid(),), env=_ENVIRONMENT
            )
            return self._executors[slot].submit(function, argument)

    def _stop(self, slot: int) -> None:
        if executor := self._executors.pop(slot, None):
            executor.shutdown(kill_workers=True)


def _import(module: str) -> None:
    import_module(module)


def _follow_parent(parent_id: int) -> None:
    """Runs in each new worker. Left to loky, a worker would outlive a parent that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then stops its workers
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    threading.Thread(target=_exit_after, args=(parent_id,), daemon=True).start()


def _exit_after(parent_id: int) -> None:
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(0)
