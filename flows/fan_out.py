"""Runs the tasks of many assets side by side. An asset that fails stops no other."""

from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from prefect.futures import PrefectConcurrentFuture, PrefectFuture
from prefect.task_runners import ThreadPoolTaskRunner

from data_lake.errors import DiskError
from data_lake.storage.snapshot import Snapshot
from flows.crew import Crew
from tasks.fit import fit_batch, score_asset
from tasks.ingest import ingest_sources
from tasks.outlook import make_outlook
from tasks.plan import plan_asset, series_to_fit
from tasks.portfolio import assess_portfolio, correlate_assets
from tasks.run import progress
from tasks.run.headway import Headway
from tasks.run.step import whole
from tasks.run.values import AcrossAssets, AssetResult, OpenRun, PlannedAsset, PortfolioResult

# Sources mostly keep us waiting, but more requests at once would meet their rate limits.
_INGESTS_AT_ONCE = 2
_TASKS_AHEAD_PER_WORKER = 4
Fared = TypeVar("Fared", bound=AssetResult)


@dataclass(frozen=True)
class _Submitted:
    """An asset as it was planned, and its tasks in order: the outlook, the batches, then the scoring."""

    asset: AssetResult
    tasks: list[PrefectConcurrentFuture]
    costs: list[int]


def ingest_assets(run: OpenRun, intraday_only: bool) -> list[AssetResult]:
    with ThreadPoolTaskRunner[Any](max_workers=_INGESTS_AT_ONCE) as threads:
        shared = {"run": whole(run), "intraday_only": intraday_only}
        futures = {
            asset.symbol: threads.submit(ingest_sources, shared | {"asset": whole(asset)})
            for asset in run.settings.assets
        }
        return [_ingested(run, symbol, future) for symbol, future in futures.items()]


def fit_assets(
    run: OpenRun,
    snapshot: Snapshot,
    assets: list[AssetResult],
    crew: Crew,
    headway: Headway,
    allowance: float,
) -> Generator[AssetResult, None, None]:
    """Plan each asset that has not failed, make its outlook, and fit and score its models.

    Backlogs of moving windows are fitted too until they have cost `allowance`, and after that are put off.
    """
    with crew.threads() as threads:
        planned = _plan_assets(run, snapshot, assets, allowance)
        submitted = (_submit(run, each, threads, crew, headway) for each in planned)
        for oldest in _with_lookahead(submitted, _TASKS_AHEAD_PER_WORKER * crew.fitters.size):
            yield _collect(run, oldest, headway)


def look_across(run: OpenRun, snapshot: Snapshot, assets: dict[str, AssetResult], crew: Crew) -> AcrossAssets:
    """The portfolios and the correlations, neither of which needs a fit of this run."""
    shared = {"run": whole(run), "workers": crew.fitters, "snapshot": whole(snapshot)}
    with crew.threads() as threads:
        correlating = threads.submit(correlate_assets, shared)
        futures = {
            each.name: threads.submit(assess_portfolio, shared | {"portfolio": each, "assets": whole(assets)})
            for each in run.settings.portfolios
        }
        results = {name: future.result(raise_on_failure=False) for name, future in futures.items()}
        correlations = correlating.result(raise_on_failure=False)
    portfolios = tuple(
        _failed(run, PortfolioResult(name), result) if isinstance(result, BaseException) else result
        for name, result in results.items()
    )
    if isinstance(correlations, BaseException):
        return AcrossAssets(portfolios, failure=f"It lacks the correlations. {run.explain(correlations)}")
    return AcrossAssets(portfolios, correlations)


def _ingested(run: OpenRun, symbol: str, future: PrefectFuture) -> AssetResult:
    asset = future.result(raise_on_failure=False)
    if isinstance(asset, BaseException):
        return _failed(run, AssetResult(symbol), asset)
    if asset.has_data_trouble:
        progress.warn(f"{symbol}: {asset.ingest.message}")
    elif asset.ingest.status != "unchanged":
        progress.say(f"{symbol}: {asset.ingest.message}")
    return asset


def _plan_assets(
    run: OpenRun, snapshot: Snapshot, assets: list[AssetResult], allowance: float
) -> Iterator[PlannedAsset | AssetResult]:
    """An asset that cannot be planned comes as its result."""
    for asset in assets:
        if asset.failure:
            continue
        try:
            planned = plan_asset(whole(run), whole(snapshot), whole(asset), allowance)
        except Exception as error:
            with suppress(Exception):  # a series that is too short to plan can still be described
                asset = replace(asset, facts=series_to_fit(snapshot, asset.symbol, run.as_of)[1])
            yield _failed(run, asset, error)
        else:
            allowance -= planned.plan.backlog
            yield planned


def _submit(
    run: OpenRun,
    planned: PlannedAsset | AssetResult,
    threads: ThreadPoolTaskRunner,
    crew: Crew,
    headway: Headway,
) -> _Submitted:
    if isinstance(planned, AssetResult):
        headway.expect(planned.symbol, 0)
        return _Submitted(planned, [], [])
    if any(job.to_fit for job in planned.plan.jobs):
        crew.kernels.wait()
    headway.expect(planned.asset.symbol, planned.plan.cost + planned.asset.put_off)
    shared = {"run": whole(run), "workers": crew.fitters, "planned": whole(planned)}
    outlook = threads.submit(make_outlook, shared)
    batches = planned.plan.batches(crew.fitters.size)
    fits = [
        threads.submit(fit_batch, shared | {"batch": whole(batch), "number": number})
        for number, batch in enumerate(batches, start=1)
    ]
    score = threads.submit(score_asset, shared | {"fits": fits, "outlook": outlook})
    tasks = [outlook, *fits, score]
    for task in (outlook, *fits):
        task.add_done_callback(partial(_call_off_after_a_failure, tasks))
    return _Submitted(planned.asset, tasks, [0, *(batch.cost for batch in batches), 0])


def _call_off_after_a_failure(tasks: list[PrefectConcurrentFuture], ended: PrefectFuture) -> None:
    """Those not yet started, or a hang would cost a timeout for each of them."""
    if not (any(task.wrapped_future.cancelled() for task in tasks) or ended.state.is_completed()):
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


def _collect(run: OpenRun, submitted: _Submitted, headway: Headway) -> AssetResult:
    if not submitted.tasks:
        return submitted.asset
    errors, fits, outlook = [], submitted.asset.fits_computed, None
    for task, cost in zip(submitted.tasks, submitted.costs, strict=True):
        with suppress(CancelledError):
            task.wait()
            if task.state.is_failed() or task.state.is_crashed():
                errors.append(task.result(raise_on_failure=False))
            elif task is submitted.tasks[0]:
                outlook = task.result()
            elif task is not submitted.tasks[-1]:
                fits += task.result()
        headway.advance(submitted.asset.symbol, cost)
    if errors or submitted.tasks[-1].result().failure:
        headway.advance(submitted.asset.symbol, submitted.asset.put_off)
    if errors:  # the outlook is published all the same, since it needs none of the fits
        return _failed(run, replace(submitted.asset, fits_computed=fits, outlook=outlook), errors[0])
    asset = submitted.tasks[-1].result()
    if asset.failure:
        progress.warn(f"{asset.symbol} failed: {asset.message}")
    else:
        progress.say(f"{asset.symbol}: {asset.fits_computed:,} fits computed, {asset.fits_reused:,} reused")
    return asset


def _failed(run: OpenRun, asset: Fared, error: BaseException) -> Fared:
    if isinstance(error, DiskError):  # no other asset would fare better
        raise error
    asset = replace(asset, failure=run.explain(error))
    progress.warn(f"{asset.symbol} failed: {asset.message}")
    return asset
