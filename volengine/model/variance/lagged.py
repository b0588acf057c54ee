"""The usual kind of variance model, which need only say what a shock does:

level_t = intercept + Σᵢ impactᵢ(shock_{t−i}) + Σⱼ βⱼ·level_{t−j}
"""

import math
from abc import abstractmethod

from volengine.model.parameters import Parameter, Point, Transform, in_units, lag_names, plus
from volengine.model.variance.base import LARGEST_BETA, Choices, Shock, State, VarianceModel, Volatility
from volengine.numerics.compiler.functions import log, sqrt
from volengine.numerics.compiler.graph import Value


class LaggedModel(VarianceModel):
    """It carries the coming level and, at higher orders, the parts of later levels that are already known."""

    has_orders = True

    def __init__(self, choices: Choices) -> None:
        super().__init__(choices)
        self.alphas, self.betas = lag_names("alpha", choices.p), lag_names("beta", choices.q)
        self.lags = max(choices.p, choices.q)
        self.carries = ("level", *(f"known{lag}" for lag in range(1, self.lags)))

    @abstractmethod
    def impact(self, p: Point, lag: int, shock: Shock) -> Value:
        """What a shock adds to the level `lag + 1` periods later."""

    def intercept(self, p: Point) -> Value:
        return p["omega"]

    def impacts(self, p: Point, shock: Shock) -> list[Value]:
        return [self.impact(p, lag, shock) for lag in range(self.choices.p)]

    def initial_state(self, p: Point, level: Value) -> list[Value]:
        if self.lags == 1:
            return [level]
        sigma = self.volatility(p, level).sigma
        # Shocks of ±σ have the right mean and variance, which is all that the quadratic models ask.
        up, down = (self.impacts(p, self.shock(p, level, sign * sigma)) for sign in (1, -1))
        return self._steady(p, level, [0.5 * (a + b) for a, b in zip(up, down, strict=True)])

    def advance(self, p: Point, state: State, shock: Shock, regressors: Value) -> list[Value]:
        return self._following(p, state, self.impacts(p, shock), regressors)

    def presample_terms(self, p: Point, shock: Shock) -> list[Value]:
        return self.impacts(p, shock)

    def presample_state(self, p: Point, level: Value, means: State, regressors: Value) -> list[Value]:
        return self._following(p, self._steady(p, level, means), means, regressors)

    def _steady(self, p: Point, level: Value, impacts: State) -> list[Value]:
        passed_on = self._passed_on(p, level, impacts)
        return [level, *(sum(passed_on[lag:]) for lag in range(1, self.lags))]

    def _following(self, p: Point, state: State, impacts: State, regressors: Value) -> list[Value]:
        known = [*state[1:], 0.0]
        known[0] = self.intercept(p) + regressors + known[0]
        return [a + b for a, b in zip(known, self._passed_on(p, state[0], impacts), strict=True)]

    def _passed_on(self, p: Point, level: Value, impacts: State) -> list[Value]:
        """What a period adds to each of the following levels."""
        betas = [p[name] for name in self.betas] + [0.0] * self.lags
        return [
            betas[lag] * level + (impacts[lag] if lag < len(impacts) else 0.0) for lag in range(self.lags)
        ]

    # Common parameters.

    def alpha_parameters(self, transform: Transform = in_units(0)) -> list[Parameter]:  # noqa: B008
        return [
            Parameter(name, 0.0, transform=transform, reported_bounds=(0.0, math.inf)) for name in self.alphas
        ]

    def beta_parameters(self) -> list[Parameter]:
        # Only their sum need stay below 1, and the first of several often exceeds it.
        upper = LARGEST_BETA if len(self.betas) == 1 else 2.0
        return [Parameter(name, 0.0, upper) for name in self.betas]

    def memory(self, p: Point) -> Value:
        return sum(p[name] for name in self.betas)


class LogVarianceModel(LaggedModel):
    """A model whose level is ln h."""

    linear_in: str | None = "log"
    level_is_log = True

    def level(self, p: Point, variance: Value) -> Value:
        return log(variance)

    def volatility(self, p: Point, level: Value) -> Volatility:
        return Volatility.from_log_sigma(0.5 * level)

    def level_power(self, p: Point) -> Value:
        return 0.0

    def news_size(self, p: Point, shock: Shock) -> Value:
        return sqrt(shock.z_squared)

    def intercept_parameter(self) -> Parameter:
        return Parameter("omega", transform=plus(lambda p: (1 - self.memory(p)) * 2 * log(p["scale"])))
