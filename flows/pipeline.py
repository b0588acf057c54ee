"""The flows. Each returns its run's id, or ends as Failed with the reason."""

import json
from collections.abc import Callable
from datetime import date
from typing import Annotated, Any, Literal

from prefect import Flow
from prefect.settings import PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS, temporary_settings
from prefect.states import Failed, State
from pydantic import Field

from data_lake.errors import UserError
from data_lake.runs.reader import load_run
from data_lake.sources.redaction import redact
from data_lake.storage import catalog
from data_lake.storage.store import Store
from flows import stages
from flows.parameters import AsOf, Config, Dist, Files, Home, MeanEquation, Models, Reading, Symbols
from flows.run_names import run_name
from tasks.alert import announce_failure, announce_report
from tasks.report import render_report
from tasks.run import progress
from tasks.settings.assumptions import assuming
from tasks.settings.file import Settings, load_settings
from tasks.settings.selection import with_assets

# The command line waits for as long as its server lives. Prefect's 20 s is too short on a busy machine.
_PATIENCE: dict[Any, int] = {PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS: 3600}


class _Flow(Flow):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        with temporary_settings(set_defaults=_PATIENCE):
            return super().__call__(*args, **kwargs)

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """What Prefect records of the parameters: a file may be an address that holds a key."""
        shown = super().serialize_parameters(parameters)
        return shown | {"files": [*map(redact, shown["files"])]} if shown.get("files") else shown


def _flow(function: Callable[..., Any]) -> Flow:
    name = function.__name__
    return _Flow(function, f"volengine-{name}", flow_run_name=lambda: run_name(name), persist_result=False)


@_flow
def nightly(
    files: Files = None, reading: Reading = None, as_of: AsOf = None, config: Config = None, home: Home = None
) -> Any:
    """Read the sources, publish the outlook, fit what is new, score the forecasts and write the report."""
    return _run("nightly", config, home, as_of, files=files, reading=reading)


@_flow
def ingest(
    symbols: Symbols = None,
    intraday_only: Annotated[bool, Field(description="Read only the assets' intraday sources.")] = False,
    config: Config = None,
    home: Home = None,
) -> Any:
    """Read, validate and store the sources, without fitting."""
    return _run(
        "ingest", config, home, reads="intraday" if intraday_only else "all", fits=False, symbols=symbols
    )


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

    The published outlook stays as it is.
    """
    changes: dict[str, Any] = {"models": models or None}
    if start or end:
        window = {"name": f"{start or 'first'} to {end or 'last'}", "start": start, "end": end}
        changes |= {"windows": [window], "rolling": False}
    return _run("fit", config, home, reads="nothing", symbols=symbols, changes=changes, dist=dist, mean=mean)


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
    changes = {"models": models or None, "rolling": {"kind": kind, "window": window, "step": step}}
    return _run("backfill", config, home, as_of, symbols=symbols, changes=changes, dist=dist, mean=mean)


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
        page = render_report(store.home, record["run_id"])
    except UserError as error:
        return _failed(error, None, home)
    announce_report(
        page, store.home, record["run_id"], json.loads(record["config"] or "{}").get("report_url")
    )
    return str(page)


def _run(
    flow: str,
    config: str | None,
    home: str | None,
    as_of: date | None = None,
    *,
    reads: stages.Reads = "all",
    fits: bool = True,
    changes: dict[str, Any] | None = None,
    dist: str | None = None,
    mean: str | None = None,
    **selection: Any,
) -> str | State:
    settings = Settings()
    try:
        store, settings = Store(home), load_settings(config)
        settings = assuming(settings.changed(changes or {}), dist, mean)
        settings = with_assets(settings, store, progress.say, **selection)
        record = stages.run_stages(flow, store, settings, as_of, reads, fits)
    except UserError as error:
        return _failed(error, settings.notify, home)
    progress.note_for_service_log(f"run {record.run_id}, {record.status}. {record.message or ''}")
    return record.run_id if record.status == "succeeded" else Failed(message=record.message)


def _failed(error: UserError, block: str | None, home: str | None) -> State:
    message = redact(str(error))
    progress.note_for_service_log(f"failed. {message}")
    announce_failure(message, block, home)
    return Failed(message=message)
