"""A pool of worker processes on this machine.

The standard pools cannot stop one hung call, fail every call when one worker dies, and import the
parent's main module, and so Prefect, in each worker.
"""

import json
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from tasks.workers import SINGLE_THREADED, BatchTimeoutError, Result, WorkerLostError

_BOOT = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); from tasks.workers.child import serve; serve()"
)


class LocalWorkers:
    """Processes start when first needed, so a night with nothing to fit starts none."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._idle: queue.LifoQueue[subprocess.Popen[bytes] | None] = queue.LifoQueue()
        for _ in range(size):
            self._idle.put(None)
        self._started: list[subprocess.Popen[bytes]] = []
        self._guard = threading.Lock()
        self._is_closed = False

    def call(self, function: Callable[[Any], Result], argument: Any, timeout: float) -> Result:
        process = self._idle.get()
        try:
            if process is None or process.poll() is not None:
                process = self._start()
            succeeded, outcome = _exchange(process, pickle.dumps((function, argument)), timeout)
        except WorkerLostError:
            self._require_open()
            raise
        finally:
            self._idle.put(process)
        if not succeeded:
            raise outcome
        return outcome

    def close(self) -> None:
        with self._guard:
            self._is_closed = True
        for process in self._started:
            process.kill()
            process.wait()
            with suppress(OSError), process:  # closes the pipes
                pass

    def _require_open(self) -> None:
        if self._is_closed:
            raise RuntimeError("The run is stopping.")

    def _start(self) -> "subprocess.Popen[bytes]":
        with self._guard:
            self._require_open()
            process = subprocess.Popen(
                [sys.executable, "-P", "-Wignore", "-c", _BOOT, json.dumps(sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | SINGLE_THREADED,
                start_new_session=True,  # Ctrl-C is for the parent, which then stops its workers
            )
            self._started.append(process)
            return process


def _exchange(process: "subprocess.Popen[bytes]", call: bytes, timeout: float) -> tuple[bool, Any]:
    assert process.stdin and process.stdout
    timed_out = threading.Event()

    def give_up() -> None:
        timed_out.set()
        process.kill()

    watchdog = threading.Timer(timeout, give_up)
    watchdog.daemon = True
    watchdog.start()
    try:
        pickle.dump(call, process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)
    except (EOFError, OSError, ValueError, pickle.UnpicklingError):
        process.kill()
        status = process.wait()
        if timed_out.is_set():
            raise BatchTimeoutError(timeout) from None
        raise WorkerLostError(
            f"A worker process died with status {status} while fitting. "
            "If memory is short, lower `workers` under [compute]."
        ) from None
    finally:
        watchdog.cancel()
