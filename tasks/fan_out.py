"""Spreads the fits of every asset over the workers, holding only a few assets in memory at a time."""

from collections import deque
from contextlib import closing
from typing import Any

from prefect.futures import PrefectFuture
from prefect.task_runners import ThreadPoolTaskRunner

from data_lake.errors import DiskError
from data_lake.market import describe_asset, load_series
from data_lake.storage.snapshot import Snapshot
from tasks import progress
from tasks.fit import AssetWork, finish_asset, fit_batch, load_kernels
from tasks.planning.plan import StoredUnits
from tasks.planning.units import SeriesDigests
from tasks.run import ActiveRun
from tasks.settings.file import Compute
from tasks.workers import Workers
from tasks.workers.cluster import DaskWorkers
from tasks.workers.local import LocalWorkers

_BATCHES_AHEAD_PER_WORKER = 4


def fit_assets(run: ActiveRun, snapshot: Snapshot) -> None:
    workers = _start_workers(run.settings.compute)
    # A thread mostly waits, for a worker or for an asset's last batch. The workers are stopped first,
    # so that a cancelled run does not wait for its batches.
    with ThreadPoolTaskRunner[Any](max_workers=2 * workers.size) as threads, closing(workers):
        under_way: deque[tuple[AssetWork, list[PrefectFuture]]] = deque()
        has_kernels = False
        for symbol in run.assets:
            if (work := _plan(run, snapshot, symbol, workers)) is None:
                continue
            if not has_kernels and any(job.to_fit for job in work.plan.jobs):
                load_kernels(work)
                has_kernels = True
            numbers = range(1, len(work.batches) + 1)
            batches = [threads.submit(fit_batch, {"work": work, "number": number}) for number in numbers]
            under_way.append(
                (work, [*batches, threads.submit(finish_asset, {"work": work}, wait_for=batches)])
            )
            while (
                sum(len(tasks) for _, tasks in list(under_way)[1:])
                >= _BATCHES_AHEAD_PER_WORKER * workers.size
            ):
                _collect(run, *under_way.popleft())
        while under_way:
            _collect(run, *under_way.popleft())


def _start_workers(compute: Compute) -> Workers:
    return DaskWorkers(compute.dask, compute.workers) if compute.dask else LocalWorkers(compute.workers)


def _plan(run: ActiveRun, snapshot: Snapshot, symbol: str, workers: Workers) -> AssetWork | None:
    outcome = run.assets[symbol]
    if outcome.failure:
        return None
    try:
        series = load_series(snapshot, symbol, run.as_of)
        asset = describe_asset(snapshot, symbol) or {}
        frequency = asset.get("frequency") or "daily"
        outcome.facts = {
            "is_sample": bool(asset.get("is_sample")),
            "frequency": frequency,
            "first_date": series["date"].min(),
            "last_date": series["date"].max(),
            "nobs": series.height,
            "data_fingerprint": SeriesDigests(series).of(0, series.height),
        }
        run.workspace.adopt(symbol)
        return AssetWork(
            series, frequency, run.settings, StoredUnits(symbol, snapshot, run.workspace), workers
        )
    except Exception as error:
        run.fail_asset(symbol, error)
        return None


def _collect(run: ActiveRun, work: AssetWork, tasks: list[PrefectFuture]) -> None:
    for task in tasks:
        task.wait()
    # After a failed batch the last task never starts, and has no result.
    errors = [
        task.result(raise_on_failure=False)
        for task in tasks
        if task.state.is_failed() or task.state.is_crashed()
    ]
    computed = sum(work.fits_computed)
    run.record.fits_computed += computed
    run.record.fits_reused += work.plan.fits_reused
    run.assets[work.symbol].notes += work.plan.notes
    error = work.error or next(iter(errors), None)
    if isinstance(error, DiskError):  # no other asset would fare better
        raise error
    if error:
        run.fail_asset(work.symbol, error)
    else:
        progress.say(f"{work.symbol}: {computed:,} fits computed, {work.plan.fits_reused:,} reused")
