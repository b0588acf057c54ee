"""What a scheduled run does about those that were missed."""

from contextlib import suppress
from datetime import UTC, datetime

import httpx
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.context import FlowRunContext
from prefect.exceptions import PrefectException
from prefect.states import Cancelled


def skip_missed_runs() -> None:
    """After an outage Prefect starts every missed run in turn, though the first does the work of them all.

    A run that a person started keeps its place in the queue.
    """
    context = FlowRunContext.get()
    if not (context and (run := context.flow_run) and run.auto_scheduled):
        return
    overdue = {
        "deployment_id": {"any_": [run.deployment_id]},
        "state": {"type": {"any_": ["SCHEDULED"]}},
        "expected_start_time": {"before_": datetime.now(UTC)},
    }
    skipped = f"Run {run.name!r} does its work."
    # At worst they run, and find nothing new.
    with suppress(httpx.HTTPError, PrefectException), get_client(sync_client=True) as client:
        for other in client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(overdue)):
            if other.auto_scheduled:
                client.set_flow_run_state(other.id, Cancelled(name="Skipped", message=skipped))
