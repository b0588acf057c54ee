"""Messages about a run, for Prefect's logs and for a terminal that is watching."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from prefect import get_run_logger
from prefect.exceptions import MissingContextError
from prefect.runtime import deployment

TERMINAL = logging.getLogger("volengine.progress")
TERMINAL.propagate = False
TERMINAL.addHandler(logging.NullHandler())
TERMINAL.setLevel(logging.DEBUG)


def say(message: str) -> None:
    _log(logging.INFO, message)


def warn(message: str) -> None:
    _log(logging.WARNING, message)


def tick(message: str, share_done: float | None = None) -> None:
    """A passing status, which the next one replaces. With a share, it has a bar."""
    TERMINAL.debug("%s", message, extra={"share_done": share_done})


def summarise(lines: list[str], rows: Sequence[dict[str, str]] = ()) -> None:
    """The run's last words. Only a terminal shows the table; Prefect's UI has it as an artifact."""
    _log(logging.INFO, "\n".join(lines), rows=rows)


def note_for_service_log(message: str) -> None:
    """For the output of `volengine serve` or of a worker, where a deployment's run has no terminal of its own."""
    if deployment.id:
        print(f"{datetime.now():%Y-%m-%d %H:%M:%S} {deployment.name}: {message}", flush=True)


def _log(level: int, message: str, **extra: object) -> None:
    TERMINAL.log(level, "%s", message, extra=extra)
    with suppress(MissingContextError):
        get_run_logger().log(level, "%s", message)
