"""Engle and Ng's partially non-parametric model (eq. 21): the news impact curve is a linear spline.

    h_t = ω + β·h_{t−1} + Σᵢ posᵢ·max(e_{t−1} − kᵢs, 0) + Σᵢ negᵢ·min(e_{t−1} + kᵢs, 0)

s is the sample standard deviation, k₀ = 0, and the other knots kᵢ default to 1, 2, 3 and 4.
"""

import numpy as np

from volengine.model.parameters import Parameter, Point, in_units
from volengine.model.variance.base import Choices, Guess, Shock, Volatility, penalty_below
from volengine.model.variance.lagged import LaggedModel
from volengine.numerics.compiler.functions import maximum, smooth_abs
from volengine.numerics.compiler.graph import Value

_FEWEST_BEYOND_KNOT = 3
# Free slopes could press one day's variance to zero, where the likelihood has no maximum. A barrier holds it
# at this share of the sample variance; on new data, where nothing holds it, it is cut off at half of that.
_FLOOR = 0.01


class Pnp(LaggedModel):
    options = ("knots", "smoothing")
    kinked = True
    barrier_meaning = "the variance at its floor on some day"

    def __init__(self, choices: Choices) -> None:
        super().__init__(choices)
        if choices.p != 1:
            raise ValueError("pnp estimates one news impact curve, so it has one shock lag: leave p at 1")
        knots = (0.0, *(choices.knots or (1.0, 2.0, 3.0, 4.0)))
        sides = (("pos", 1), ("neg", -1))
        self.hinges = {f"{side}{i}": (sign, knot) for side, sign in sides for i, knot in enumerate(knots)}

    def parameters(self) -> list[Parameter]:
        slopes = [Parameter(name, -100.0, 100.0, in_units(1)) for name in self.hinges]
        return [Parameter("omega", transform=in_units(2)), *self.beta_parameters(), *slopes]

    def impact(self, p: Point, lag: int, shock: Shock) -> Value:
        total = 0.0
        for name, (sign, knot) in self.hinges.items():
            beyond = shock.e - sign * knot
            total += 0.5 * p[name] * (beyond + sign * smooth_abs(beyond, p["smoothing"]))
        return total

    def volatility(self, p: Point, level: Value) -> Volatility:
        return Volatility.from_variance(maximum(level, _FLOOR / 2))

    def barrier(self, p: Point, shock: Shock) -> Value:
        return penalty_below(shock.level, _FLOOR)

    def unsupported(self, standardised: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name: (sign * standardised[:, :-1] > knot).sum(axis=1) < _FEWEST_BEYOND_KNOT
            for name, (sign, knot) in self.hinges.items()
        }

    def news_power(self, p: Point) -> Value:
        return 1.0

    def guess(self, guess: Guess) -> dict[str, float]:
        """The spline through a GJR parabola."""
        values, slope = {"omega": guess.decay, "beta": guess.memory}, 0.0
        for name, (sign, knot) in self.hinges.items():
            wanted = sign * guess.news * (1 - sign * guess.tilt) * (2 * knot + 0.7)
            values[name], slope = wanted - (slope if knot else 0.0), wanted
        return values
