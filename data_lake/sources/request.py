"""What a source is asked for, what it gives back, and how it is tried again."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TypeVar

from tenacity import RetryCallState, Retrying, retry_if_exception, stop_after_attempt, wait_chain, wait_fixed

from data_lake.sources.locations import SourceDownError

TIMEOUT = 20.0
PAUSES = (1.0, 3.0, 9.0)
LONGEST_PAUSE = 60.0

T = TypeVar("T")
# A host that is out of reach costs one round of retries in a run, not one for each asset.
_given_up: dict[tuple[str, str], str] = {}


@dataclass(frozen=True)
class Request:
    """`since` is a little before the end of what is stored; a source may send more than is asked.

    `gaps` are earlier days that are missing or incomplete, for a source that may have them by now.
    """

    folder: Path
    since: date | None = None
    wants_bars: bool = False
    run_id: str | None = None
    gaps: tuple[date, ...] = ()

    def start(self, oldest: date) -> date:
        """The first day to ask of a source that keeps nothing from before `oldest`."""
        if self.since is None:
            return oldest
        return min([max(self.since, oldest), *(day for day in self.gaps if day >= oldest)])

    def covers(self, other: "Request") -> bool:
        if self.since is None or other.since is None:
            return self.since is None
        earlier_gaps = {day for day in other.gaps if day < self.since}
        return self.since <= other.since and earlier_gaps <= set(self.gaps)


@dataclass(frozen=True)
class Document:
    """A file to read. `name` holds no keys. `split` is the day of the newest split that it is restated for."""

    path: Path
    name: str
    options: dict[str, str] = field(default_factory=dict)
    split: date | None = None


class TransientError(Exception):
    """Worth another try, after `wait` seconds if the server says so."""

    def __init__(self, cause: str, wait: float = 0.0, affects_host: bool = True) -> None:
        super().__init__(cause)
        self.wait, self.affects_host = wait, affects_host


def patiently(attempt: Callable[[], T], host: str, run_id: str | None) -> T:
    """Try again after each of `PAUSES`, for as long as the attempt raises `TransientError`."""
    if run_id and (cause := _given_up.get((run_id, host))):
        raise SourceDownError(f"{cause} earlier in this run")
    retrying = Retrying(
        retry=retry_if_exception(
            lambda error: isinstance(error, TransientError) and error.wait <= LONGEST_PAUSE
        ),
        stop=stop_after_attempt(len(PAUSES) + 1),
        wait=_pause,
        sleep=time.sleep,
        reraise=True,
    )
    try:
        return retrying(attempt)
    except TransientError as error:
        if run_id and error.affects_host:
            _given_up[run_id, host] = str(error)
        raise SourceDownError(str(error)) from None


def _pause(state: RetryCallState) -> float:
    """Our own next pause, or the one that the server asks for if that is longer."""
    error = state.outcome.exception() if state.outcome else None
    asked = error.wait if isinstance(error, TransientError) else 0.0
    return max(asked, wait_chain(*map(wait_fixed, PAUSES))(state))
