"""Exact expected variances for models whose level is h, σ or ln h and follows a linear recursion.

The coefficients of that recursion are read off the model's own step by quadrature.
"""

from abc import ABC, abstractmethod
from collections import deque
from typing import cast

import numpy as np

from volengine.dynamics.recursion import Dynamics
from volengine.model.variance.lagged import LaggedModel


class ClosedForm(ABC):
    @abstractmethod
    def forecast(self, states: np.ndarray, horizon: int) -> np.ndarray:
        """E h from each origin, as [origin, period]."""

    @abstractmethod
    def long_run(self) -> float:
        """E h of the stationary process, where there is one."""


class LinearInVariance(ClosedForm):
    def __init__(self, dynamics: Dynamics) -> None:
        process, (z, weights) = dynamics.process, dynamics.rule
        self.dynamics = dynamics
        # The lags of the mean do not move the variance.
        self.moving = [*range(process.carried), *process.regressors(range(process.state_size))]
        probes = 1 + np.vstack([np.zeros(process.state_size), np.eye(process.state_size)[self.moving]])
        after = dynamics.step(list(probes.T[:, :, None]), z).state
        expected = np.array([(after[i] * weights).sum(axis=-1) for i in self.moving]) / weights.sum()
        self.slope = expected[:, 1:] - expected[:, :1]
        self.intercept = expected[:, 0] - self.slope.sum(axis=1)
        # What a unit of each regressor adds to the state, beyond its law of motion.
        self.effects = np.zeros((len(self.moving), 0))
        if count := len(process.known):
            pushed = process.generate(
                dynamics.p, list(probes[0]), 0.0, 0.0, list(np.eye(count, count + 1, 1))
            ).state
            moved = np.array([pushed[i] + np.zeros(count + 1) for i in self.moving])
            self.effects = moved[:, 1:] - moved[:, :1]

    def forecast(self, states: np.ndarray, horizon: int) -> np.ndarray:
        state, forecasts = states[:, self.moving], np.empty((len(states), horizon))
        process = self.dynamics.process
        queue = deque(states[:, process.state_size :].T)
        intercepts = self.intercept + self.dynamics.known_in(0, horizon) @ self.effects.T
        for period in range(horizon):
            forecasts[:, period] = state[:, 0]
            if process.queue is not None:
                state[:, process.queue] = queue.popleft()
            state = intercepts[period] + (state[:, None, :] * self.slope).sum(axis=2)
            if process.queue is not None:
                queue.append(state[:, process.queue].copy())
        return forecasts

    def long_run(self) -> float:
        if self.dynamics.model.delay:
            # A moving sum keeps any error for ever, so only states with a consistent past have a fixed point.
            at_one, at_two = (self.dynamics.expected_level(variance) for variance in (1.0, 2.0))
            return (2 * at_one - at_two) / (1 + at_one - at_two)
        return float(np.linalg.solve(np.eye(len(self.slope)) - self.slope, self.intercept)[0])


class LinearInMoments(ClosedForm):
    """The model itself gives the recursion, in which no coefficient is negative."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics

    def _expected(self, moments: np.ndarray) -> np.ndarray:
        return self.dynamics.model.expected_moments(self.dynamics.p, moments, self.dynamics.rule)

    def forecast(self, states: np.ndarray, horizon: int) -> np.ndarray:
        moments, forecasts = self.dynamics.model.moments(states), np.empty((len(states), horizon))
        for period in range(horizon):
            forecasts[:, period] = moments[:, 0]
            moments = self._expected(moments)
        return forecasts

    def long_run(self) -> float:
        """The fixed point is positive throughout only if the recursion is stable."""
        origin = self.dynamics.origin(np.array(self.dynamics.state_at(1.0)))
        size = self.dynamics.model.moments(origin[None]).shape[1]
        after = self._expected(np.vstack([np.zeros(size), np.eye(size)]))
        fixed = np.linalg.solve(np.eye(size) - (after[1:] - after[0]).T, after[0])
        return float(fixed[0]) if (fixed > 0).all() else np.inf


class LinearInSigma(ClosedForm):
    """σ' = ω + A(z)·σ, so E σ and E σ² follow a linear recursion together."""

    def __init__(self, dynamics: Dynamics) -> None:
        z, weights = dynamics.rule
        at_one, at_two = dynamics.step(dynamics.state_at(np.array([[1.0], [4.0]])), z).state[0]
        growth = at_two - at_one
        self.omega = cast(LaggedModel, dynamics.model).intercept(dynamics.p)
        self.first, self.second = weights @ growth, weights @ growth**2

    def forecast(self, states: np.ndarray, horizon: int) -> np.ndarray:
        sigma, forecasts = states[:, 0], np.empty((len(states), horizon))
        variance = sigma**2
        for period in range(horizon):
            forecasts[:, period] = variance
            variance = self.omega**2 + 2 * self.omega * self.first * sigma + self.second * variance
            sigma = self.omega + self.first * sigma
        return forecasts

    def long_run(self) -> float:
        return float(self.omega**2 * (1 + self.first) / ((1 - self.first) * (1 - self.second)))


class LinearInLog(ClosedForm):
    """ln h' = P·ln h + g(z) + s·noise, so E h is a product of moment generating functions of g."""

    def __init__(self, dynamics: Dynamics) -> None:
        z, self.weights = dynamics.rule
        # After the nodes come three probes at z = 0: a plain one, one with a level of 1 and one with a noise of 1.
        level, noise = np.eye(2, len(z) + 3, len(z) + 1)
        after = dynamics.step([level, *dynamics.state_at(1.0)[1:]], np.append(z, np.zeros(3)), noise).state[0]
        self.news, (self.persistence, self.noise) = after[:-3], after[-2:] - after[-3]

    def _cumulants(self, loadings: np.ndarray) -> np.ndarray:
        excess = np.expm1(np.outer(loadings, self.news)) @ self.weights
        return np.log1p(excess) + 0.5 * (loadings * self.noise) ** 2

    def forecast(self, states: np.ndarray, horizon: int) -> np.ndarray:
        loadings = self.persistence ** np.arange(horizon)
        pieces = (loadings[:-1][first : first + 1000] for first in range(0, horizon, 1000))
        accumulated = np.concatenate([[0.0], *map(self._cumulants, pieces)]).cumsum()
        return np.exp(np.outer(states[:, 0], loadings) + accumulated)

    def long_run(self) -> float:
        """Sixty terms of the infinite sum, and the midpoint integral for the slowly varying rest."""
        total = self._cumulants(self.persistence ** np.arange(60)).sum()
        if self.persistence > 0:
            loadings = self.persistence**59.5 * (_LEGENDRE[0] + 1) / 2
            total -= self._cumulants(loadings) / (_LEGENDRE[0] + 1) @ _LEGENDRE[1] / np.log(self.persistence)
        return float(np.exp(total))


_LEGENDRE = np.polynomial.legendre.leggauss(12)


def closed_form(dynamics: Dynamics) -> ClosedForm | None:
    process, linear_in = dynamics.process, dynamics.model.linear_in
    if linear_in == "variance":
        # A regressor of either sign brings in a floor, which is not linear.
        return None if dynamics.p.get("signed") else LinearInVariance(dynamics)
    if linear_in == "moments":
        return LinearInMoments(dynamics) if dynamics.has_finite_forecasts and not process.spec.exog else None
    is_first_order = isinstance(dynamics.model, LaggedModel) and process.carried == 1
    if not is_first_order or process.spec.exog or not dynamics.has_finite_forecasts or linear_in is None:
        return None
    return LinearInSigma(dynamics) if linear_in == "sigma" else LinearInLog(dynamics)
