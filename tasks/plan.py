"""The task that works out what is still to be computed for an asset."""

from dataclasses import replace
from datetime import date
from typing import cast

import polars as pl

from data_lake.errors import UserError
from data_lake.market import describe_asset, load_series
from data_lake.market.review.verdict import judge_data
from data_lake.market.series import load_driver
from data_lake.runs.record import read_record
from data_lake.runs.results import AssetResultStore
from data_lake.storage.snapshot import Snapshot
from tasks.planning.keys import SeriesDigests
from tasks.planning.plan import AssetPlan
from tasks.planning.planner import Planner
from tasks.planning.record import outlook_inputs, plan_outlook, with_new_edition
from tasks.run.context import RunContext
from tasks.run.step import step
from tasks.run.values import AssetResult, PlannedAsset, SeriesFacts


@step(name="plan", task_run_name="plan {asset.symbol}")
def plan_asset(run: RunContext, snapshot: Snapshot, asset: AssetResult, allowance: float) -> PlannedAsset:
    """A backlog of moving windows that costs more than `allowance` is deferred."""
    series, facts = series_to_fit(snapshot, asset.symbol, run.as_of)
    stored = AssetResultStore(run.store, asset.symbol)
    record = read_record(snapshot, asset.symbol, facts.frequency)
    approved = run.settings.approved_models.get(asset.symbol)
    leader = run.settings.leader_of(asset.symbol)
    inputs = outlook_inputs(snapshot, asset.symbol, run.as_of, leader)
    outlook = plan_outlook(
        run.run_id, asset.symbol, inputs.series, facts.frequency, approved, record, sessions=inputs.sessions
    )
    outlook = with_new_edition(
        outlook, record, snapshot, lambda at: outlook_inputs(at, asset.symbol, None, leader).series
    )
    try:
        driver = load_driver(snapshot, asset.symbol)
        plan = Planner(series, facts.frequency, run.settings, stored, outlook.key, driver).plan()
    except UserError as error:  # no window can be fitted, but the outlook needs none
        plan, asset = AssetPlan(asset.symbol), replace(asset, failure=run.explain(error))
    if run.as_of is None and (record["date"] > facts.last_date).any():
        plan.notes.append(
            "An outlook was published for a later date than the last return. It stays in the record."
        )
    verdict = judge_data(snapshot, asset.symbol, run.as_of, series["date"][-1])
    now = plan.without_moving_windows() if plan.backlog > allowance else plan
    asset = replace(
        asset,
        stored_verdict=verdict,
        leader_message=inputs.why_unled
        and f"The newest outlook was made without its leader: {inputs.why_unled}.",
        facts=facts,
        notes=tuple(now.notes),
        fits_reused=plan.fits_reused - asset.fits_computed,  # this run's own first results are stored by now
        deferred_cost=plan.cost - now.cost,
    )
    return PlannedAsset(asset, series, now, outlook)


def series_to_fit(snapshot: Snapshot, symbol: str, as_of: date | None) -> tuple[pl.DataFrame, SeriesFacts]:
    series = load_series(snapshot, symbol, as_of)
    described = describe_asset(snapshot, symbol) or {}
    return series, SeriesFacts(
        is_sample=bool(described.get("is_sample")),
        frequency=described.get("frequency") or "daily",
        first_date=cast(date | None, series["date"].min()),
        last_date=cast(date | None, series["date"].max()),
        nobs=series.height,
        data_fingerprint=SeriesDigests(series).of(0, series.height),
    )
