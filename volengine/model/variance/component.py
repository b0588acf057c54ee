"""Engle and Lee's (1999) component GARCH: the variance h returns quickly to a long-run part q, which moves slowly.

    q' = ω + ρq + φ(e² − h)
    h' = q' + α(e² − q) + β(h − q)

The asymmetric variant adds γ(e²·1[e < 0] − q/2) to h'. Their conditions for a positive variance are
α + γ/2 + β ≤ ρ and φ ≤ β, so the coordinates `beta` and `phi` are shares of the most that each may be.
"""

import math

import numpy as np

from volengine.model.parameters import Parameter, Point, plus, share_of
from volengine.model.variance.base import LARGEST_BETA, VARIANCE_INTERCEPT, Guess, Shock, State, VarianceModel
from volengine.numerics.compiler.functions import maximum, where
from volengine.numerics.compiler.graph import Value


class Component(VarianceModel):
    carries = ("variance", "long_run")
    linear_in = "variance"

    def news_parameters(self) -> list[Parameter]:
        return [Parameter("alpha", 0.0, 1.0)]

    def parameters(self) -> list[Parameter]:
        beta = share_of("beta", self._most_beta, "beta = 0", "the two components decay alike")
        phi = share_of(
            "phi", lambda p: maximum(p["beta"] * self._most_beta(p), 1e-12), "phi = 0", "phi = beta"
        )
        return [VARIANCE_INTERCEPT, *self.news_parameters(), beta, Parameter("rho", 0.0, LARGEST_BETA), phi]

    def _news(self, p: Point) -> Value:
        """The mean weight of a shock. The coordinate `gamma` is that of bad news, α + γ."""
        return 0.5 * (p["alpha"] + p["gamma"]) if "gamma" in p else p["alpha"]

    def _most_beta(self, p: Point) -> Value:
        return maximum(p["rho"] - self._news(p), 1e-12)

    def derive(self, p: Point) -> Point:
        beta = p["beta"] * self._most_beta(p)
        return p | {"beta": beta, "phi": p["phi"] * beta}

    def initial_state(self, p: Point, level: Value) -> list[Value]:
        return [level, level]

    def advance(self, p: Point, state: State, shock: Shock, regressors: Value) -> list[Value]:
        (h, q), square = state, shock.e * shock.e
        long_run = p["omega"] + p["rho"] * q + p["phi"] * (square - h)
        weight = where(shock.e < 0, p["gamma"], p["alpha"]) if "gamma" in p else p["alpha"]
        return [long_run + regressors + weight * square - self._news(p) * q + p["beta"] * (h - q), long_run]

    def series(self, p: Point, state: State, shock: Shock) -> dict[str, np.ndarray]:
        return {"long_run_variance": state[1] * p["scale"] ** 2}

    def guess(self, guess: Guess) -> dict[str, float]:
        slow = min(guess.decay / 5, 0.02)
        rho, tilt = 1 - slow, guess.tilt * isinstance(self, AsymmetricComponent)
        beta = guess.memory * math.exp(-guess.news / 2)
        shape = {"alpha": guess.news * (1 - tilt), "gamma": 2 * guess.news * tilt, "beta": beta}
        return shape | {"omega": slow, "rho": rho, "phi": min(0.025 * guess.news_power / 1.5, 0.9 * beta)}


class AsymmetricComponent(Component):
    nests = ("component",)

    def news_parameters(self) -> list[Parameter]:
        gamma = Parameter("gamma", 0.0, 1.0, plus(lambda p: -p["alpha"]), lower_meaning="alpha + gamma = 0")
        return [*super().news_parameters(), gamma]
