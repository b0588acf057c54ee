"""Hentschel's (1995) family, in five forms and four kinds of asymmetry.

f(z) = √(a² + (z − b)²) − c(z − b)
λ > 0:  σ_t^λ   = ω + α·σ_{t−1}^λ·f(z_{t−1})^ν + β·σ_{t−1}^λ
λ = 0:  ln σ_t² = ω + α·f(z_{t−1})^ν + β·ln σ_{t−1}²
"""

import numpy as np

from volengine.model.parameters import Parameter, Point, Transform, plus, times
from volengine.model.variance.base import (
    SMALLEST_INTERCEPT,
    Guess,
    Shock,
    VarianceModel,
    Volatility,
)
from volengine.model.variance.cell import ASYMMETRIES, Cell
from volengine.model.variance.lagged import LogVarianceModel
from volengine.numerics.compiler.functions import (
    exp,
    expm1_ratio,
    log,
    log1p_ratio,
    maximum,
    power,
    sqrt,
    where,
)
from volengine.numerics.compiler.graph import Value

_LAMBDA_COUNTS_AS_ZERO = 0.001


class LogCell(LogVarianceModel, Cell):
    """The coordinate `omega` is the intercept plus the typical impact, which the data pin down far better."""

    powers = (0.0, 1.0)

    def scale_parameters(self) -> list[Parameter]:
        omega = plus(lambda p: (1 - self.memory(p)) * 2 * log(p["scale"]) - self.total_weight(p))
        return [Parameter("omega", transform=omega), *self.weight_parameters()]

    def total_weight(self, p: Point) -> Value:
        return sum(p[name] for name in self.alphas)

    def intercept(self, p: Point) -> Value:
        return p["omega"] - self.total_weight(p)

    def impact(self, p: Point, lag: int, shock: Shock) -> Value:
        return self.alpha(p, lag) * self.powered_news(p, shock)


class PowerCell(Cell):
    """λ = ν; the level is σ^λ."""

    forms_below: tuple[str, ...] = ("abs", "square")

    def scale_parameters(self) -> list[Parameter]:
        unit = times(self.level_unit, plain=self.powers is not None)
        omega = Parameter("omega", SMALLEST_INTERCEPT, transform=unit, lower_meaning="omega = 0")
        return [omega, *self.weight_parameters()]

    def power_parameters(self) -> list[Parameter]:
        return [] if self.powers else [Parameter("lambda", 0.5, 4.0)]

    def level_unit(self, p: Point) -> Value:
        return power(p["scale"], self.powers[0] if self.powers else p["lambda"])

    def level(self, p: Point, variance: Value) -> Value:
        return power(variance, 0.5 * p["lambda"])

    def volatility(self, p: Point, level: Value) -> Volatility:
        return Volatility.from_log_sigma(log(level) / p["lambda"])

    def impact(self, p: Point, lag: int, shock: Shock) -> Value:
        return self.alpha(p, lag) * shock.level * self.powered_news(p, shock)

    def news_size(self, p: Point, shock: Shock) -> Value:
        return power(shock.e * shock.e, 0.5 * p["lambda"])


class AbsCell(PowerCell):
    powers = (1.0, 1.0)
    forms_below = ()
    linear_in = "sigma"

    def volatility(self, p: Point, level: Value) -> Volatility:
        return Volatility.from_sigma(level)


class SquareCell(PowerCell):
    powers = (2.0, 2.0)
    forms_below = ()
    smoothing = 0.0
    kinked = False
    linear_in = "variance"

    def volatility(self, p: Point, level: Value) -> Volatility:
        return Volatility.from_variance(level)

    def impact(self, p: Point, lag: int, shock: Shock) -> Value:
        if self.choices.smoothing:
            return super().impact(p, lag, shock)
        # h·f(z)² without dividing by σ, which takes the square root out of GARCH and GJR.
        shifted, alpha = shock.e - p["b"] * shock.volatility.sigma, self.alpha(p, lag)
        slope = where(shifted < 0, alpha * power(1 + p["c"], 2), alpha * power(1 - p["c"], 2))
        return slope * (shifted * shifted)


class FreeCell(Cell):
    """Searched in the Box-Cox form (the paper's eq. 7), which is smooth through λ = 0.

    The level is (σ^λ − 1)/λ. The coordinate `omega` is the w in ω = (1 − β)·exp(λw), which keeps ω positive.
    """

    forms_below = ("log", "power")
    multimodal = True

    def scale_parameters(self) -> list[Parameter]:
        omega = Parameter("omega", transform=Transform(self._omega, self._w), lower_meaning="omega = 0")
        return [omega, *self.weight_parameters(lambda p: where(self._is_log(p), 2.0, p["lambda"]))]

    def power_parameters(self) -> list[Parameter]:
        zeroed = Transform(
            lambda lam, p: where(lam < _LAMBDA_COUNTS_AS_ZERO, 0.0, lam), lambda lam, p: lam, True
        )
        return [
            Parameter("lambda", 0.0, 4.0, zeroed, slack=_LAMBDA_COUNTS_AS_ZERO),
            Parameter("nu", 0.5, 4.0),
        ]

    def _is_log(self, p: Point) -> Value:
        return p["lambda"] < _LAMBDA_COUNTS_AS_ZERO

    def _gap(self, p: Point) -> Value:
        return maximum(1 - self.memory(p), 1e-5)

    def _omega(self, w: Value, p: Point) -> Value:
        log_floor = w + log(p["scale"])
        return self._gap(p) * where(self._is_log(p), 2 * log_floor, exp(p["lambda"] * log_floor))

    def _w(self, omega: Value, p: Point) -> Value:
        floor, is_log = omega / self._gap(p), self._is_log(p)
        log_floor = log(where(is_log, 1.0, floor)) / where(is_log, 1.0, p["lambda"])
        return where(is_log, 0.5 * floor, log_floor) - log(p["scale"])

    def vanishing(self, p: Point) -> dict[str, Value]:
        return {"omega": p["lambda"] * p["omega"] < np.log(1e-6)}

    def intercept(self, p: Point) -> Value:
        return self._gap(p) * p["omega"] * expm1_ratio(p["lambda"] * p["omega"])

    def level(self, p: Point, variance: Value) -> Value:
        log_sigma = 0.5 * log(variance)
        return log_sigma * expm1_ratio(p["lambda"] * log_sigma)

    def volatility(self, p: Point, level: Value) -> Volatility:
        return Volatility.from_log_sigma(level * log1p_ratio(p["lambda"] * level))

    def level_unit(self, p: Point) -> Value:
        return where(self._is_log(p), 2.0, p["lambda"] * power(p["scale"], p["lambda"]))

    def impact(self, p: Point, lag: int, shock: Shock) -> Value:
        return self.alpha(p, lag) * (1 + p["lambda"] * shock.level) * self.powered_news(p, shock)

    def news_size(self, p: Point, shock: Shock) -> Value:
        return (1 + p["lambda"] * shock.level) * sqrt(shock.z_squared)

    def guessed_powers(self, guess: Guess) -> tuple[float, float]:
        return guess.level_power, guess.news_power


_FORMS: dict[str, type[VarianceModel]] = {
    "log": LogCell,
    "abs": AbsCell,
    "square": SquareCell,
    "power": PowerCell,
    "free": FreeCell,
}
CELLS = {f"{form}-{asymmetry}": model for form, model in _FORMS.items() for asymmetry in ASYMMETRIES}
