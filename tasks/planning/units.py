"""What a worker is asked to do, and the keys under which its results are stored and found again."""

from dataclasses import dataclass, field
from importlib.metadata import version

import polars as pl

from data_lake.errors import UserError
from data_lake.storage.files import digest
from tasks.settings.models import Group
from volengine.version import ENGINE_VERSION, fingerprint

# The code that turns fits into rows determines the results as much as the engine does.
_ROW_MAKERS = fingerprint("../tasks/compute/*.py")
VERSION = f"{version('volengine')}+{ENGINE_VERSION}.{_ROW_MAKERS[:8]}"


def installed_version() -> str:
    return VERSION


def require_version(of_worker: str, of_run: str, worker: str = "a worker") -> None:
    """A run's keys would be false for rows made by other code."""
    if of_worker != of_run:
        raise UserError(
            f"On {worker}, volengine is {of_worker}, but this run has {of_run}. "
            "Install the same version on every worker."
        )


def unit_key(kind: str, *inputs: str) -> str:
    return f"{kind}-{digest(VERSION, *inputs)}"


class SeriesDigests:
    """Digests of stretches of a series, which depend on those rows alone."""

    def __init__(self, series: pl.DataFrame) -> None:
        self._columns = {
            column.name: column.to_physical().cast(pl.Float64).fill_null(float("nan")).to_numpy()
            for column in series.iter_columns()
        }

    def of(self, start: int, stop: int, columns: list[str] | None = None) -> str:
        stretches = {name: self._columns[name][start:stop] for name in sorted(columns or self._columns)}
        # A column that has nothing in these rows counts as absent, so that attaching it later changes no key.
        present = {name: values for name, values in stretches.items() if (values == values).any()}
        return digest(*present, *(values.tobytes() for values in present.values()))


@dataclass(frozen=True)
class FitUnit:
    key: str
    group: Group


@dataclass(frozen=True)
class ForecastUnit:
    """The forecasts made `first` to `last` periods after the window's end."""

    key: str
    first: int
    last: int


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
    # Fits made earlier, which forecasts or series need again, and their parameters by model.
    to_restore: list[FitUnit]
    forecasts: list[ForecastUnit]
    series_key: str | None
    raw_key: str | None
    stored_parameters: dict[str, dict[str, float]] = field(default_factory=dict)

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


@dataclass(frozen=True)
class Scoring:
    key: str
    symbol: str
    series: pl.DataFrame
    forecasts: pl.DataFrame
    version: str = VERSION
