"""Baillie, Bollerslev and Mikkelsen's (1996) FIGARCH(1, d, 1), cut off after 1,000 lags as in `arch`:

    h_t = ω/(1 − β) + Σⱼ λⱼ·e²_{t−j},   λ₁ = φ − β + d,   λⱼ = β·λⱼ₋₁ + δⱼ − φ·δⱼ₋₁,   δ₁ = d,   δⱼ = δⱼ₋₁·(j − 1 − d)/j

The weights δⱼ fall as a power of j. A power is a mixture of exponentials, and a sum with exponential weights takes one
step to update. So the model carries 20 such sums, whose mixture gives every δⱼ to six digits, in place of 1,000 lags.
The variance is positive if φ ≤ (1 − d)/2 and β ≤ d + φ; the coordinates `phi` and `beta` are shares of those limits.
"""

from functools import cache

import numpy as np

from volengine.model.parameters import Parameter, Point, share_of
from volengine.model.variance.base import LARGEST_BETA, VARIANCE_INTERCEPT, Guess, Shock, State, VarianceModel
from volengine.numerics.compiler.functions import polynomial
from volengine.numerics.compiler.graph import Value

LAGS = 1000
_DECAYS = np.exp(-np.geomspace(3e-4, 4.0, 20)).tolist()
_DEGREE = 12


@cache
def _mixture() -> list[list[float]]:
    """For each decay ρ, the coefficients of a polynomial a(2d − 1), so that δⱼ ≈ d(1 − d)·Σ a·ρ^(j−2) for j ≥ 2."""
    nodes, lags = np.cos(np.pi * (np.arange(40) + 0.5) / 40), np.arange(2, LAGS + 1)[:, None]
    wanted = 0.5 * np.cumprod(np.where(lags > 2, (lags - 1 - (nodes + 1) / 2) / lags, 1.0), axis=0)
    relative = lags**1.5
    weights = np.linalg.lstsq(np.power(_DECAYS, lags - 2) * relative, wanted * relative)[0]
    return np.polynomial.polynomial.polyfit(nodes, weights.T, _DEGREE).T.tolist()


def _geometric(first: Value, second: float, terms: int) -> tuple[Value, Value]:
    """Σ firstⁱ·second^(terms−1−i), and first^terms. By doubling, which holds where the two are equal."""
    total, powered, done = 1.0, first, 1
    for bit in bin(terms)[3:]:
        total, powered, done = total * (powered + second**done), powered * powered, 2 * done
        if bit == "1":
            total, powered, done = first * total + second**done, powered * first, done + 1
    return total, powered


class Figarch(VarianceModel):
    carries = ("variance", "last_square", *(f"sum{k}" for k in range(len(_DECAYS))), "oldest")
    delay = LAGS
    linear_in = "variance"
    no_long_run = (
        "shocks to the variance die out more slowly than at any fixed rate, so it has no long-run mean"
    )

    def parameters(self) -> list[Parameter]:
        phi = share_of("phi", lambda p: 0.5 * (1 - p["d"]), "phi = 0", "phi = (1 - d)/2")
        beta = share_of("beta", self._most_beta, "beta = 0", "beta = d + phi")
        return [VARIANCE_INTERCEPT, phi, Parameter("d", 0.0, LARGEST_BETA), beta]

    def _most_beta(self, p: Point) -> Value:
        return p["d"] + 0.5 * (1 - p["d"]) * p["phi"] + 1e-12

    def derive(self, p: Point) -> Point:
        """The weights of h' − βh on the newest square, the one before, each sum, and the square that drops out."""
        d, phi, beta = p["d"], 0.5 * (1 - p["d"]) * p["phi"], p["beta"] * self._most_beta(p)
        mixture = [d * (1 - d) * polynomial(2 * d - 1, coefficients) for coefficients in _mixture()]
        weights = [a * (1 - phi / decay) for a, decay in zip(mixture, _DECAYS, strict=True)]
        newest = phi - beta + d
        second = phi * (sum(a / decay for a, decay in zip(mixture, _DECAYS, strict=True)) - d)
        last = _geometric(beta, 0.0, LAGS - 2)[1] * (beta * newest + second) + sum(
            weight * _geometric(beta, decay, LAGS - 1)[0]
            for weight, decay in zip(weights, _DECAYS, strict=True)
        )
        lags = {"newest": newest, "second": second, "dropped": beta * last}
        return p | {"phi": phi, "beta": beta} | lags | {f"weight{k}": w for k, w in enumerate(weights)}

    def initial_state(self, p: Point, level: Value) -> list[Value]:
        return [
            level,
            level,
            *(level * ((1 - decay ** (LAGS - 1)) / (1 - decay)) for decay in _DECAYS),
            level,
        ]

    def first_state(self, p: Point, level: Value) -> list[Value]:
        """The first variance is what the earlier squares imply, as it is for every later one."""
        _, *past = self.initial_state(p, level)
        return [self._advance(p, [0.0, *past], level, 0.0)[0] / (1 - p["beta"]), *past]

    def advance(self, p: Point, state: State, shock: Shock, regressors: Value) -> list[Value]:
        return self._advance(p, state, shock.e * shock.e, regressors)

    def _advance(self, p: Point, state: State, square: Value, regressors: Value) -> list[Value]:
        h, last, *sums, oldest = state
        sums = [
            decay * s + last - decay ** (LAGS - 1) * oldest for decay, s in zip(_DECAYS, sums, strict=True)
        ]
        news = (
            p["newest"] * square + p["second"] * last + sum(p[f"weight{k}"] * s for k, s in enumerate(sums))
        )
        return [p["omega"] + regressors + news - p["dropped"] * oldest + p["beta"] * h, square, *sums, square]

    def guess(self, guess: Guess) -> dict[str, float]:
        d = float(np.clip(0.75 * guess.memory**4 + guess.news / 3 - 0.05, 0.1, 0.9))
        phi = (1 - d) / 2 * (0.2 + 0.6 * abs(guess.tilt))
        return {"omega": 0.3 * (1 - d) ** 3, "phi": phi, "d": d, "beta": max(d + phi - guess.news, 0.0)}
