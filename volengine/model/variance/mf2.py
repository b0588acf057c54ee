"""Conrad and Engle's (2025) MF2-GARCH. The variance is hτ: a GJR of mean 1, times a long-run part τ that follows
how wrong the GJR has been over the last m periods.

    h' = (1 − α − γ/2 − β) + (α + γ·1[e < 0])·e²/τ + βh
    τ' = λ₀ + λ₁·(the mean of e²/h over the last m periods) + λ₂τ

The coordinate `gamma` is α + γ. `beta` and `lambda2` are shares of what keeps each part's persistence below 1.
"""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from volengine.model.parameters import Parameter, Point, plus, share_of
from volengine.model.variance.base import (
    LARGEST_BETA,
    VARIANCE_INTERCEPT,
    Choices,
    Guess,
    Shock,
    State,
    VarianceModel,
)
from volengine.numerics.checks import check_count
from volengine.numerics.compiler.functions import maximum, where
from volengine.numerics.compiler.graph import Value
from volengine.numerics.quadrature import Rule

_LONGEST_WINDOW = 1000


class Mf2(VarianceModel):
    carries = ("variance", "short_run", "long_run", "window_total", "oldest")
    defaults: ClassVar = {"m": 63}
    candidates: ClassVar = {"m": (10, 21, 42, 63, 84, 126, 189, 252)}
    linear_in = "moments"
    intercept_name = "lambda0"
    needs_kurtosis = True

    def __init__(self, choices: Choices) -> None:
        super().__init__(choices)
        self.delay = self.own["m"]
        check_count("m", self.delay, 1, _LONGEST_WINDOW)

    def kernel_variant(self) -> str:
        return ""  # m reaches the kernels as the constant `delay`

    def parameters(self) -> list[Parameter]:
        return [
            Parameter("alpha", 0.0, 0.99),
            Parameter("gamma", 0.0, 1.0, plus(lambda p: -p["alpha"]), lower_meaning="alpha + gamma = 0"),
            share_of("beta", self._most_beta, "beta = 0", "alpha + gamma/2 + beta = 1"),
            replace(VARIANCE_INTERCEPT, name="lambda0", lower_meaning="lambda0 = 0"),
            Parameter("lambda1", 0.0, 0.999),
            share_of("lambda2", self._most_lambda2, "lambda2 = 0", "lambda1 + lambda2 = 1"),
        ]

    def _most_beta(self, p: Point) -> Value:
        return LARGEST_BETA - 0.5 * (p["alpha"] + p["gamma"])

    def _most_lambda2(self, p: Point) -> Value:
        return LARGEST_BETA - p["lambda1"]

    def derive(self, p: Point) -> Point:
        beta, lambda2 = p["beta"] * self._most_beta(p), p["lambda2"] * self._most_lambda2(p)
        return p | {"beta": beta, "lambda2": lambda2, "floor": 1 - 0.5 * (p["alpha"] + p["gamma"]) - beta}

    def initial_state(self, p: Point, level: Value) -> list[Value]:
        return [level, 1.0 + 0 * level, level, p["delay"] * level, level]

    def _news_weight(self, p: Point, e: Value) -> Value:
        return where(e < 0, p["gamma"], p["alpha"])

    def advance(self, p: Point, state: State, shock: Shock, regressors: Value) -> list[Value]:
        _, h, tau, total, oldest = state
        square = shock.e * shock.e
        newest = square / h
        total = total + newest - oldest
        h = p["floor"] + self._news_weight(p, shock.e) * square / tau + p["beta"] * h
        tau = p["lambda0"] + p["lambda1"] / p["delay"] * total + p["lambda2"] * tau
        if self.choices.has_regressors:
            tau = maximum(tau + regressors, 1e-3 * tau)
        return [h * tau, h, tau, total, newest]

    def moments(self, origins: np.ndarray) -> np.ndarray:
        """hτ, τ, h, the window's terms, and h times each of them."""
        h, window = origins[:, 1:2], origins[:, -self.delay :]
        return np.hstack([origins[:, [0, 2, 1]], window, h * window])

    def expected_moments(self, p: Point, moments: np.ndarray, rule: Rule) -> np.ndarray:
        """One shock moves both h and τ, so the kurtosis of the shocks enters."""
        (z, weights), m = rule, self.delay
        growth = self._news_weight(p, z) * z * z + p["beta"]
        plain, joint = weights @ growth, weights @ (growth * z * z)
        both, tau, h, window, weighted = np.split(moments, [1, 2, 3, 3 + m], axis=1)
        window = np.hstack([window[:, 1:], tau])
        tau = p["lambda0"] + p["lambda1"] * window.mean(axis=1, keepdims=True) + p["lambda2"] * tau
        # The same step, with every term multiplied by h' less its floor.
        weighted = np.hstack([plain * weighted[:, 1:], joint * both])
        both = plain * (p["lambda0"] * h + p["lambda2"] * both) + p["lambda1"] * weighted.mean(
            axis=1, keepdims=True
        )
        floor = p["floor"]
        return np.hstack([floor * tau + both, tau, floor + plain * h, window, floor * window + weighted])

    def own_persistence(self, p: Point) -> tuple[float, float | None]:
        """Of the slower part. The window delays τ's feedback by m/2 periods, which lengthens its half-life."""
        short_run, long_run = 1 - p["floor"], p["lambda1"] + p["lambda2"]
        if long_run < short_run or not 0 < long_run < 1:
            persistence = max(short_run, long_run)
            return persistence, math.log(0.5) / math.log(persistence) if 0 < persistence < 1 else None
        rate, lags = 0.0, np.arange(1, self.delay + 1)
        for _ in range(50):
            terms = np.append(p["lambda1"] / self.delay * np.exp(rate * lags), p["lambda2"] * math.exp(rate))
            rate -= math.log(terms.sum()) * terms.sum() / (terms @ np.append(lags, 1))
        return long_run, float(math.log(2) / rate)

    def series(self, p: Point, state: State, shock: Shock) -> dict[str, np.ndarray]:
        return {"long_run_variance": state[2] * p["scale"] ** 2}

    def guess(self, guess: Guess) -> dict[str, float]:
        """The short-run part is much alike everywhere. Rival maxima differ in how fast τ moves."""
        news, tilt = min(max(guess.news, 0.06), 0.12), 0.8 + 0.2 * guess.tilt
        lambda0, lambda1 = (
            min(max(0.7 * guess.decay, 0.004), 0.03),
            min(guess.news * (0.7 + 8 * guess.decay), 0.9),
        )
        short_run = {"alpha": news * (1 - tilt), "gamma": 2 * news * tilt, "beta": 0.92 - news}
        return short_run | {"lambda0": lambda0, "lambda1": lambda1, "lambda2": 1 - lambda0 - lambda1}
