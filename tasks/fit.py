"""The Prefect tasks that fit and score one asset. Each hands its work to a worker and checkpoints the result."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import polars as pl

from data_lake.tables.forecasts import FORECAST_SCORES, FORECASTS, OUTCOMES, VAR_BACKTESTS
from data_lake.tables.runs import LISTINGS
from tasks import progress
from tasks.compute.batch import run_batch
from tasks.compute.scores import run_scoring
from tasks.planning.plan import StoredUnits
from tasks.planning.planner import Planner
from tasks.planning.units import Scoring
from tasks.settings.file import Settings
from tasks.step import step
from tasks.workers import WorkerLostError, Workers
from volengine.fitting.warm_up import warm_up
from volengine.forecasting.proxies import outcomes

_SECONDS_TO_LOAD_KERNELS = 8
_SECONDS_TO_COMPILE = 1800


class AssetWork:
    """Not a dataclass, so that Prefect does not search its arrays for futures."""

    def __init__(
        self, series: pl.DataFrame, frequency: str, settings: Settings, stored: StoredUnits, workers: Workers
    ) -> None:
        self.symbol, self.series, self.settings = stored.symbol, series, settings
        self.stored, self.workers = stored, workers
        self.plan = Planner(series, frequency, settings, stored).plan()
        self.batches = self.plan.batches(workers.size)
        self.fits_computed: list[int] = []
        self.error: Exception | None = None

    def compute(self, function: Callable[[Any], Any], argument: Any) -> None:
        if self.error:
            raise RuntimeError(f"Not started, because another batch of {self.symbol} failed.")
        call = partial(self.workers.call, function, argument, self.settings.compute.batch_timeout)
        try:
            try:
                tables = call()
            except WorkerLostError as error:
                progress.warn(f"{self.symbol}: {error} Trying once more.")
                tables = call()
            self.stored.workspace.save(self.symbol, tables)
        except Exception as error:
            self.error = self.error or error
            raise


@step(name="fit batch", task_run_name="fit {work.symbol}, batch {number}")
def fit_batch(work: AssetWork, number: int) -> None:
    batch = work.batches[number - 1]
    work.compute(run_batch, batch)
    work.fits_computed.append(sum(job.fits for job in batch.jobs))
    progress.tick(f"Fitting {work.symbol}: {len(work.fits_computed)} of {len(work.batches)} batches done")


@step(name="score forecasts", task_run_name="score {work.symbol}")
def finish_asset(work: AssetWork) -> None:
    """Score the forecasts, and list what the asset's results consist of."""
    if key := work.plan.score_key:
        if work.plan.needs_scoring:
            forecasts = work.stored.read(FORECASTS, work.plan.scored_units).drop("symbol", "unit")
            work.compute(run_scoring, Scoring(key, work.symbol, work.series, forecasts))
        backtested, ranked = (
            set(work.stored.read(table, [key])["model"]) for table in (VAR_BACKTESTS, FORECAST_SCORES)
        )
        if ranked and (absent := sorted(backtested - ranked)):
            work.plan.notes.append(
                f"Left out of the league, for want of forecasts on enough days: {', '.join(absent)}."
            )
    known = outcomes(work.symbol, work.series, work.settings.horizons)
    work.stored.workspace.save(work.symbol, {LISTINGS: work.plan.listings(), OUTCOMES: known})


@step(name="load kernels", task_run_name="compile or load the kernels")
def load_kernels(work: AssetWork) -> None:
    """Share the one-time compile among the workers, who would otherwise each do all of it."""
    units = (unit for job in work.plan.jobs for unit in job.to_fit)
    specs = list(dict.fromkeys(spec for unit in units for spec in unit.group.specs.values()))
    calls = [(partial(warm_up, optimiser=spec is specs[0]), spec) for spec in specs]
    notice = threading.Timer(
        _SECONDS_TO_LOAD_KERNELS,
        progress.say,
        ["Compiling the models. This happens once and takes about a minute."],
    )
    notice.start()
    threads = ThreadPoolExecutor(work.workers.size)
    try:
        futures = [
            threads.submit(partial(work.workers.call, call, [spec], _SECONDS_TO_COMPILE))
            for call, spec in calls
        ]
        for done, future in enumerate(futures):
            progress.tick(f"Preparing the models: {done} of {len(calls)}")
            future.exception()  # failures are left for the batches to meet, which know whose they are
    finally:
        notice.cancel()
        threads.shutdown(wait=False, cancel_futures=True)
