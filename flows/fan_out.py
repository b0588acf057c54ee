"""Runs the tasks of many assets side by side. An asset that fails stops no other."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from prefect.futures import PrefectConcurrentFuture, PrefectFuture
from prefect.task_runners import ThreadPoolTaskRunner

from data_lake.errors import DiskError
from data_lake.storage.snapshot import Snapshot
from tasks.fit import fit_batch, load_kernels, score_asset
from tasks.ingest import ingest_sources
from tasks.outlook import make_outlook
from tasks.plan import plan_asset, series_to_fit
from tasks.run import progress
from tasks.run.step import whole
from tasks.run.values import AssetResult, OpenRun, PlannedAsset
from tasks.settings.file import Compute
from tasks.workers import Workers
from tasks.workers.cluster import DaskWorkers
from tasks.workers.local import LocalWorkers

# Sources mostly keep us waiting, but more requests at once would meet their rate limits.
_INGESTS_AT_ONCE = 2
_TASKS_AHEAD_PER_WORKER = 4


@dataclass(frozen=True)
class _Submitted:
    """An asset as it was planned, and its tasks in order: the outlook, the batches, then the scoring."""

    asset: AssetResult
    tasks: list[PrefectConcurrentFuture]

    @property
    def batches(self) -> list[PrefectConcurrentFuture]:
        return self.tasks[1:-1]


def ingest_assets(run: OpenRun, intraday_only: bool) -> list[AssetResult]:
    with ThreadPoolTaskRunner[Any](max_workers=_INGESTS_AT_ONCE) as threads:
        shared = {"run": whole(run), "intraday_only": intraday_only}
        futures = {
            asset.symbol: threads.submit(ingest_sources, shared | {"asset": whole(asset)})
            for asset in run.settings.assets
        }
        return [_ingested(run, symbol, future) for symbol, future in futures.items()]


def fit_assets(
    run: OpenRun, snapshot: Snapshot, assets: list[AssetResult], on_done: Callable[[AssetResult], None]
) -> list[AssetResult]:
    """Plan each asset, make its outlook, and fit and score its models."""
    results = {asset.symbol: asset for asset in assets}
    workers = _start_workers(run.settings.compute)
    # A thread mostly waits, for a worker or for an asset's last batch. The workers are stopped first,
    # so that a cancelled run does not wait for its batches.
    with ThreadPoolTaskRunner[Any](max_workers=2 * workers.size) as threads, closing(workers):
        submitted = _submit_assets(run, snapshot, assets, threads, workers)
        for oldest in _with_lookahead(submitted, _TASKS_AHEAD_PER_WORKER * workers.size):
            results[oldest.asset.symbol] = result = _collect(run, oldest)
            on_done(result)
    return list(results.values())


def _start_workers(compute: Compute) -> Workers:
    return DaskWorkers(compute.dask, compute.workers) if compute.dask else LocalWorkers(compute.workers)


def _ingested(run: OpenRun, symbol: str, future: PrefectFuture) -> AssetResult:
    asset = future.result(raise_on_failure=False)
    if isinstance(asset, BaseException):
        return _failed(run, AssetResult(symbol), asset)
    if asset.has_data_trouble:
        progress.warn(f"{symbol}: {asset.ingest.message}")
    elif asset.ingest.status != "unchanged":
        progress.say(f"{symbol}: {asset.ingest.message}")
    return asset


def _submit_assets(
    run: OpenRun,
    snapshot: Snapshot,
    assets: list[AssetResult],
    threads: ThreadPoolTaskRunner,
    workers: Workers,
) -> Iterator[_Submitted]:
    has_kernels = False
    for asset in assets:
        if asset.failure:
            continue
        try:
            planned = plan_asset(whole(run), whole(snapshot), whole(asset))
        except Exception as error:
            with suppress(Exception):  # a series that is too short to plan can still be described
                asset = replace(asset, facts=series_to_fit(snapshot, asset.symbol, run.as_of)[1])
            yield _Submitted(_failed(run, asset, error), [])
            continue
        if not has_kernels and any(job.to_fit for job in planned.plan.jobs):
            load_kernels(workers, whole(planned))
            has_kernels = True
        yield _submit(run, planned, threads, workers)


def _submit(
    run: OpenRun, planned: PlannedAsset, threads: ThreadPoolTaskRunner, workers: Workers
) -> _Submitted:
    shared = {"run": whole(run), "workers": workers, "planned": whole(planned)}
    outlook = threads.submit(make_outlook, shared)
    fits = [
        threads.submit(fit_batch, shared | {"batch": whole(batch), "number": number})
        for number, batch in enumerate(planned.plan.batches(workers.size), start=1)
    ]
    score = threads.submit(score_asset, shared | {"fits": fits, "outlook": outlook})
    submitted = _Submitted(planned.asset, [outlook, *fits, score])
    for task in (outlook, *fits):
        task.add_done_callback(partial(_after_task, submitted))
    return submitted


def _after_task(submitted: _Submitted, ended: PrefectFuture) -> None:
    """A failed task calls off those not yet started, or a hang would cost a timeout for each of them."""
    tasks, batches = submitted.tasks, submitted.batches
    if any(task.wrapped_future.cancelled() for task in tasks):
        return
    if ended.state.is_completed():
        done = sum(task.wrapped_future.done() for task in batches)
        progress.tick(f"Fitting {submitted.asset.symbol}: {done} of {len(batches)} batches done")
        return
    for task in reversed(tasks[1:]):
        task.wrapped_future.cancel()


def _with_lookahead(assets: Iterator[_Submitted], tasks_ahead: int) -> Iterator[_Submitted]:
    """Hold each asset back until enough work is queued behind it. Only those few are in memory."""
    under_way: deque[_Submitted] = deque()
    for asset in assets:
        under_way.append(asset)
        while sum(len(later.tasks) for later in list(under_way)[1:]) >= tasks_ahead:
            yield under_way.popleft()
    while under_way:
        yield under_way.popleft()


def _collect(run: OpenRun, submitted: _Submitted) -> AssetResult:
    if not submitted.tasks:
        return submitted.asset
    errors, fits, outlook = [], 0, None
    for task in submitted.tasks:
        with suppress(CancelledError):
            task.wait()
            if task.state.is_failed() or task.state.is_crashed():
                errors.append(task.result(raise_on_failure=False))
            elif task is submitted.tasks[0]:
                outlook = task.result()
            elif any(task is batch for batch in submitted.batches):
                fits += task.result()
    if errors:  # the outlook is published all the same, since it needs none of the fits
        return _failed(run, replace(submitted.asset, fits_computed=fits, outlook=outlook), errors[0])
    asset = submitted.tasks[-1].result()
    if asset.failure:
        progress.warn(f"{asset.symbol} failed: {asset.message}")
    else:
        progress.say(f"{asset.symbol}: {asset.fits_computed:,} fits computed, {asset.fits_reused:,} reused")
    return asset


def _failed(run: OpenRun, asset: AssetResult, error: BaseException) -> AssetResult:
    if isinstance(error, DiskError):  # no other asset would fare better
        raise error
    asset = replace(asset, failure=run.explain(error))
    progress.warn(f"{asset.symbol} failed: {asset.message}")
    return asset
