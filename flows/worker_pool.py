"""A run's worker processes. They start while the sources are read, and stay until the report is written."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property, partial
from typing import Any

from prefect.futures import PrefectFuture
from prefect.task_runners import ThreadPoolTaskRunner

from tasks.fit import load_kernels
from tasks.run.step import whole
from tasks.settings.file import Settings
from tasks.workers import Result, Workers
from tasks.workers.cluster import DaskWorkers
from tasks.workers.local import LocalWorkers


class WorkerPool:
    def __init__(self, settings: Settings, background: ThreadPoolTaskRunner, stack: ExitStack) -> None:
        self._settings, self._background, self._stack = settings, background, stack
        self._local = stack.enter_context(closing(LocalWorkers(settings.compute.workers)))

    @cached_property
    def workers(self) -> Workers:
        """A cluster is reached only at the first use, so that prices are stored even when it is down."""
        compute = self._settings.compute
        if compute.dask:
            return self._stack.enter_context(closing(DaskWorkers(compute.dask, compute.workers)))
        return self._local

    @cached_property
    def kernels(self) -> PrefectFuture:
        """The task that loads them, which begins at the first use."""
        arguments = {"workers": self.workers, "settings": whole(self._settings)}
        return self._background.submit(load_kernels, arguments)

    def map(self, function: Callable[[Any], Result], items: Iterable[Any]) -> Iterator[Result]:
        """On this machine's workers, which can read the home folder."""
        if self._local.size == 1:
            yield from map(function, items)
            return
        call = partial(self._local.call, function, timeout=self._settings.compute.batch_timeout)
        threads = ThreadPoolExecutor(self._local.size)
        try:
            yield from threads.map(call, items)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    @contextmanager
    def task_runner(self) -> Iterator[ThreadPoolTaskRunner]:
        """Threads for tasks that mostly wait for a worker. There are enough that a worker always has work waiting."""
        with ThreadPoolTaskRunner[Any](max_workers=2 * self.workers.size) as runner:
            try:
                yield runner
            except BaseException:
                self._stack.close()  # or a cancelled run would wait for its batches
                raise


@contextmanager
def worker_pool(settings: Settings) -> Iterator[WorkerPool]:
    with ThreadPoolTaskRunner[Any](max_workers=1) as background, ExitStack() as stack:
        pool = WorkerPool(settings, background, stack)
        if not settings.compute.dask:
            _ = pool.kernels
        yield pool
