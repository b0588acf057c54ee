"""The tasks that make a run's results visible, all at once, and note what is new in them."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import polars as pl

from data_lake.market import load_series
from data_lake.runs.alerts import add_alerts, alert_rows
from data_lake.runs.log import put_run_rows, runs_in_progress
from data_lake.runs.reader import load_run
from data_lake.runs.results import drop_superseded, list_results
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables.forecasts import OUTCOMES
from data_lake.tables.portfolios import CORRELATIONS, PORTFOLIOS
from data_lake.tables.runs import ATTEMPTS, REMOVED, REPORTING, RUN_ASSETS, RUN_LISTINGS
from reports import Spread, shares
from tasks.run import progress
from tasks.run.changes import run_alerts
from tasks.run.context import RunContext
from tasks.run.model_changes import model_changes
from tasks.run.publishing import publish_outlooks, save_changes
from tasks.run.step import on_a_worker, step
from tasks.run.values import AssetResult, PortfolioResult
from volengine.forecasting.proxies import outcomes


@on_a_worker(name="publish", task_run_name="publish the results")
def publish(
    run: RunContext,
    spread: Spread,
    snapshot: Snapshot,
    assets: Sequence[AssetResult],
    portfolios: Sequence[PortfolioResult] = (),
    correlations: pl.DataFrame | None = None,
) -> None:
    """One transaction holds the results, the outlooks and their alerts, so that no kill can part them."""
    progress.tick("Storing the results")
    everything = [*assets, *portfolios]
    with run.timed("publish"), run.store.transaction() as transaction:
        run.settle(everything)
        run.row.status, run.row.finished_at = REPORTING, transaction.time
        run.row.save(transaction)
        put_run_rows(transaction, RUN_ASSETS, run.run_id, [*map(_attempt, assets)])
        put_run_rows(
            transaction,
            PORTFOLIOS,
            run.run_id,
            [*map(_attempt, portfolios), *_removed(run, transaction, portfolios)],
        )
        list_results(transaction, run.run_id, {a.symbol: a.listings for a in assets if not a.failure})
        if correlations is not None:
            transaction.put(CORRELATIONS, correlations, partition=run.run_id)
        raised = [] if run.row.is_experiment else [*run_alerts(run.run_id, everything)]
        if run.is_nightly:
            raised += publish_outlooks(run, spread, everything, snapshot, transaction)
        add_alerts(transaction, alert_rows(raised, run.run_id, run.settings.notify, transaction.time))
        _keep_newest_series(run, snapshot, assets, transaction)


@step(name="compare models", task_run_name="compare the models with the last run's")
def compare_models(run: RunContext, assets: Sequence[AssetResult], spread: Spread) -> None:
    """The results are stored by now, so a failure here only makes the run partial."""
    try:
        with run.timed("report"):
            compare = partial(model_changes, load_run(run.store.home, run.run_id))
            found = spread(compare, shares(sorted(asset.symbol for asset in assets if not asset.failure)))
            changes = [change for share in found for change in share]
        with run.store.transaction() as transaction:
            save_changes(transaction, run.run_id, changes)
    except Exception as error:
        run.problems.append(f"The models were not compared with the last run's: {run.explain(error)}")


def _removed(
    run: RunContext, snapshot: Snapshot, followed: Sequence[PortfolioResult]
) -> list[dict[str, Any]]:
    """Rows of `portfolios` for those that the settings no longer have."""
    if not run.has_all_portfolios:
        return []
    shown = snapshot.where({PORTFOLIOS: f"run_id <> '{run.run_id}'"}).view(PORTFOLIOS)["symbol"]
    names = {each.symbol for each in followed}
    return [{"symbol": name, "status": REMOVED} for name in shown if name not in names]


def _attempt(asset: AssetResult) -> dict[str, Any]:
    """A row of `run_assets`, or of `portfolios`, which has some of its columns."""
    return {
        "symbol": asset.symbol,
        "status": "failed" if asset.failure else "ok",
        "message": asset.message,
        "outlook_message": asset.outlook_message,
        "leader_message": asset.leader_message,
        "data_status": asset.ingest and asset.ingest.status,
        "data_verdict": None if asset.failure and not asset.verdict.findings else asset.verdict.word,
        "data_message": asset.verdict.message or None,
        **(asdict(asset.facts) if asset.facts else {}),
        **(asset.summary if isinstance(asset, PortfolioResult) else {}),
    }


def _keep_newest_series(
    run: RunContext, snapshot: Snapshot, assets: Sequence[AssetResult], transaction: Transaction
) -> None:
    """Day-by-day series are stored only for each asset's newest results, which need not be this run's."""
    newest = transaction.read(ATTEMPTS).filter("has_results")
    listed = transaction.read(RUN_LISTINGS).join(newest, ["run_id", "symbol"], "semi")
    is_alone = runs_in_progress(transaction.home) == [run.run_id]  # else another run may need them
    for asset in assets:
        own = listed.filter(symbol=asset.symbol)
        if run.run_id in own["run_id"]:
            series = load_series(snapshot, asset.symbol, run.as_of)
            transaction.put(OUTCOMES, outcomes(asset.symbol, series, run.settings.horizons), asset.symbol)
        if is_alone:
            drop_superseded(transaction, asset.symbol, own["listing"].to_list())
