"""A process with its parameters set: it filters data, draws paths and takes expectations.

States, and all that goes in or out here, are in the units of the standardised returns.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volengine.dynamics.kernels import PATH_LANES, kernels_for
from volengine.fitting.windows import column_scales
from volengine.model.process import Process, Step
from volengine.numerics.quadrature import Rule, expectation_rule

_STEPS_AT_ONCE = 2**17  # of all paths together: bounds the memory of a simulation


@dataclass(frozen=True)
class Filtered:
    mean: np.ndarray
    residuals: np.ndarray
    states: np.ndarray  # before each row, and after the last


@dataclass(frozen=True)
class Paths:
    """Each is [period, path]."""

    returns: np.ndarray
    variance: np.ndarray
    mean: np.ndarray
    log_measure: np.ndarray


class Dynamics:
    def __init__(self, process: Process, x: np.ndarray, constants: dict[str, float]) -> None:
        self.process, self.model, self.kernels = process, process.model, kernels_for(process)
        self.scale = constants["scale"]
        self.inputs = np.array([*x, *(constants[name] for name in process.constants)])
        self.p = self.model.derive(process.point(list(x), constants))

    def variance(self, level: np.ndarray) -> np.ndarray:
        return self.model.volatility(self.p, level).variance

    def state_at(self, variance: float | np.ndarray) -> list[np.ndarray]:
        return self.process.initial_state(self.p, self.model.level(self.p, variance))

    def step(self, state: list[np.ndarray], z: float | np.ndarray, noise: float = 0.0) -> Step:
        return self.process.generate(self.p, state, z, noise)

    @cached_property
    def rule(self) -> Rule:
        return expectation_rule(self.process.dist, self.p, self.model.kink(self.p))

    @property
    def has_finite_forecasts(self) -> bool:
        """Whether the tails of the shocks are thin enough for the variance to have an expectation."""
        dist, p = self.process.dist, self.p
        level_power, news_power = self.model.level_power(p), self.model.news_power(p)
        if level_power < 1e-3:
            return bool(news_power <= dist.tail_exponent(p))
        return bool(2 * news_power / level_power < dist.moment_limit(p))

    def _standardised(self, data: np.ndarray) -> np.ndarray:
        return (data / column_scales(self.process, self.p))[None, :, :, None]

    def filter(self, data: np.ndarray, state: np.ndarray) -> Filtered:
        """Of data in the user's units."""
        inputs = np.concatenate([self.inputs, state])[None, :, None]
        series = self.kernels.filter.run(inputs, self._standardised(data), 2 + len(state), 0)[0][0, :, :, 0]
        return Filtered(series[:, 0], series[:, 1], np.vstack([state, series[:, 2:]]))

    def sensitivities(self, data: np.ndarray) -> np.ndarray:
        """∂ ln h_t / ∂x, a row per period."""
        outputs = len(self.process.names)
        return self.kernels.sensitivity.run(self.inputs[None, :, None], self._standardised(data), outputs, 0)[
            0
        ][0, :, :, 0]

    def paths(self, state: np.ndarray, draws: Iterable[np.ndarray]) -> Iterator[Paths]:
        """Paths from one state, a stretch at a time. Each draw is [z or noise, period, path]."""
        running = [state[None, :, None]]
        for draw in draws:
            series = self._advance(running, 0, _in_lanes(draw))
            yield Paths(*series.transpose(2, 1, 0, 3).reshape(4, draw.shape[1], -1)[:, :, : draw.shape[2]])

    def mean_variances(self, states: np.ndarray, draws: Iterable[np.ndarray]) -> np.ndarray:
        """The average h over the same paths from each of states[origin], as [origin, period]."""
        running, parts = list(states[:, None, :, None]), []
        for draw in draws:
            data, count = _in_lanes(draw), draw.shape[2]
            shares = _in_lanes(np.full((1, 1, count), 1 / count))[:, 0, 0]
            each = (self._advance(running, origin, data)[:, :, 1] for origin in range(len(states)))
            parts.append([np.einsum("btl,bl->t", variance, shares) for variance in each])
        return np.hstack(parts)

    def _advance(self, running: list[np.ndarray], origin: int, data: np.ndarray) -> np.ndarray:
        """Simulates one stretch, and leaves the paths' new states in `running`."""
        fixed, size = len(self.inputs), self.process.state_size
        inputs = np.empty((len(data), fixed + size, PATH_LANES))
        inputs[:, :fixed], inputs[:, fixed:] = self.inputs[:, None], running[origin]
        series, running[origin] = self.kernels.simulate.run(inputs, data, 4, size)
        return series


def _in_lanes(draw: np.ndarray) -> np.ndarray:
    padded = np.pad(draw, ((0, 0), (0, 0), (0, -draw.shape[2] % PATH_LANES)))
    return padded.reshape(*draw.shape[:2], -1, PATH_LANES).transpose(2, 1, 0, 3).copy()


def stretches(periods: int, paths: int) -> Iterator[int]:
    """Lengths that add up to `periods`, each small enough to hold in memory for all paths."""
    longest = max(1, _STEPS_AT_ONCE // max(paths, PATH_LANES))
    return (min(longest, periods - done) for done in range(0, periods, longest))
