"""What a worker is asked to do, and the check that it runs the same code as the run."""

from dataclasses import dataclass, field
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import polars as pl

from data_lake.errors import UserError
from data_lake.storage.files import digest
from tasks.settings.models import Group

_WORKERS_RUN = ("volengine", "data_lake.tables", "tasks.compute", "tasks.planning")


def _source_digest() -> str:
    """Of the packages as they are imported, which need not be from one folder."""
    folders = (Path(import_module(package).__path__[0]) for package in _WORKERS_RUN)
    in_order = (path for folder in folders for path in sorted(folder.rglob("*.py"), key=Path.as_posix))
    return digest(*(path.read_bytes().replace(b"\r", b"") for path in in_order))[:12]


# Tells one install from another. It is part of no key.
VERSION = f"{version('volengine')}+{_source_digest()}"


def installed_version() -> str:
    return VERSION


def require_version(of_worker: str, of_run: str, worker: str = "a worker") -> None:
    """A run's keys would be false for rows made by other code."""
    if of_worker != of_run:
        raise UserError(
            f"On {worker}, volengine is {of_worker}, but this run has {of_run}. "
            "Install the same version on every worker."
        )


@dataclass
class WarmStart:
    """The full search whose local optima a group's fits start from: see `warm_starts.py`."""

    key: str
    series: pl.DataFrame  # the window as it stood on the day of that search
    is_new: bool = False  # this job is the one to store the optima
    local_optima: pl.DataFrame | None = None  # if they are stored


@dataclass(frozen=True)
class PlannedFit:
    key: str
    group: Group
    warm_start: WarmStart | None = None


class Span(NamedTuple):
    """The days `first` to `last` after a window's end, where 0 is the window's own last day."""

    first: int
    last: int


@dataclass(frozen=True)
class PlannedForecast:
    """The forecasts made during a span by a group's models, by the baselines or by the combination."""

    key: str
    span: Span
    models: tuple[str, ...]


@dataclass
class Job:
    """Everything still to be done for one window. `series` is the window followed by any later rows needed."""

    series: pl.DataFrame
    size: int
    frequency: str
    is_moving: bool
    horizons: list[int]
    bootstrap: int
    to_fit: list[PlannedFit]
    # Fits made earlier, which forecasts or series need again.
    to_restore: list[PlannedFit]
    forecasts: list[PlannedForecast]
    series_key: str | None
    raw_key: str | None
    # The keys of forecasts made earlier, which a new combination averages.
    to_combine: list[str] = field(default_factory=list)
    # What the store holds of `to_restore`, by model, and of `to_combine`.
    stored_parameters: dict[str, dict[str, float]] = field(default_factory=dict)
    stored_forecasts: pl.DataFrame | None = None
    # `return` and `realized` before the window, for HAR.
    earlier: pl.DataFrame | None = None

    @property
    def fits(self) -> int:
        return sum(len(fit.group.specs) for fit in self.to_fit)

    @property
    def cost(self) -> int:
        """Roughly proportional to the time it takes."""
        return self.size * self.fits * (1 + self.bootstrap) + self.size


@dataclass(frozen=True)
class FitBatch:
    symbol: str
    jobs: list[Job]
    version: str = VERSION

    @property
    def cost(self) -> int:
        return sum(job.cost for job in self.jobs)


@dataclass(frozen=True)
class Scoring:
    key: str
    symbol: str
    series: pl.DataFrame
    forecasts: pl.DataFrame
    # For each model that reads another series, the dates on which it should have made a forecast.
    due: dict[str, pl.Series] = field(default_factory=dict)
    # The outlook's rows: `date`, `horizon`, `cumulative_variance` and the risk columns.
    outlook: pl.DataFrame | None = None
    version: str = VERSION
