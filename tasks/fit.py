"""The tasks that fit and score one asset. Each hands its work to a worker and checkpoints the rows."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import polars as pl

from data_lake.runs.outlook import read_record
from data_lake.runs.workspace import as_files
from data_lake.tables.forecasts import FORECAST_SCORES, FORECASTS, OUTCOMES, VAR_BACKTESTS
from data_lake.tables.outlook import OUTLOOK_ROWS
from data_lake.tables.results import FITS
from data_lake.tables.runs import LISTINGS
from tasks.compute.batch import packed, run_batch
from tasks.compute.record import extended
from tasks.compute.scores import run_scoring
from tasks.planning.jobs import FitBatch, Scoring
from tasks.run import progress
from tasks.run.step import on_a_worker, step
from tasks.run.values import AssetResult, OpenRun, OutlookResult, PlannedAsset
from tasks.settings.file import Settings
from tasks.settings.models import model_groups
from tasks.workers import Workers
from volengine.fitting.search.warm_up import warm_up
from volengine.forecasting.proxies import outcomes

_NOT_SCORED = ("symbol", "unit", "reason", "variance", "mean", "return_variance")
_SECONDS_TO_LOAD_KERNELS = 12
_SECONDS_TO_COMPILE = 1800


@on_a_worker(name="fit batch", task_run_name="fit {planned.asset.symbol}, batch {number}")
def fit_batch(run: OpenRun, workers: Workers, planned: PlannedAsset, batch: FitBatch, number: int) -> int:
    """Returns the number of fits. Their rows go to the workspace, where they outlast a kill."""
    files = workers.call(partial(packed, run_batch), batch, run.settings.compute.batch_timeout)
    run.workspace.save(planned.asset.symbol, files)
    return sum(job.fits for job in batch.jobs)


@on_a_worker(name="score forecasts", task_run_name="score {planned.asset.symbol}")
def score_asset(
    run: OpenRun, workers: Workers, planned: PlannedAsset, fits: list[int], outlook: OutlookResult
) -> AssetResult:
    """Score the forecasts, and list what the asset's results consist of. `fits` are its batches' results."""
    plan, stored, symbol, notes = planned.plan, planned.stored, planned.asset.symbol, planned.asset.notes
    asset = replace(planned.asset, fits_computed=planned.asset.fits_computed + sum(fits), outlook=outlook)
    if failure := asset.failure or _why_nothing_fits(planned):
        return replace(asset, failure=failure)
    if key := plan.score_key:
        if plan.needs_scoring:
            forecasts = stored.read(FORECASTS, plan.scored_keys, without=_NOT_SCORED)
            scoring = Scoring(
                key, symbol, planned.series, forecasts, plan.due, _outlook_rows(planned, outlook)
            )
            scores = workers.call(run_scoring, scoring, run.settings.compute.batch_timeout)
            run.workspace.save(symbol, as_files(scores))
        backtested, ranked = (set(stored.read(t, [key])["model"]) for t in (VAR_BACKTESTS, FORECAST_SCORES))
        if ranked and (absent := sorted(backtested - ranked)):
            notes += (f"Left out of the league, for want of forecasts on enough days: {', '.join(absent)}.",)
    known = outcomes(symbol, planned.series, run.settings.horizons)
    run.workspace.save(symbol, as_files({LISTINGS: plan.listings(), OUTCOMES: known}))
    return replace(asset, notes=notes)


def _why_nothing_fits(planned: PlannedAsset) -> str | None:
    """A sentence, if no model could be fitted to any of the fixed windows."""
    listed = (row for rows in planned.plan.listed.values() for row in rows if row["window_kind"] == "fixed")
    units = [str(row["unit"]) for row in listed if str(row["unit"]).startswith("fit-")]
    fits = planned.stored.read(FITS, units)
    if fits.is_empty() or (fits["status"] != "failed").any():
        return None
    return f"Every fit failed. {fits['message'].mode().sort()[0].rstrip('.')}."


def _outlook_rows(planned: PlannedAsset, outlook: OutlookResult) -> pl.DataFrame | None:
    """The record with this run's rows, whether or not the run will publish them."""
    if outlook.message:
        return None
    stored = planned.stored
    fresh = stored.workspace.scan(OUTLOOK_ROWS, stored.symbol).collect()
    rows = extended(read_record(stored.snapshot, stored.symbol), fresh, outlook.kept_until)
    return rows.filter(frequency=planned.outlook.frequency).join(planned.series, on="date", how="semi")


@step(name="load kernels", task_run_name="compile or load the kernels")
def load_kernels(workers: Workers, settings: Settings) -> None:
    """Share the one-time compile among the workers, who would otherwise each do all of it."""
    groups = model_groups(settings.models, settings.mean, "daily", settings.stationary)
    if settings.rolling:
        groups += model_groups(settings.rolling_models, settings.rolling.mean, "daily", settings.stationary)
    specs = list(dict.fromkeys(spec for group in groups for spec in group.specs.values()))
    # The optimiser takes longest, so it goes first, with a model that uses all of it.
    specs.sort(key=lambda spec: not spec.variance_model().multimodal)
    calls = [(partial(warm_up, optimiser=spec is specs[0]), spec) for spec in specs]
    notice = threading.Timer(
        _SECONDS_TO_LOAD_KERNELS,
        progress.say,
        ["Compiling the models. This happens once and takes about a minute."],
    )
    notice.start()
    threads = ThreadPoolExecutor(workers.size)
    try:
        futures = [
            threads.submit(partial(workers.call, call, [spec], _SECONDS_TO_COMPILE)) for call, spec in calls
        ]
        for future in futures:
            future.exception()  # failures are left for the batches to meet, which know whose they are
    finally:
        notice.cancel()
        threads.shutdown(wait=False, cancel_futures=True)
