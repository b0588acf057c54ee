"""The tasks that compute one asset's results. Each hands its work to a worker, and stores what comes back."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import polars as pl

from data_lake.runs.record import read_record
from data_lake.runs.results import AssetResultStore, as_batch, batch_of
from data_lake.storage.files import digest
from data_lake.storage.snapshot import Snapshot
from data_lake.tables.forecasts import FORECAST_SCORES, FORECASTS, VAR_BACKTESTS
from data_lake.tables.record import COMPUTED_OUTLOOKS
from data_lake.tables.results import FITS
from data_lake.tables.runs import LISTINGS
from data_lake.tables.term_structure import OUTLOOK_LEVELS, TERM_STRUCTURE, VARIANCE_PREMIUM
from tasks.compute.batch import run_batch
from tasks.compute.record import extended, run_attachments, run_outlook
from tasks.compute.scores import run_scoring
from tasks.planning.jobs import FitBatch, Scoring
from tasks.planning.record import OutlookJob
from tasks.run import progress
from tasks.run.context import RunContext
from tasks.run.step import on_a_worker, step
from tasks.run.values import AssetResult, OutlookResult, PlannedAsset
from tasks.settings.file import Settings
from tasks.settings.models import model_groups
from tasks.workers import Workers
from volengine.fitting.search.warm_up import warm_up
from volengine.forecasting.outlook.walk import FIRST_RETURNS

_NOT_SCORED = ("symbol", "result_key", "reason", "variance", "mean", "return_variance")
_PREMIUM_PERIODS = 35
_SECONDS_TO_LOAD_KERNELS = 12
_SECONDS_TO_COMPILE = 1800


@on_a_worker(name="outlook", task_run_name="outlook {planned.asset.symbol}")
def compute_outlook(
    run: RunContext, workers: Workers, snapshot: Snapshot, planned: PlannedAsset
) -> OutlookResult:
    """The rows that the asset's record lacks. Publishing decides whether they enter it."""
    job = planned.outlook
    if job.series.height < FIRST_RETURNS:
        reason = f"It needs {FIRST_RETURNS} returns, and there are {job.series.height}."
        return OutlookResult(job.series["date"], job.kept_until, message=reason)
    key = digest(run.run_id, job.key, str(job.first))
    if job.is_due:
        rows = workers.call(run_outlook, job, run.settings.compute.batch_timeout)
        if isinstance(rows, str):
            return OutlookResult(job.series["date"], job.kept_until, message=rows)
        batch = as_batch({COMPUTED_OUTLOOKS: rows.with_columns(result_key=pl.lit(key))})
        AssetResultStore(run.store, job.symbol).save(batch)
    attachments = {}
    if run.is_nightly and (job.is_due or not _has_attachments(run, snapshot, job)):
        # The last month's rows of the premium gain their outcomes. After a revision, all that follow it change.
        has_premium = snapshot.has_rows(VARIANCE_PREMIUM, job.symbol)
        first = max(0, min(job.first, job.series.height) - _PREMIUM_PERIODS) if has_premium else 0
        attach = partial(run_attachments, levels=run.settings.other_levels, premium_first=first)
        attachments = workers.call(attach, job, run.settings.compute.batch_timeout)
    basis = job.series["basis"][-1]
    return OutlookResult(
        job.series["date"], job.kept_until, key, None, job.is_new_edition, basis, attachments
    )


def _has_attachments(run: RunContext, snapshot: Snapshot, job: OutlookJob) -> bool:
    """Whether the last date was published with all that goes with it."""
    last = job.series["date"][-1]
    ahead, levels = (
        snapshot.read(table, job.symbol, [str(last.year)], pl.col("date") == last)
        for table in (TERM_STRUCTURE, OUTLOOK_LEVELS)
    )
    wanted = run.settings.other_levels
    asked = {("long", level) for level in wanted.long} | {("short", level) for level in wanted.short}
    lacks_premium = "implied" in job.series.columns and not snapshot.has_rows(VARIANCE_PREMIUM, job.symbol)
    return not (ahead.is_empty() or lacks_premium) and set(levels["side", "level"].rows()) == asked


@on_a_worker(name="fit batch", task_run_name="fit {planned.asset.symbol}, batch {number}")
def fit_batch(run: RunContext, workers: Workers, planned: PlannedAsset, batch: FitBatch, number: int) -> int:
    """Returns the number of fits."""
    results = workers.call(partial(batch_of, run_batch), batch, run.settings.compute.batch_timeout)
    AssetResultStore(run.store, batch.symbol).save(results)
    run.progress_bar.advance(batch.symbol, batch.cost)
    return sum(job.fits for job in batch.jobs)


@on_a_worker(name="score forecasts", task_run_name="score {asset.symbol}")
def score_forecasts(
    run: RunContext, workers: Workers, snapshot: Snapshot, planned: PlannedAsset, asset: AssetResult
) -> AssetResult:
    """Score the forecasts, and list what the asset's results consist of."""
    plan, stored, notes = planned.plan, AssetResultStore(run.store, asset.symbol), asset.notes
    if failure := asset.failure or _why_nothing_fits(planned, stored):
        return replace(asset, failure=failure)
    scores, listings = {}, plan.listings()
    if plan.score_key and plan.needs_scoring:
        forecasts = stored.read(FORECASTS, plan.scored_keys, without=_NOT_SCORED)
        forecasts = forecasts.cast({"model": pl.Categorical})  # quicker to send, and to split by
        outlook = _outlook_rows(snapshot, stored, planned, asset.outlook)
        scoring = Scoring(plan.score_key, asset.symbol, planned.series, forecasts, plan.due, outlook)
        scores = workers.call(run_scoring, scoring, run.settings.compute.batch_timeout)
    stored.save(as_batch(scores | {LISTINGS: listings}))
    if key := plan.score_key:
        backtested, ranked = (set(stored.read(t, [key])["model"]) for t in (VAR_BACKTESTS, FORECAST_SCORES))
        if ranked and (absent := sorted(backtested - ranked)):
            notes += (f"Left out of the league, for want of forecasts on enough days: {', '.join(absent)}.",)
    return replace(asset, notes=notes, listings=tuple(listings["listing"].unique().sort()))


def _why_nothing_fits(planned: PlannedAsset, stored: AssetResultStore) -> str | None:
    """A sentence, if no model could be fitted to any of the fixed windows."""
    listed = (row for rows in planned.plan.listed.values() for row in rows if row["window_kind"] == "fixed")
    keys = [str(row["result_key"]) for row in listed if str(row["result_key"]).startswith("fit-")]
    fits = stored.read(FITS, keys)
    if fits.is_empty() or (fits["status"] != "failed").any():
        return None
    return f"Every fit failed. {fits['message'].mode().sort()[0].rstrip('.')}."


def _outlook_rows(
    snapshot: Snapshot, stored: AssetResultStore, planned: PlannedAsset, outlook: OutlookResult | None
) -> pl.DataFrame | None:
    """The record with this run's rows, whether or not the run will publish them."""
    if outlook is None or outlook.message:
        return None
    fresh = stored.read(COMPUTED_OUTLOOKS, [outlook.key], without=["result_key"])
    record = read_record(snapshot, stored.symbol, planned.outlook.frequency)
    return extended(record, fresh, outlook.dates, outlook.kept_until, outlook.is_new_edition)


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
