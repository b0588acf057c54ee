"""The conditional mean: μ + premium·(h or σ) + Σ φᵢ·r_{t−i} + Σ θⱼ·e_{t−j}."""

from collections.abc import Sequence
from dataclasses import dataclass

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
        lagged = sum(p[name] * value for name, value in zip(self._weights(), state, strict=True))
        return p.get("mu", 0.0) + p.get("premium", 0.0) * risk + lagged

    def advance(self, state: Sequence[Value], outcome: Value, residual: Value) -> list[Value]:
        return [outcome, *state][: self.ar] + [residual, *state[self.ar :]][: self.ma]
