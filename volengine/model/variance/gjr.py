"""Glosten, Jagannathan and Runkle (1993):  h_t = ω + (α + γ·1[e_{t−1} < 0])·e_{t−1}² + β·h_{t−1}."""

from volengine.model.parameters import Parameter, Point, lag_names, plus
from volengine.model.variance.base import VARIANCE_INTERCEPT, Guess, Shock
from volengine.model.variance.lagged import LaggedModel
from volengine.numerics.compiler.functions import where
from volengine.numerics.compiler.graph import Value


class Gjr(LaggedModel):
    """The coordinate `gamma` is the slope for bad news, α + γ, so that positivity is a box."""

    nests = ("square-sym",)
    linear_in = "variance"

    def parameters(self) -> list[Parameter]:
        def gamma(name: str, alpha: str) -> Parameter:
            return Parameter(
                name, 0.0, transform=plus(lambda p: -p[alpha]), lower_meaning=f"{alpha} + {name} = 0"
            )

        gammas = map(gamma, lag_names("gamma", self.choices.p), self.alphas)
        return [VARIANCE_INTERCEPT, *self.alpha_parameters(), *gammas, *self.beta_parameters()]

    def impact(self, p: Point, lag: int, shock: Shock) -> Value:
        bad_news, good_news = p[lag_names("gamma", self.choices.p)[lag]], p[self.alphas[lag]]
        return where(shock.e < 0, bad_news, good_news) * (shock.e * shock.e)

    def guess(self, guess: Guess) -> dict[str, float]:
        alpha, gamma = guess.news * (1 - guess.tilt), 2 * guess.news * guess.tilt
        return {"omega": guess.decay, "alpha": alpha, "gamma": gamma, "beta": guess.memory}
