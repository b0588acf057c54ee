"""How far the fitting has come and how long it has to go, for the terminal's bar and for Prefect's UI."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from prefect.artifacts import create_progress_artifact, update_progress_artifact

from tasks.run import progress

_SECONDS_BETWEEN_ARTIFACTS = 20


class Headway:
    """Work is counted in `Job.cost`. An asset that is not yet planned counts as the mean of those that are."""

    def __init__(self, assets: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._assets, self._clock = assets, clock
        self._costs: dict[str, int] = {}
        self._done: Counter[str] = Counter()
        self._began = self._shown = clock()
        self._artifact: Any = None

    def expect(self, symbol: str, cost: int) -> None:
        """`cost` is all that the asset still has to do, whether now or after the first results are out."""
        if not any(self._costs.values()):  # compiling, which comes before, says nothing of the pace
            self._began = self._shown = self._clock()
        self._costs[symbol] = self._done[symbol] + cost

    def advance(self, symbol: str, cost: int) -> None:
        self._done[symbol] += cost
        if not (done := self._done.total()):
            return
        share = done / (sum(self._costs.values()) * self._assets / len(self._costs))
        text = f"Fitting: {share:.0%} done"
        if share < 1:
            text += f", about {_duration((self._clock() - self._began) * (1 / share - 1))} left"
        progress.tick(text, share)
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
