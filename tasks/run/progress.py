"""A run's messages and its progress bar, for Prefect's UI and for a terminal that is watching."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

from prefect import get_run_logger
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.exceptions import MissingContextError
from prefect.runtime import deployment

TERMINAL = logging.getLogger("volengine.progress")
TERMINAL.propagate = False
TERMINAL.addHandler(logging.NullHandler())
TERMINAL.setLevel(logging.DEBUG)
_SECONDS_BETWEEN_ARTIFACTS = 20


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


class ProgressBar:
    """Work is counted in `Job.cost`. An asset that is not yet planned counts as the mean of those that are."""

    def __init__(self, assets: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._assets, self._clock, self._guard = assets, clock, threading.Lock()
        self._costs: dict[str, int] = {}
        self._done: Counter[str] = Counter()
        self._began = self._shown = clock()
        self._artifact: Any = None

    def expect(self, symbol: str, cost: int) -> None:
        """`cost` is all that the asset still has to do, whether now or after the first results are out."""
        with self._guard:
            if not any(self._costs.values()):  # compiling, which comes before, says nothing of the pace
                self._began = self._shown = self._clock()
            self._costs[symbol] = self._done[symbol] + cost

    def advance(self, symbol: str, cost: int) -> None:
        with self._guard:
            self._done[symbol] += cost
            if done := self._done.total():
                self._show(done / (sum(self._costs.values()) * self._assets / len(self._costs)))

    def _show(self, share: float) -> None:
        text = f"Fitting: {share:.0%} done"
        if share < 1:
            text += f", about {_duration((self._clock() - self._began) * (1 / share - 1))} left"
        tick(text, share)
        if self._clock() - self._shown > _SECONDS_BETWEEN_ARTIFACTS or (self._artifact and share >= 1):
            self._shown = self._clock()
            if self._artifact:
                update_progress_artifact(self._artifact, 100 * share, text)
            else:
                self._artifact = create_progress_artifact(100 * share, description=text)


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(5, 5 * round(seconds / 5))} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"
