"""The conditional mean: μ + premium·(h or σ) + Σ φᵢ·r_{t−i} + Σ θⱼ·e_{t−j} + the period's weighted regressors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volengine.model.parameters import Parameter, Point, in_units, times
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
    """Its state is the returns back to the longest lag, then the last `ma` residuals, newest first."""

    form: str
    lags: tuple[int, ...]
    ma: int
    regressors: tuple[str, ...]

    @property
    def ar(self) -> int:
        return max(self.lags, default=0)

    def parameters(self) -> list[Parameter]:
        mu = Parameter("mu", transform=in_units(1))
        level = {
            "zero": [],
            "constant": [mu],
            "variance": [mu, Parameter("premium", transform=in_units(-1))],
            "volatility": [mu, Parameter("premium")],
        }

        def regressor(index: int, name: str) -> Parameter:
            return Parameter(
                f"mean_{name}", transform=times(lambda p: p["scale"] / p[f"mean{index}_scale"], True)
            )

        regressors = [regressor(index, name) for index, name in enumerate(self.regressors)]
        return level[self.form] + [Parameter(name) for name in self._weights()] + regressors

    def _weights(self) -> dict[str, int]:
        """Each with the place in the state of what it multiplies."""
        return {f"phi{lag}": lag - 1 for lag in self.lags} | {
            f"theta{j + 1}": self.ar + j for j in range(self.ma)
        }

    def initial(self, p: Point) -> list[Value]:
        """Presample returns stand at the sample mean, and presample residuals at 0."""
        return [0.0 if self.form == "zero" else p["sample_mean"]] * self.ar + [0.0] * self.ma

    def expect(
        self, p: Point, state: Sequence[Value], volatility: Volatility, regressors: Sequence[Value]
    ) -> Value:
        explained = sum(p[f"mean_{name}"] * x for name, x in zip(self.regressors, regressors, strict=True))
        risk = volatility.variance if self.form == "variance" else volatility.sigma
        return p.get("mu", 0.0) + p.get("premium", 0.0) * risk + self.from_lags(p, state) + explained

    def response(self, p: Point, periods: int) -> np.ndarray:
        """What a residual of 1 adds to the return of its own period, and of each later one."""
        state, effects = self.advance([0.0] * (self.ar + self.ma), 1.0, 1.0), np.zeros(periods)
        effects[0] = 1.0
        for period in range(1, periods if state else 0):
            effects[period] = self.from_lags(p, state)
            state = self.advance(state, effects[period], 0.0)
        return effects

    def from_lags(self, p: Point, state: Sequence[Value]) -> Value:
        return sum(p[name] * state[place] for name, place in self._weights().items())

    def advance(self, state: Sequence[Value], outcome: Value, residual: Value) -> list[Value]:
        return [outcome, *state][: self.ar] + [residual, *state[self.ar :]][: self.ma]
