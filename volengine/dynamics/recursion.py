"""A process with its parameters set: it filters data, draws paths and takes expectations.

States, and all that goes in or out here, are in the units of the standardised returns. An origin is all that a
forecast starts from: a state, followed by the values that wait in the model's queue, oldest first.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from volengine.dynamics.kernels import PATH_LANES, kernels_for
from volengine.model.process import MOTION, Process, Step
from volengine.model.variance.base import Volatility
from volengine.numerics.quadrature import Rule

_STEPS_AT_ONCE = 2**17  # of all paths together: bounds the memory of a simulation


@dataclass(frozen=True)
class Filtered:
    mean: np.ndarray
    residuals: np.ndarray
    states: np.ndarray  # before each row, and after the last
    queues: np.ndarray  # likewise; without columns if the model has no delay

    def origins(self, first: int = 0) -> np.ndarray:
        return np.hstack([self.states[first:], self.queues[first:]])

    def spread(self, traded: np.ndarray, unchanged: float) -> "Filtered":
        """With rows added for the periods without trading, through which the state waits."""
        mean, residuals = np.full(len(traded), unchanged), np.zeros(len(traded))
        mean[traded], residuals[traded] = self.mean, self.residuals
        done = np.append(0, traded.cumsum())
        return Filtered(mean, residuals, self.states[done], self.queues[done])


@dataclass(frozen=True)
class Paths:
    """Each is [period, path]."""

    returns: np.ndarray
    variance: np.ndarray
    mean: np.ndarray
    residuals: np.ndarray


class Dynamics:
    def __init__(
        self, process: Process, x: np.ndarray, constants: dict[str, float], known: np.ndarray | None = None
    ) -> None:
        self.x, self.constants = x, constants
        self.known = (
            known  # [period, regressor]: the values that regressors will have, or 0 where they are forecast
        )
        self.process, self.model, self.kernels = process, process.model, kernels_for(process)
        self.scale = constants["scale"]
        self.inputs = np.array([*x, *(constants[name] for name in process.constants)])
        self.p = self.model.derive(process.point(list(x), constants))

    def knowing(self, future: Mapping[str, np.ndarray]) -> "Dynamics":
        """With regressors' values on the periods ahead, in the user's units and by their names in `process.known`."""
        names, constants = self.process.known, dict(self.constants)
        known = np.zeros((max(map(len, future.values())), len(names)))
        for name, values in future.items():
            known[:, names.index(name)] = values / constants[f"{name}_scale"]
            constants |= {f"{name}_{part}": 0.0 for part in MOTION}
        is_signed = constants.get("signed") or (known[:, len(self.process.spec.mean_exog) :] < 0).any()
        return Dynamics(self.process, self.x, constants | {"signed": float(is_signed)}, known)

    def known_in(self, first: int, periods: int) -> np.ndarray:
        shape = (periods, len(self.process.known))
        return np.zeros(shape) if self.known is None else self.known[first : first + periods]

    def surprise_variance(self, variance: np.ndarray) -> np.ndarray:
        """The variance of the unexpected return, given that of the residual."""
        if not self.model.has_feedback:
            return variance
        z, weights = self.rule
        volatility = Volatility.from_variance(variance[..., None])
        return self.model.surprise(self.p, z * volatility.sigma, volatility) ** 2 @ weights

    def variance(self, level: np.ndarray) -> np.ndarray:
        return self.model.volatility(self.p, level).variance

    def state_at(self, variance: float | np.ndarray) -> list[np.ndarray]:
        return self.process.initial_state(self.p, self.model.level(self.p, variance))

    def step(self, state: list[np.ndarray], z: float | np.ndarray, noise: float = 0.0) -> Step:
        return self.process.generate(self.p, state, z, noise)

    def expected_level(self, variance: float) -> float:
        """The next period's, when the past was all at this variance."""
        z, weights = self.rule
        return float(weights @ self.step(self.state_at(variance), z).state[0] / weights.sum())

    @cached_property
    def rule(self) -> Rule:
        return self.process.dist.expectation_rule(self.p, self.model.kink(self.p))

    @property
    def has_finite_forecasts(self) -> bool:
        """Whether the tails of the shocks are thin enough for the variance to have an expectation."""
        dist, p = self.process.dist, self.p
        level_power, news_power = self.model.level_power(p), self.model.news_power(p)
        if level_power < 1e-3:
            return bool(news_power <= dist.tail_exponent(p))
        return bool(2 * (1 + self.model.needs_kurtosis) * news_power / level_power < dist.moment_limit(p))

    def _standardised(self, data: np.ndarray) -> np.ndarray:
        return (data / self.process.column_scales(self.p))[None, :, :, None]

    def origin(self, first_state: np.ndarray) -> np.ndarray:
        """Before the first row, when the whole queue holds one value."""
        return np.concatenate([first_state, np.full(self.model.delay, first_state[self.process.queue or 0])])

    def filter(self, data: np.ndarray, origin: np.ndarray) -> Filtered:
        """Of data in the user's units."""
        (state, waiting), slot = np.split(origin, [self.process.state_size]), self.process.queue
        inputs, columns = np.concatenate([self.inputs, state])[None, :, None], self._standardised(data)
        if slot is not None:
            columns = np.concatenate([columns, np.resize(waiting, (1, len(data), 1, 1))], axis=2)
        series = self.kernels.filter.run(inputs, columns, 2 + len(state), 0)[0][0, :, :, 0]
        states = np.vstack([state, series[:, 2:]])
        queues = states[:, :0]
        if slot is not None:
            queued = np.concatenate([waiting, states[1:, slot]])
            queues = np.lib.stride_tricks.sliding_window_view(queued, len(waiting))
            states[:, slot] = queues[:, 0]
        return Filtered(series[:, 0], series[:, 1], states, queues)

    def sensitivities(self, data: np.ndarray) -> np.ndarray:
        """∂ ln h_t / ∂x, a row per period."""
        return self._slopes(data)[0]

    def scores(self, data: np.ndarray) -> np.ndarray:
        """The slope in x of each period's log-likelihood, a row per period."""
        return self._slopes(data)[1]

    def _slopes(self, data: np.ndarray) -> list[np.ndarray]:
        inputs, outputs = self.inputs[None, :, None], 2 * len(self.process.names)
        series = self.kernels.sensitivity.run(inputs, self._standardised(data), outputs, 0)[0]
        return np.hsplit(series[0, :, :, 0], 2)

    def paths(self, origin: np.ndarray, draws: Iterable[np.ndarray]) -> Iterator[Paths]:
        """Paths from one origin, a stretch at a time. Each draw is [z or noise, period, path]."""
        simulation = _Simulation(self, origin)
        for draw in draws:
            series = simulation.advance(_in_lanes(draw))
            yield Paths(*series.transpose(2, 1, 0, 3).reshape(4, draw.shape[1], -1)[:, :, : draw.shape[2]])

    def mean_variances(self, origins: np.ndarray, draws: Iterable[np.ndarray]) -> np.ndarray:
        """The average h over the same paths from each origin, as [origin, period]."""
        simulations, parts = [_Simulation(self, origin) for origin in origins], []
        for draw in draws:
            data, count = _in_lanes(draw), draw.shape[2]
            shares = _in_lanes(np.full((1, 1, count), 1 / count))[:, 0, 0]
            parts.append(
                [np.einsum("btl,bl->t", each.advance(data)[:, :, 1], shares) for each in simulations]
            )
        return np.hstack(parts)


class _Simulation:
    """Paths under way from one origin."""

    def __init__(self, dynamics: Dynamics, origin: np.ndarray) -> None:
        self.dynamics, size = dynamics, dynamics.process.state_size
        self.period, self.state = 0, origin[None, :size, None]
        self.queue = deque(origin[size:], maxlen=dynamics.model.delay)

    def advance(self, draws: np.ndarray) -> np.ndarray:
        """Simulates one stretch. Draws and the series returned are [block, period, column, lane]."""
        dynamics, (blocks, periods) = self.dynamics, draws.shape[:2]
        fixed, size = len(dynamics.inputs), dynamics.process.state_size
        inputs = np.empty((blocks, fixed + size, PATH_LANES))
        inputs[:, :fixed], inputs[:, fixed:] = dynamics.inputs[:, None], self.state
        if dynamics.process.known:
            known = dynamics.known_in(self.period, periods)[None, :, :, None]
            draws = np.concatenate([draws, known + np.zeros((blocks, 1, 1, PATH_LANES))], axis=2)
        self.period += periods
        if self.queue:
            draws = np.pad(draws, ((0, 0), (0, 0), (0, 1), (0, 0)))
            for period, waiting in enumerate(islice(self.queue, periods)):
                draws[:, period, -1] = waiting
        series, self.state = dynamics.kernels.simulate.run(inputs, draws, 4 + bool(self.queue), size)
        if self.queue:
            self.queue.extend(series[:, :, 4].swapaxes(0, 1).copy())
        return series[:, :, :4]


def _in_lanes(draw: np.ndarray) -> np.ndarray:
    padded = np.pad(draw, ((0, 0), (0, 0), (0, -draw.shape[2] % PATH_LANES)))
    return padded.reshape(*draw.shape[:2], -1, PATH_LANES).transpose(2, 1, 0, 3).copy()


def stretches(periods: int, paths: int) -> Iterator[int]:
    """Lengths that add up to `periods`, each small enough to hold in memory for all paths."""
    longest = max(1, _STEPS_AT_ONCE // max(paths, PATH_LANES))
    return (min(longest, periods - done) for done in range(0, periods, longest))
