"""Windows of equal length over one series, with the constants that the kernels need of each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volengine.model.process import MOTION, Process

DAILY_RHO = 0.9998
_VALUES_AT_ONCE = 2**16


@dataclass(frozen=True)
class Windows:
    """`data` has a process's columns, in the user's units. Each window is scaled by its own data alone.

    After those columns come a driver's lags as they stood before the row, which only a window's first row needs.
    """

    data: np.ndarray
    offsets: np.ndarray
    rows: int

    @classmethod
    def whole(cls, data: np.ndarray) -> "Windows":
        return cls(data, np.zeros(1, dtype=np.int64), len(data))

    def __len__(self) -> int:
        return len(self.offsets)

    def take(self, which: np.ndarray) -> "Windows":
        return Windows(self.data, self.offsets[which], self.rows)

    def chunks(self, column: int) -> Iterator[np.ndarray]:
        """The windows of one column as rows, a few at a time."""
        if len(self) == 1:
            yield self.data[None, self.offsets[0] : self.offsets[0] + self.rows, column]
            return
        sliding = np.lib.stride_tricks.sliding_window_view(self.data[:, column], self.rows)
        count = max(1, _VALUES_AT_ONCE // self.rows)
        for first in range(0, len(self), count):
            yield sliding[self.offsets[first : first + count]]

    def _each(self, column: int, statistic: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return np.concatenate([statistic(chunk) for chunk in self.chunks(column)])

    @cached_property
    def _of_returns(self) -> np.ndarray:
        return self._each(0, _summary).T

    @property
    def largest_shock(self) -> np.ndarray:
        """How many standard deviations the furthest return of each window lies from its mean."""
        return self._of_returns[2]

    def constants(self, process: Process) -> dict[str, np.ndarray]:
        spec, ones = process.spec, np.ones(len(self))
        constants = {"scale": self._of_returns[0], "sample_mean": self._of_returns[1]}
        constants["first_variance"] = (
            ones if isinstance(spec.start, str) else spec.start / constants["scale"] ** 2
        )
        constants["smoothing"] = ones * process.smoothing
        constants["rho"] = ones * (spec.rho or DAILY_RHO)
        constants["delay"] = ones * process.model.delay
        for column, name in enumerate(process.known, start=process.columns - len(process.known)):
            size = self._each(column, lambda x: np.sqrt((x * x).mean(axis=1)))
            constants[f"{name}_scale"] = size = np.where(size > 0, size, 1.0)
            constants[f"{name}_mean"] = self._each(column, lambda x: x.mean(axis=1)) / size
            # The likelihood does without these. A fit sets them for the regressors of the variance.
            constants |= {f"{name}_{part}": 0 * ones for part in MOTION} | {"lowest_level": -np.inf * ones}
            constants[f"{name}_base"] = constants[f"{name}_mean"]
        if process.model.driver_lags:
            size = self._each(process.driver.start, lambda x: x.std(axis=1))
            constants["driver_scale"] = size = np.where(size > 0, size, 1.0)
            constants["driver_mean"] = self._each(process.driver.start, lambda x: x.mean(axis=1)) / size
            for k, first in enumerate(self.data[self.offsets, process.columns :].T):
                constants[f"first_driver{k}"] = first / size
        return constants


def _summary(rows: np.ndarray) -> np.ndarray:
    """Each row's standard deviation, and its mean and its largest deviation in that unit."""
    mean = rows.sum(axis=1) / rows.shape[1]
    squares = np.square(rows - mean[:, None])
    scale = np.sqrt(squares.sum(axis=1) / rows.shape[1])
    unit = np.maximum(scale, 1e-300)
    return np.array([scale, mean / unit, np.sqrt(squares.max(axis=1)) / unit]).T
