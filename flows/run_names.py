"""What a run is called in Prefect's UI."""

from typing import Any

import coolname.data
from prefect.context import FlowRunContext
from prefect.runtime import flow_run

_WORD_LISTS: dict[str, Any] = coolname.data.config


def run_name(flow: str) -> str:
    """The name that a person gave the run, or else one such as `fit SPX 2026-03-02 09:15`."""
    context = FlowRunContext.get()
    run = context.flow_run if context else None
    if run and run.deployment_id and not run.auto_scheduled and not is_generated(run.name):
        return run.name
    symbols = ", ".join(flow_run.parameters.get("symbols") or [])
    return " ".join(filter(None, [flow, symbols[:60], f"{flow_run.scheduled_start_time:%Y-%m-%d %H:%M}"]))


def is_generated(name: str) -> bool:
    """Whether Prefect's server could have made the name up. It joins an adjective and an animal: `brave-otter`."""
    adjectives, animals = map(_words, _WORD_LISTS["an"]["lists"])
    first, _, second = name.partition("-")
    return first in adjectives and second in animals


def _words(name: str) -> set[str]:
    entry = _WORD_LISTS[name]
    return set(entry.get("words", ())).union(*map(_words, entry.get("lists", ())))
