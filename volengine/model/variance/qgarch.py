"""Quadratic GARCH, Engle and Ng's "AGARCH":  h_t = ω + Σ αᵢ(e_{t−i} − b)² + β·h_{t−1}."""

from functools import partial

from volengine.model.parameters import Parameter, Point, in_units, plus
from volengine.model.variance.base import VARIANCE_INTERCEPT, Guess, Shock
from volengine.model.variance.lagged import LaggedModel
from volengine.numerics.compiler.functions import power
from volengine.numerics.compiler.graph import Value


class Qgarch(LaggedModel):
    """A later α may be negative while the shock's total weight at that lag is not (Nelson and Cao 1992).

    The coordinates `alpha1`, `alpha2`… are those total weights.
    """

    nests: tuple[str, ...] = ("square-sym",)
    linear_in = "variance"

    def parameters(self) -> list[Parameter]:
        later = [
            Parameter(name, 0.0, transform=plus(partial(self._less_inherited, lag)))
            for lag, name in enumerate(self.alphas[1:], start=1)
        ]
        return [VARIANCE_INTERCEPT, self.alpha_parameters()[0], *later, self.shift(), *self.beta_parameters()]

    def shift(self) -> Parameter:
        return Parameter("b", -5.0, 5.0, in_units(1))

    def _less_inherited(self, lag: int, p: Point) -> Value:
        earlier = reversed(self.alphas[:lag])
        return -sum(p[beta] * p[weight] for beta, weight in zip(self.betas, earlier, strict=False))

    def alpha(self, p: Point, lag: int) -> Value:
        return p[self.alphas[lag]] + self._less_inherited(lag, p)

    def impact(self, p: Point, lag: int, shock: Shock) -> Value:
        return self.alpha(p, lag) * power(shock.e - p["b"], 2)

    def guess(self, guess: Guess) -> dict[str, float]:
        omega = max(guess.decay - guess.news * guess.shift**2, 0.2 * guess.decay)
        return {"omega": omega, "alpha": guess.news, "b": guess.shift, "beta": guess.memory}
