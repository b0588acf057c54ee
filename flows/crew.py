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


class Crew:
    def __init__(self, settings: Settings, background: ThreadPoolTaskRunner, stack: ExitStack) -> None:
        self._settings, self._background, self._stack = settings, background, stack
        self._local = stack.enter_context(closing(LocalWorkers(settings.compute.workers)))

    @cached_property
    def fitters(self) -> Workers:
        """A cluster is reached only at the first use, so that prices are stored even when it is down."""
        compute = self._settings.compute
        if compute.dask:
            return self._stack.enter_context(closing(DaskWorkers(compute.dask, compute.workers)))
        return self._local

    @cached_property
    def kernels(self) -> PrefectFuture:
        """The task that loads them, which begins at the first use."""
        arguments = {"workers": self.fitters, "settings": whole(self._settings)}
        return self._background.submit(load_kernels, arguments)

    def spread(self, function: Callable[[Any], Result], items: Iterable[Any]) -> Iterator[Result]:
        """Like `map`, on this machine's workers, which can read the home folder."""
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
    def threads(self) -> Iterator[ThreadPoolTaskRunner]:
        """For tasks, each of which mostly waits for a worker or for another task."""
        with ThreadPoolTaskRunner[Any](max_workers=2 * self.fitters.size) as threads:
            try:
                yield threads
            except BaseException:
                self._stack.close()  # or a cancelled run would wait for its batches
                raise


@contextmanager
def started_crew(settings: Settings) -> Iterator[Crew]:
    with ThreadPoolTaskRunner[Any](max_workers=1) as background, ExitStack() as stack:
        crew = Crew(settings, background, stack)
        if not settings.compute.dask:
            _ = crew.kernels
        yield crew
