"""The flows. Each returns its run's id, or ends as Failed with the reason."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal, cast

from prefect import Flow
from prefect.settings import PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS, temporary_settings
from prefect.states import Failed, State
from pydantic import Field

from data_lake.errors import UserError
from data_lake.runs.reader import load_run
from data_lake.sources.redaction import redact
from data_lake.storage import catalog
from data_lake.storage.store import Store
from flows.assets import (
    compute_assets,
    compute_books,
    compute_correlations,
    compute_deferred,
)
from flows.ingesting import ingest_assets
from flows.parameters import AsOf, Config, Dist, Files, Home, MeanEquation, Models, Reading, Symbols, listed
from flows.run_logs import tidy_run_logs
from flows.run_names import run_name
from flows.schedules import skip_missed_runs
from flows.worker_pool import worker_pool
from tasks.alert import (
    announce_failure,
    announce_first_results,
    announce_mistake,
    announce_report,
    send_alerts,
    summarise,
)
from tasks.ingest import take_snapshot
from tasks.nowcast import measure_patterns, nowcast_assets
from tasks.portfolio import ingest_positions
from tasks.publish import compare_models, publish
from tasks.report import render_report, write_report
from tasks.retain import tidy_home
from tasks.run import progress
from tasks.run.context import RunContext, logged
from tasks.run.values import AssetResult
from tasks.settings.file import Settings, load_settings
from tasks.settings.selection import assuming, with_assets

# The command line waits for as long as its server lives. Prefect's 20 s is too short on a busy machine.
_PATIENCE: dict[Any, int] = {PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS: 3600}
_LONGEST_BACKLOG = 4_500_000  # in `Job.cost`: some 150 moving windows of the default models

tidy_run_logs()


class _Flow(Flow):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        with temporary_settings(set_defaults=_PATIENCE):
            return super().__call__(*args, **kwargs)

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """What Prefect records of the parameters: a file may be an address that holds a key."""
        shown = super().serialize_parameters(parameters)
        return shown | {"files": [*map(redact, shown["files"])]} if shown.get("files") else shown


def _flow(function: Callable[..., Any]) -> Flow:
    """A flow in which a user's mistake ends the run as Failed, with no traceback."""

    @wraps(function)
    def explaining(*args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except UserError as error:
            progress.note_for_service_log(f"failed. {redact(str(error))}")
            return Failed(message=redact(str(error)))

    name = function.__name__
    return _Flow(explaining, f"volengine-{name}", flow_run_name=lambda: run_name(name), persist_result=False)


@_flow
def nightly(
    files: Files = None, reading: Reading = None, as_of: AsOf = None, config: Config = None, home: Home = None
) -> Any:
    """Read the sources, publish the outlook, fit what is new, score the forecasts and write the report."""
    with _started("nightly", config, home, as_of, files=files, reading=reading) as run:
        with worker_pool(run.settings) as pool:
            assets = ingest_assets(run, pool)
            delivery = ingest_positions(run)
            measure_patterns(run)
            snapshot = take_snapshot(run)
            assets = compute_assets(run, pool, snapshot, assets, _LONGEST_BACKLOG)
            books = compute_books(run, pool, snapshot, assets, delivery)
            correlations = compute_correlations(run, pool, snapshot)
            publish(run, pool.map, snapshot, assets, books, correlations)
            nowcast_assets(run)
            compare_models(run, assets, pool.map)
            report = write_report(run, pool.map)

            # Tomorrow's risk should not wait for decades of moving windows, so a night with many publishes twice.
            if any(asset.has_deferred for asset in assets):
                announce_first_results(run, [*assets, *books], report)
                assets = compute_deferred(run, pool, snapshot, assets)
                publish(run, pool.map, snapshot, assets, books)
                compare_models(run, assets, pool.map)
                report = write_report(run, pool.map)

        send_alerts(run, [*assets, *books], report)
        summarise(run, [*assets, *books], report)
    return _finished(run)


@_flow
def ingest(
    symbols: Symbols = None,
    intraday_only: Annotated[bool, Field(description="Read only the assets' intraday sources.")] = False,
    config: Config = None,
    home: Home = None,
) -> Any:
    """Read, validate and store the sources, and nowcast any session in progress. Nothing is fitted."""
    with _started("ingest", config, home, symbols=symbols) as run:
        assets = ingest_assets(run, intraday_only=intraday_only)
        nowcast_assets(run)
        send_alerts(run, assets)
        summarise(run, assets)
    return _finished(run)


@_flow
def fit(
    symbols: Symbols = None,
    models: Models = None,
    start: Annotated[
        date | None, Field(description="First day to fit. Empty: from the first return.")
    ] = None,
    end: Annotated[date | None, Field(description="Last day to fit. Empty: to the last return.")] = None,
    config: Config = None,
    home: Home = None,
    dist: Dist = None,
    mean: MeanEquation = None,
) -> Any:
    """Fit stored data and write the report. With a start or an end, that is the only window.

    The published outlook stays as it is. So does the team's report, if you change the models or the window.
    """
    changes: dict[str, Any] = {"models": listed(models) or None}
    if start and end and start >= end:
        announce_mistake(message := f"`end` must come after `start`, and {end} is not after {start}.")
        raise UserError(message)
    if start or end:
        window = {"name": f"{start or 'first'} to {end or 'last'}", "start": start, "end": end}
        changes |= {"windows": [window], "rolling": False}
    with _started("fit", config, home, symbols=symbols, changes=changes, dist=dist, mean=mean) as run:
        _fit_and_report(run, [AssetResult(asset.symbol) for asset in run.settings.assets])
    return _finished(run)


@_flow
def backfill(
    symbols: Symbols = None,
    models: Models = None,
    kind: Annotated[
        Literal["rolling", "expanding"] | None,
        Field(description="Whether windows keep their length or grow. Empty: as in the settings."),
    ] = None,
    window: Annotated[
        int | None, Field(description="Returns in a window. Empty: as in the settings.")
    ] = None,
    step: Annotated[
        int | None, Field(description="Returns between refits: 21 is monthly. Empty: as in the settings.")
    ] = None,
    as_of: AsOf = None,
    config: Config = None,
    home: Home = None,
    dist: Dist = None,
    mean: MeanEquation = None,
) -> Any:
    """Read the sources and refit moving windows over the whole history, with their forecasts and scores."""
    rolling = {"kind": kind, "window": window, "step": step}
    changes = {"models": listed(models) or None, "rolling": rolling}
    with _started(
        "backfill", config, home, as_of, symbols=symbols, changes=changes, dist=dist, mean=mean
    ) as run:
        assets = ingest_assets(run)
        nowcast_assets(run)
        _fit_and_report(run, assets)
    return _finished(run)


@_flow
def report(
    run_id: Annotated[
        str | None, Field(description="A `run_id` from the `runs` view. Empty: the newest.")
    ] = None,
    home: Home = None,
) -> Any:
    """Write a run's report again from the stored tables, without fitting. Returns its path."""
    try:
        store = Store(home).require()
        catalog.refresh_if_moved(store)
        record = load_run(store.home, run_id).record
        page = cast(Path, render_report(store.home, record["run_id"]).page)
    except UserError as error:
        if run_id:
            announce_mistake(redact(str(error)))
        else:
            announce_failure(redact(str(error)), None, home)
        raise
    announce_report(
        page, store.home, record["run_id"], json.loads(record["config"] or "{}").get("report_url")
    )
    return str(page)


def _fit_and_report(run: RunContext, assets: list[AssetResult]) -> None:
    """The steps of a night that concern the models."""
    with worker_pool(run.settings) as pool:
        snapshot = take_snapshot(run)
        assets = compute_assets(run, pool, snapshot, assets)
        publish(run, pool.map, snapshot, assets)
        if not run.row.is_experiment:
            compare_models(run, assets, pool.map)
        # With nothing fitted, an experiment's report would show the night's results as its own.
        is_empty = run.row.is_experiment and all(asset.failure for asset in assets)
        report = None if is_empty else write_report(run, pool.map)
    send_alerts(run, assets, report)
    summarise(run, assets, report)


@contextmanager
def _started(
    flow: str,
    config: str | None,
    home: str | None,
    as_of: date | None = None,
    *,
    changes: dict[str, Any] | None = None,
    dist: str | None = None,
    mean: str | None = None,
    symbols: list[str] | None = None,
    **files: Any,
) -> Iterator[RunContext]:
    """A run with the settings as the flow's parameters change them. If it fails as a whole, an alert says so."""
    settings, is_a_request = Settings(), False
    try:
        store, settings = Store(home), load_settings(config)
        is_a_request = flow in ("fit", "backfill") or bool(symbols or as_of)
        asked = assuming(settings.changed(changes or {}), dist, mean)
        run = RunContext(
            flow, store, with_assets(asked, store, progress.say, symbols=listed(symbols), **files), as_of
        )
        run.has_all_portfolios = run.is_nightly and bool(settings.assets) and not files.get("files")
        is_changed = asked.without_keys() != settings.without_keys()
        is_a_request = run.row.is_experiment = flow in ("fit", "backfill") and is_changed
        skip_missed_runs()
        with logged(run):
            yield run
    except UserError as error:
        if is_a_request:
            announce_mistake(redact(str(error)))
        else:
            announce_failure(redact(str(error)), settings.notify, home)
        raise


def _finished(run: RunContext) -> str | State:
    tidy_home(run)
    progress.note_for_service_log(f"run {run.run_id}, {run.row.status}. {run.row.message or ''}")
    return run.run_id if run.row.status == "succeeded" else Failed(message=run.row.message)
