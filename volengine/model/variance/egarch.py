"""Nelson (1991):  ln h_t = ω + α(|z_{t−1}| − √(2/π)) + γ·z_{t−1} + β·ln h_{t−1}."""

import math

from volengine.model.parameters import Parameter, Point, lag_names
from volengine.model.variance.base import Guess, Shock
from volengine.model.variance.lagged import LogVarianceModel
from volengine.numerics.compiler.functions import smooth_abs
from volengine.numerics.compiler.graph import Value


class Egarch(LogVarianceModel):
    """γ is free, so unlike `log-rot` it can have |γ| > α."""

    options = ("smoothing",)
    smoothing = 0.001
    kinked = True

    def parameters(self) -> list[Parameter]:
        gammas = map(Parameter, lag_names("gamma", self.choices.p))
        return [self.intercept_parameter(), *self.alpha_parameters(), *gammas, *self.beta_parameters()]

    def impact(self, p: Point, lag: int, shock: Shock) -> Value:
        size = smooth_abs(shock.z, p["smoothing"]) - math.sqrt(2 / math.pi)
        return p[self.alphas[lag]] * size + p[lag_names("gamma", self.choices.p)[lag]] * shock.z

    def news_power(self, p: Point) -> Value:
        return 1.0

    def guess(self, guess: Guess) -> dict[str, float]:
        alpha = 1.7 * guess.news
        return {"omega": 0.0, "alpha": alpha, "gamma": -alpha * guess.tilt, "beta": 1 - guess.decay}
