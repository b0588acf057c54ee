"""What a run is called in Prefect's UI."""

from datetime import UTC
from typing import Any

import coolname.data
from prefect.context import FlowRunContext
from prefect.runtime import flow_run

from flows.parameters import listed

_WORD_LISTS: dict[str, Any] = coolname.data.config
_FORM_WORDS = """Awesome Ergonomic Fantastic Generic Gorgeous Handcrafted Handmade Incredible Intelligent Licensed
    Practical Refined Rustic Sleek Small Tasty Unbranded"""


def run_name(flow: str) -> str:
    """The name that a person gave the run, or else one such as `fit SPX 2026-03-02 09:15 UTC`."""
    context = FlowRunContext.get()
    run = context.flow_run if context else None
    if run and run.deployment_id and not run.auto_scheduled and not is_generated(run.name):
        return run.name
    flow = "intraday" if flow_run.parameters.get("intraday_only") else flow
    symbols, start = (
        ", ".join(listed(flow_run.parameters.get("symbols"))),
        flow_run.scheduled_start_time.astimezone(UTC),
    )
    return " ".join(filter(None, [flow, symbols[:60], f"{start:%Y-%m-%d %H:%M} UTC"]))


def is_generated(name: str) -> bool:
    """Whether Prefect could have made the name up: its server as `brave-otter`, or its form as `Rustic-Poodle`."""
    adjectives, animals = map(_words, _WORD_LISTS["an"]["lists"])
    first, _, second = name.partition("-")
    return (first in adjectives and second in animals) or (
        first in _FORM_WORDS.split() and second[:1].isupper()
    )


def _words(name: str) -> set[str]:
    entry = _WORD_LISTS[name]
    return set(entry.get("words", ())).union(*map(_words, entry.get("lists", ())))
