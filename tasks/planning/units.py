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


class SeriesDigests:
    """Digests of stretches of a series, which depend on those rows alone."""

    def __init__(self, series: pl.DataFrame) -> None:
        self._columns = {
            column.name: column.to_physical().cast(pl.Float64).fill_null(float("nan")).to_numpy()
            for column in series.iter_columns()
        }
        self._known: dict[tuple[int, int, tuple[str, ...]], str] = {}

    def of(self, start: int, stop: int, columns: list[str] | None = None) -> str:
        asked = start, stop, tuple(sorted(columns or self._columns))
        if asked not in self._known:
            self._known[asked] = self._digest(*asked)
        return self._known[asked]

    def _digest(self, start: int, stop: int, columns: tuple[str, ...]) -> str:
        stretches = {name: self._columns[name][start:stop] for name in columns}
        # A column that has nothing in these rows counts as absent, so that attaching it later changes no key.
        present = {name: values for name, values in stretches.items() if (values == values).any()}
        return digest(*present, *(values.tobytes() for values in present.values()))


@dataclass
class Anchor:
    """A group's full search, on the window as it stood on an earlier day: see `anchors.py`."""

    key: str
    series: pl.DataFrame
    is_new: bool = False  # this job is the one to store it
    hills: pl.DataFrame | None = None  # if they are stored


@dataclass(frozen=True)
class FitUnit:
    key: str
    group: Group
    anchor: Anchor | None = None


class Span(NamedTuple):
    """The days `first` to `last` after a window's end, where 0 is the window's own last day."""

    first: int
    last: int


@dataclass(frozen=True)
class ForecastUnit:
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
    to_fit: list[FitUnit]
    # Fits made earlier, which forecasts or series need again.
    to_restore: list[FitUnit]
    forecasts: list[ForecastUnit]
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
        return sum(len(unit.group.specs) for unit in self.to_fit)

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
