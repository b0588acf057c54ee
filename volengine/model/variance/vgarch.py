"""Engle and Ng (1993):  h_t = ω + α(z_{t−1} − b)² + β·h_{t−1}."""

from volengine.model.parameters import Parameter, Point, in_units
from volengine.model.variance.base import VARIANCE_INTERCEPT, Guess, Shock
from volengine.model.variance.lagged import LaggedModel
from volengine.numerics.compiler.functions import power
from volengine.numerics.compiler.graph import Value


class Vgarch(LaggedModel):
    multimodal = True
    linear_in = "variance"

    def parameters(self) -> list[Parameter]:
        shift = Parameter("b", -5.0, 5.0)
        return [VARIANCE_INTERCEPT, *self.alpha_parameters(in_units(2)), shift, *self.beta_parameters()]

    def impact(self, p: Point, lag: int, shock: Shock) -> Value:
        return p[self.alphas[lag]] * power(shock.z - p["b"], 2)

    def guess(self, guess: Guess) -> dict[str, float]:
        alpha = guess.news / (1 + guess.shift**2)
        return {"omega": guess.decay, "alpha": alpha, "b": guess.shift, "beta": guess.memory}
