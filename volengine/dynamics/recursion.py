"""A process with its parameters set: it filters data and takes expectations.

States, and all that goes in or out here, are in the units of the standardised returns. An origin is all that a
forecast starts from: a state, followed by the values that wait in the model's queue, oldest first.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volengine.dynamics.kernels import kernels_for
from volengine.model.process import MOTION, Process, Step
from volengine.model.variance.base import Volatility
from volengine.numerics.quadrature import Rule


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
class Slopes:
    """In the optimiser's vector x, as [period, coordinate]."""

    log_variance: np.ndarray
    loglik: np.ndarray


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
        # A surprise is a + b·z + c·z², so three values of it and the moments of z give its mean square.
        (z, weights), volatility = self.rule, Volatility.from_variance(variance)
        down, a, up = (self.model.surprise(self.p, k * volatility.sigma, volatility) for k in (-1, 0, 1))
        b, c = (up - down) / 2, (up + down) / 2 - a
        m0, m1, m2, m3, m4 = weights @ np.vander(z, 5, increasing=True)
        return a * a * m0 + 2 * a * b * m1 + (b * b + 2 * a * c) * m2 + 2 * b * c * m3 + c * c * m4

    def variance(self, level: np.ndarray) -> np.ndarray:
        return self.model.volatility(self.p, level).variance

    def state_at(self, variance: float | np.ndarray) -> list[np.ndarray]:
        return self.process.initial_state(self.p, self.model.level(self.p, variance))

    def step(self, state: list[np.ndarray], z: float | np.ndarray, noise: float | np.ndarray = 0.0) -> Step:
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
        return (data[:, : self.process.columns] / self.process.column_scales(self.p))[None, :, :, None]

    def origin(self, first_state: np.ndarray) -> np.ndarray:
        """Before the first row, when the whole queue holds one value."""
        return np.concatenate([first_state, np.full(self.model.delay, first_state[self.process.queue or 0])])

    def filter(self, data: np.ndarray, origin: np.ndarray) -> Filtered:
        """Of data in the user's units."""
        size, slot = self.process.state_size, self.process.queue
        state, waiting = origin[:size], origin[size:]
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

    def slopes(self, data: np.ndarray) -> Slopes:
        inputs, outputs = self.inputs[None, :, None], 2 * len(self.process.names)
        series = self.kernels.sensitivity.run(inputs, self._standardised(data), outputs, 0)[0]
        return Slopes(series[0, :, : outputs // 2, 0], series[0, :, outputs // 2 :, 0])
