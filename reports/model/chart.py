"""A chart: series over one shared x."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np


@dataclass(frozen=True, eq=False)
class Series:
    """`y` has a value for each x, or NaN."""

    name: str
    y: np.ndarray
    colour: str
    mark: Literal["line", "dots", "bars"] = "line"
    dash: Sequence[float] = ()
    width: float = 1.4


@dataclass(frozen=True, eq=False)
class Chart:
    """`x` ascends. If it holds dates, the HTML lets the reader zoom."""

    title: str
    x: np.ndarray
    series: Sequence[Series]
    unit: str = ""
    decimals: int = 2
    x_title: str = ""
    x_unit: str = ""
    x_ticks: Sequence[tuple[float, str]] = ()
    x_names: Sequence[str] = ()  # what to call each x on hover, if not by its value
    rules: Sequence[float] = ()  # horizontal reference lines, always in view
    is_low: bool = False

    @property
    def is_dated(self) -> bool:
        return self.x.dtype.kind == "M"

    @cached_property
    def positions(self) -> np.ndarray:
        """`x` as numbers; dates are days since 1970."""
        return (self.x.astype("datetime64[D]").astype(int) if self.is_dated else self.x).astype(float)

    @cached_property
    def drawn(self) -> list[Series]:
        return [series for series in self.series if np.isfinite(series.y).any()]
