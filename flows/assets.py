"""The steps that a flow takes for each asset and each book, side by side. One that fails stops no other."""

import math
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import polars as pl
from prefect.futures import PrefectConcurrentFuture, PrefectFuture
from prefect.task_runners import ThreadPoolTaskRunner

from data_lake.market.review.verdict import DataVerdict
from data_lake.storage.snapshot import Snapshot
from flows.worker_pool import WorkerPool
from tasks.fit import compute_outlook, fit_batch, score_forecasts
from tasks.plan import plan_asset, series_to_fit
from tasks.portfolio import book_sources, compute_book, correlate_assets, keep_for_what_if, settings_problems
from tasks.run import progress
from tasks.run.context import RunContext
from tasks.run.step import step, whole
from tasks.run.values import AssetResult, PortfolioResult

Outcome = TypeVar("Outcome", bound=AssetResult)


def compute_assets(
    run: RunContext,
    pool: WorkerPool,
    snapshot: Snapshot,
    assets: list[AssetResult],
    backlog: float = math.inf,
) -> list[AssetResult]:
    """The assets share an allowance of `backlog` for moving windows. One that needs more has them deferred."""
    _ = pool.kernels
    # A few assets are under way at a time, which bounds the memory. Their batches share the second runner.
    with run.timed("fit"), pool.task_runner() as batches, pool.task_runner() as runner:
        shared = {"run": run, "pool": pool, "batches": batches, "snapshot": snapshot}
        shared["allowance"] = backlog / len(assets)
        futures = [runner.submit(compute_asset, shared | {"asset": whole(asset)}) for asset in assets]
        return [_result(run, asset, future) for asset, future in zip(assets, futures, strict=True)]


@step(name="asset", task_run_name="compute {asset.symbol}")
def compute_asset(
    run: RunContext,
    pool: WorkerPool,
    batches: ThreadPoolTaskRunner,
    snapshot: Snapshot,
    asset: AssetResult,
    allowance: float,
) -> AssetResult:
    """Plan the asset, compute its outlook and the fits that are not yet stored, and score its forecasts."""
    if asset.failure:
        run.progress_bar.expect(asset.symbol, 0)
        return asset
    try:
        planned = plan_asset(run, snapshot, whole(asset), allowance)
        asset, shared = planned.asset, {"run": run, "workers": pool.workers, "planned": whole(planned)}
        if any(job.to_fit for job in planned.plan.jobs):
            pool.kernels.wait()
        run.progress_bar.expect(asset.symbol, planned.plan.cost + asset.deferred_cost)
        outlook = batches.submit(compute_outlook, shared | {"snapshot": snapshot})
        fits = [
            batches.submit(fit_batch, shared | {"batch": whole(batch), "number": number})
            for number, batch in enumerate(planned.plan.batches(pool.workers.size), start=1)
        ]
        for future in (outlook, *fits):
            future.add_done_callback(partial(_cancel_after_a_failure, fits))
        asset = replace(asset, outlook=outlook.result())  # it is published even if the fits fail
        for future in fits:
            with suppress(CancelledError):  # the batch that failed says why
                asset = replace(asset, fits_computed=asset.fits_computed + future.result())
        asset = score_forecasts(run, pool.workers, snapshot, whole(planned), whole(asset), wait_for=fits)
    except Exception as error:
        with suppress(Exception):  # a series that is too short to plan can still be described
            asset = replace(asset, facts=asset.facts or series_to_fit(snapshot, asset.symbol, run.as_of)[1])
        asset = replace(asset, failure=run.explain_unless_fatal(error))
    if asset.failure:
        run.progress_bar.expect(asset.symbol, 0)
        progress.warn(f"{asset.symbol} failed: {asset.message}")
    else:
        progress.say(f"{asset.symbol}: {asset.fits_computed:,} fits computed, {asset.fits_reused:,} reused")
    return asset


def compute_deferred(
    run: RunContext, pool: WorkerPool, snapshot: Snapshot, assets: list[AssetResult]
) -> list[AssetResult]:
    """The assets again, with their deferred moving windows. If those fail, the published results stand."""
    results = {asset.symbol: asset for asset in assets}
    for later in compute_assets(run, pool, snapshot, [asset for asset in assets if asset.has_deferred]):
        if later.failure:
            reason = f"The moving windows failed. {later.failure}"
            later = replace(results[later.symbol], backlog_failure=reason, fits_computed=later.fits_computed)
        results[later.symbol] = later
    return [*results.values()]


def compute_books(
    run: RunContext, pool: WorkerPool, snapshot: Snapshot, assets: list[AssetResult], delivery: DataVerdict
) -> list[PortfolioResult]:
    by_symbol = {asset.symbol: asset for asset in assets}
    with run.timed("across"), pool.task_runner() as runner:
        sources = book_sources(run, snapshot, by_symbol)
        run.problems += settings_problems(sources, delivery)
        shared = {"run": run, "workers": pool.workers, "sources": sources}
        shared |= {"assets": whole(by_symbol), "delivery": whole(delivery)}
        futures = {name: runner.submit(compute_book, shared | {"name": name}) for name in sources.books()}
        books = [_result(run, PortfolioResult(name), future) for name, future in futures.items()]
        keep_for_what_if(run, sources)
    return books


def compute_correlations(run: RunContext, pool: WorkerPool, snapshot: Snapshot) -> pl.DataFrame | None:
    try:
        with run.timed("across"):
            return correlate_assets(run, pool.workers, snapshot)
    except Exception as error:
        run.problems.append(f"The correlations failed: {run.explain_unless_fatal(error)}")
        return None


def _cancel_after_a_failure(fits: list[PrefectConcurrentFuture], ended: Any) -> None:
    """Those not yet started, or a hang would cost a timeout for each of them."""
    if not (ended.wrapped_future.cancelled() or ended.state.is_completed()):
        for future in reversed(fits):
            future.wrapped_future.cancel()


def _result(run: RunContext, before: Outcome, future: PrefectFuture) -> Outcome:
    """What the task returned or, if it failed, `before` with the reason."""
    result = future.result(raise_on_failure=False)
    if isinstance(result, BaseException):
        result = replace(before, failure=run.explain_unless_fatal(result))
        progress.warn(f"{result.symbol} failed: {result.message}")
    return result
