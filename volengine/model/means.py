"""The conditional mean: μ + premium·(h or σ) + Σ φᵢ·r_{t−i} + Σ θⱼ·e_{t−j}."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volengine.model.parameters import Parameter, Point, in_units
from volengine.model.variance.base import Volatility
from volengine.numerics.compiler.graph import Value

# Each form, and the forms it nests.
MEANS = {
    "zero": (),
    "constant": ("zero",),
    "variance": ("zero", "constant"),
    "volatility": ("zero", "constant"),
}


@dataclass(frozen=True)
class Mean:
    """Its state is the last `ar` returns, then the last `ma` residuals, newest first."""

    form: str
    ar: int
    ma: int

    def parameters(self) -> list[Parameter]:
        mu = Parameter("mu", transform=in_units(1))
        level = {
            "zero": [],
            "constant": [mu],
            "variance": [mu, Parameter("premium", transform=in_units(-1))],
            "volatility": [mu, Parameter("premium")],
        }
        return level[self.form] + [Parameter(name) for name in self._weights()]

    def _weights(self) -> list[str]:
        return [f"phi{i + 1}" for i in range(self.ar)] + [f"theta{j + 1}" for j in range(self.ma)]

    def initial(self, p: Point) -> list[Value]:
        """Presample returns stand at the sample mean, and presample residuals at 0."""
        return [0.0 if self.form == "zero" else p["sample_mean"]] * self.ar + [0.0] * self.ma

    def expect(self, p: Point, state: Sequence[Value], volatility: Volatility) -> Value:
        risk = volatility.variance if self.form == "variance" else volatility.sigma
        return p.get("mu", 0.0) + p.get("premium", 0.0) * risk + self.from_lags(p, state)

    def response(self, p: Point, periods: int) -> np.ndarray:
        """What a residual of 1 adds to the return of its own period, and of each later one."""
        state, effects = self.advance([0.0] * (self.ar + self.ma), 1.0, 1.0), np.zeros(periods)
        effects[0] = 1.0
        for period in range(1, periods if state else 0):
            effects[period] = self.from_lags(p, state)
            state = self.advance(state, effects[period], 0.0)
        return effects

    def from_lags(self, p: Point, state: Sequence[Value]) -> Value:
        return sum(p[name] * value for name, value in zip(self._weights(), state, strict=True))

    def advance(self, state: Sequence[Value], outcome: Value, residual: Value) -> list[Value]:
        return [outcome, *state][: self.ar] + [residual, *state[self.ar :]][: self.ma]
