"""The returns that stand in for a paper's."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from data_lake.errors import UserError
from data_lake.market import read_returns

_SURELY_PERCENT = 0.2  # no index has a daily or monthly standard deviation of 20%


@dataclass(frozen=True)
class StandIn:
    """`rows` has `date` and `return`, in fractions."""

    name: str
    rows: pl.DataFrame
    frequency: str

    def between(self, first: date, last: date) -> "StandIn":
        return StandIn(self.name, self.rows.filter(pl.col("date").is_between(first, last)), self.frequency)

    def covering(self, first: date, last: date) -> tuple["StandIn", str]:
        """The paper's period; or everything, if the file has less than half of it. With a sentence saying which."""
        part = self.between(first, last)
        if len(part) and part.rows["date"][-1] - part.rows["date"][0] > (last - first) / 2:
            return part, f"The stand-in is {part}."
        return self, f"The stand-in is {self}, which misses most of the paper's years, so all of it is used."

    def require(self, *frequencies: str) -> "StandIn":
        if self.frequency not in frequencies:
            raise UserError(
                f"{self.name} is {self.frequency}; this paper needs {' or '.join(frequencies)} data."
            )
        return self

    @property
    def returns(self) -> np.ndarray:
        return self.rows["return"].to_numpy()

    def __len__(self) -> int:
        return len(self.rows)

    def __str__(self) -> str:
        dates = self.rows["date"]
        return f"{self.name}: {len(self):,} {self.frequency} returns from {dates[0]} to {dates[-1]}"


def read_stand_in(path: Path) -> StandIn:
    data = read_returns(path)
    if "date" not in data.rows.columns:
        raise UserError(
            f"{path} has no dates, which are needed to find the paper's period. Use a dated file."
        )
    unit = 100 if data.rows["return"].to_numpy().std() > _SURELY_PERCENT else 1
    return StandIn(path.name, data.rows.with_columns(pl.col("return") / unit), data.frequency)
