"""What a run is called in Prefect's UI."""

from typing import Any

import coolname.data
from prefect.context import FlowRunContext
from prefect.runtime import flow_run

_WORD_LISTS: dict[str, Any] = coolname.data.config
# A run that is given no name gets an adjective and one of these from Prefect's server, as in `brave-otter`.
_ANIMALS = {
    word for kind in ("animal", "animal_breed", "animal_legendary") for word in _WORD_LISTS[kind]["words"]
}


def run_name(flow: str) -> str:
    """The name that a person gave the run, or else one such as `fit SPX 2026-03-02 09:15`."""
    context = FlowRunContext.get()
    run = context.flow_run if context else None
    if run and run.deployment_id and not run.auto_scheduled and run.name.partition("-")[2] not in _ANIMALS:
        return run.name
    symbols = ", ".join(flow_run.parameters.get("symbols") or [])
    return " ".join(filter(None, [flow, symbols[:60], f"{flow_run.scheduled_start_time:%Y-%m-%d %H:%M}"]))
