"""Integrated GARCH:  h' = ω + α·e² + (1 − α)·h.  With ω = 0 it is RiskMetrics' EWMA, whose decay is β = 1 − α."""

from typing import ClassVar

from volengine.model.parameters import Parameter, Point
from volengine.model.variance.base import VARIANCE_INTERCEPT, Guess, Shock, State, VarianceModel
from volengine.numerics.compiler.graph import Value

_ALPHA = Parameter("alpha", 0.0, 0.9999)


class Ewma(VarianceModel):
    complements: ClassVar = {"beta": "alpha"}
    linear_in = "variance"
    no_long_run = "shocks to the variance do not die out, so it has no long-run mean"

    def parameters(self) -> list[Parameter]:
        return [_ALPHA]

    def implied(self, p: Point) -> dict[str, Value]:
        return {"beta": 1 - p["alpha"], "omega": 0.0}

    def initial_state(self, p: Point, level: Value) -> list[Value]:
        return [level]

    def advance(self, p: Point, state: State, shock: Shock, regressors: Value) -> list[Value]:
        return [
            p.get("omega", 0.0) + regressors + p["alpha"] * shock.e * shock.e + (1 - p["alpha"]) * state[0]
        ]

    def guess(self, guess: Guess) -> dict[str, float]:
        return {"omega": guess.decay / 2, "alpha": guess.news + guess.decay / 2}


class Igarch(Ewma):
    nests = ("ewma",)

    def parameters(self) -> list[Parameter]:
        return [VARIANCE_INTERCEPT, _ALPHA]
