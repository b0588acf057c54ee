"""Workers on a Dask cluster.

They run plain functions, not Prefect tasks, so they need neither the Prefect server nor a shared disk.
"""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from data_lake.errors import UserError
from tasks.planning.jobs import VERSION, installed_version, require_version
from tasks.workers import SINGLE_THREADED, BatchTimeoutError, Result, WorkerLostError

_SECONDS_TO_CONNECT = 30


class DaskWorkers:
    def __init__(self, address: str, size: int) -> None:
        """`address` is a scheduler's, or "local" to start `size` workers on this machine."""
        try:
            from distributed import Client, LocalCluster
        except ImportError:
            raise UserError("The `dask` setting needs an extra: pip install 'volengine[dask]'") from None
        with ExitStack() as stack:
            scheduler: Any = address
            if address == "local":
                scheduler = LocalCluster(
                    n_workers=size,
                    threads_per_worker=1,
                    env=SINGLE_THREADED,
                    dashboard_address=None,
                    silence_logs=logging.CRITICAL,
                )
                stack.enter_context(scheduler)
            try:
                self._client = Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
                stack.callback(self._client.close)
                self._client.wait_for_workers(1, timeout=_SECONDS_TO_CONNECT)
            except OSError as error:
                raise UserError(
                    f"No Dask scheduler with a worker answers at {address}. "
                    "Start them, or remove `dask` under [compute] to fit on this machine."
                ) from error
            for worker, found in self._client.run(installed_version, on_error="return").items():
                require_version(found if isinstance(found, str) else "missing or unusable", VERSION, worker)
            self._stack = stack.pop_all()
        self.size = sum(self._client.nthreads().values())

    def call(self, function: Callable[[Any], Result], argument: Any, timeout: float) -> Result:
        from distributed import KilledWorker

        future = self._client.submit(function, argument, pure=False)
        try:
            self._wait(future, timeout)
            return future.result()
        except KilledWorker:
            raise WorkerLostError(
                "Every Dask worker that took a batch died. See the workers' logs."
            ) from None
        finally:
            future.release()

    def close(self) -> None:
        self._stack.close()

    def _wait(self, future: Any, timeout: float) -> None:
        """Time in the scheduler's queue does not count, since others may be using the cluster."""
        running_since = time.monotonic()
        while not future.done():
            try:
                future.exception(timeout=min(timeout, 5))
            except TimeoutError:
                busy = [address for address, stacks in self._client.call_stack([future]).items() if stacks]
                if not busy and self._client.nthreads():
                    running_since = time.monotonic()
                elif time.monotonic() - running_since >= timeout:
                    future.cancel()
                    # A thread cannot be stopped, only the process that holds it.
                    self._client.restart_workers(busy, raise_for_error=False)
                    raise BatchTimeoutError(timeout) from None
