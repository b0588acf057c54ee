"""GARCH-MIDAS (Engle, Ghysels and Sohn 2013), in Conrad and Kleen's (2020) form. The variance is gτ: a GJR of mean 1,
times a long-run part τ that follows a slow series, the driver.

    g' = (1 − α − γ/2 − β) + (α + γ·1[e < 0])·e²/τ + βg
    ln τ = m + θ·Σ φ_k·x_k,   φ_k ∝ (1 − k/(K + 1))^(w − 1),   k = 1 … K

x_k is the driver's k-th newest value. Forecasts hold it, and so τ, where it last stood. The coordinate `gamma` is
α + γ, and `beta` is a share of what keeps g's persistence below 1. That of `w` is about φ₂/φ₁, since the likelihood
is flat in w itself once the newest value has nearly all the weight.
"""

import math
from typing import ClassVar

import numpy as np

from volengine.model.parameters import Parameter, Point, Transform, plus, share_of, times
from volengine.model.variance.base import LARGEST_BETA, Choices, Guess, Shock, State, VarianceModel
from volengine.numerics.checks import check_count
from volengine.numerics.compiler.functions import exp, log, where
from volengine.numerics.compiler.graph import Value

_MOST_LAGS = 264
_STEEPEST = 7  # w stops where the second value has a thousandth of the newest one's weight


class Midas(VarianceModel):
    # The driver's average is carried only so that its many derivatives are taken once.
    carries = ("variance", "long_run", "average")
    defaults: ClassVar = {"lags": 12}
    linear_in = "variance"
    intercept_name = "m"
    no_long_run = "the long-run variance follows the driver, whose own future is not modelled"

    def __init__(self, choices: Choices) -> None:
        super().__init__(choices)
        self.driver_lags = self.own["lags"]
        check_count("lags", self.driver_lags, 2, _MOST_LAGS)

    def parameters(self) -> list[Parameter]:
        lags, largest = self.driver_lags, 1 + _STEEPEST * self.driver_lags
        ratio = Transform(lambda x, p: 1 - lags * log(x), lambda w, p: exp((1 - w) / lags))
        return [
            Parameter("alpha", 0.0, 0.99),
            Parameter("gamma", 0.0, 1.0, plus(lambda p: -p["alpha"]), lower_meaning="alpha + gamma = 0"),
            share_of("beta", self._most_beta, "beta = 0", "alpha + gamma/2 + beta = 1"),
            Parameter("m", transform=plus(lambda p: 2 * log(p["scale"]) - p["theta"] * p["driver_mean"])),
            Parameter("theta", transform=times(lambda p: 1 / p["driver_scale"], plain=True)),
            Parameter(
                "w",
                math.exp(-_STEEPEST),
                1.0,
                ratio,
                reported_bounds=(1.0, largest),
                lower_meaning=f"w = {largest}: only the driver's newest value counts",
                upper_meaning="w = 1: all lags of the driver count alike",
            ),
        ]

    def _most_beta(self, p: Point) -> Value:
        return LARGEST_BETA - 0.5 * (p["alpha"] + p["gamma"])

    def derive(self, p: Point) -> Point:
        beta, lags = p["beta"] * self._most_beta(p), self.driver_lags
        weights = [exp(-lags * math.log(1 - k / lags) * log(p["w"])) for k in range(lags)]
        total = sum(weights)
        shares = {f"phi{k}": weight / total for k, weight in enumerate(weights)}
        return p | shares | {"beta": beta, "floor": 1 - 0.5 * (p["alpha"] + p["gamma"]) - beta}

    def _long_run(self, p: Point, driver: State) -> list[Value]:
        """τ, and the weighted average that gives it."""
        terms = [p[f"phi{k}"] * x for k, x in enumerate(driver)]
        average = sum(
            sum(terms[first::4]) for first in range(4)
        )  # four short sums need not wait for each other
        return [exp(p["m"] + p["theta"] * (average - p["driver_mean"])), average]

    def initial_state(self, p: Point, level: Value) -> list[Value]:
        return [level, level, 0 * level]

    def first_state(self, p: Point, level: Value) -> list[Value]:
        tau, average = self._long_run(p, [p[f"first_driver{k}"] for k in range(self.driver_lags)])
        return [tau, tau, average]

    def advance(self, p: Point, state: State, shock: Shock, regressors: Value) -> list[Value]:
        variance, tau, average = state
        news = where(shock.e < 0, p["gamma"], p["alpha"]) * shock.e * shock.e
        following, average = self._long_run(p, shock.driver) if shock.driver else (tau, average)
        return [
            following * (p["floor"] + (news + p["beta"] * variance) / tau) + regressors,
            following,
            average,
        ]

    def own_persistence(self, p: Point) -> tuple[float, float | None]:
        """Of g."""
        persistence = 1 - p["floor"]
        return persistence, math.log(0.5) / math.log(persistence) if 0 < persistence < 1 else None

    def series(self, p: Point, state: State, shock: Shock) -> dict[str, np.ndarray]:
        return {"long_run_variance": state[1] * p["scale"] ** 2}

    def guess(self, guess: Guess) -> dict[str, float]:
        """Rival maxima differ in how far back the driver counts: the slower g is, the less."""
        news, tilt = min(max(guess.news, 0.05), 0.1), 0.5 + 0.3 * guess.tilt
        ratio = min(max(guess.decay / 0.02, 0.05), 0.97)
        short_run = {"alpha": news * (1 - tilt), "gamma": 2 * news * tilt, "beta": 0.975 - news}
        theta = math.copysign(0.1, guess.tilt - 0.5)
        return short_run | {"m": -theta, "theta": theta, "w": 1 - self.driver_lags * math.log(ratio)}
