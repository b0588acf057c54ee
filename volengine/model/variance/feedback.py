"""Campbell and Hentschel's (1992) volatility feedback. The news η follows a quadratic GARCH, and

    r_t = μ + premium·h_t + κη_t − L(η_t² − h_t),   κ = 1 + 2Lb

L is reported as `feedback`. The `-z` variants shift the standardised news (eq. 19), so b becomes b·σ.
"""

import numpy as np

from volengine.model.parameters import Parameter, Point, in_units, times
from volengine.model.variance.base import Guess, Shock, State, Volatility, penalty_below
from volengine.model.variance.qgarch import Qgarch
from volengine.numerics.compiler.functions import log, maximum, power, sqrt
from volengine.numerics.compiler.graph import Value


class FreeFeedback(Qgarch):
    options = ("rho",)
    means = ("variance",)
    nests: tuple[str, ...] = ("qgarch", "feedback")
    multimodal = True
    has_feedback = True
    barrier_meaning = "one return at 99% of the largest that the model allows"

    def parameters(self) -> list[Parameter]:
        return [*super().parameters(), Parameter("feedback", transform=in_units(-1))]

    def centre(self, p: Point, volatility: Volatility) -> Value:
        """The news that moves the variance least."""
        return p["b"]

    def variance_loading(self, p: Point) -> Value:
        """The slope of E(η − centre)² in h."""
        return 1.0

    def impact(self, p: Point, lag: int, shock: Shock) -> Value:
        return self.alpha(p, lag) * power(shock.e - self.centre(p, shock.volatility), 2)

    def _kappa(self, p: Point, volatility: Volatility) -> Value:
        return 1 + 2 * p["feedback"] * self.centre(p, volatility)

    def surprise(self, p: Point, e: Value, volatility: Volatility) -> Value:
        return self._kappa(p, volatility) * e - p["feedback"] * (e * e - volatility.variance)

    def residual(self, p: Point, surprise: Value, volatility: Volatility) -> tuple[Value, Value]:
        """The smaller root, in a form that holds at L = 0.

        A return above the model's maximum has no likelihood. New data must still be filtered, so its news is
        taken as if the parabola went on at its mean slope.
        """
        kappa, u = self._kappa(p, volatility), surprise - p["feedback"] * volatility.variance
        discriminant = kappa * kappa - 4 * p["feedback"] * u
        return 2 * u / (kappa + sqrt(maximum(discriminant, 1e-12))), -0.5 * log(discriminant)

    def barrier(self, p: Point, shock: Shock) -> Value:
        """The density of a return is infinite at the top of the parabola, where its slope is 0."""
        return penalty_below(self._kappa(p, shock.volatility) - 2 * p["feedback"] * shock.e, 0.1)

    def feedback_per_premium(self, p: Point) -> Value:
        """L/premium when prices discount all future variance at the rate ρ (eq. 11, A.7, A.9)."""
        discounts = [power(p["rho"], lag + 1) for lag in range(max(self.choices.p, self.choices.q))]
        news = sum(discounts[lag] * self.alpha(p, lag) for lag in range(self.choices.p))
        memory = sum(discounts[lag] * p[name] for lag, name in enumerate(self.betas))
        return news / (1 - news * self.variance_loading(p) - memory)

    def series(self, p: Point, state: State, shock: Shock) -> dict[str, np.ndarray]:
        """Eq. 9 and 15-18, and the chance of news beyond the discarded root; the last five for normal news."""
        from scipy.special import ndtr

        volatility, h, feedback = shock.volatility, shock.volatility.variance, p["feedback"]
        series = {"discount": self._discount(p, h) * p["scale"]}
        if self.choices.dist != "normal":
            return series
        kappa, curve = self._kappa(p, volatility), feedback * volatility.sigma
        spread = kappa**2 + 2 * curve**2
        common = kappa * self.centre(p, volatility) + feedback * h
        with np.errstate(divide="ignore"):
            other_root = np.abs(kappa / feedback - shock.e)
        return series | {
            "return_variance": h * p["scale"] ** 2 * spread,
            "skewness": -2 * curve * (3 * kappa**2 + 4 * curve**2) / spread**1.5,
            "excess_kurtosis": 48 * curve**2 * (kappa**2 + curve**2) / spread**2,
            "correlation": -np.sqrt(2) * common / np.sqrt(2 * common**2 + h),
            "discarded_root": ndtr(-other_root / volatility.sigma),
        }

    def _discount(self, p: Point, h: np.ndarray) -> np.ndarray:
        """The volatility discount of eq. 9; for higher orders, its analogue in the paper's Fig. 4."""
        news = sum(self.alpha(p, lag) for lag in range(self.choices.p))
        persistence, rho = news * self.variance_loading(p) + self.memory(p), p["rho"]
        if rho * persistence >= 1:
            return np.full_like(h, np.nan)
        intercept = p["omega"] + news * (1 + p["b"] ** 2 - self.variance_loading(p))
        # Written without the long-run variance, so that it holds at a persistence of 1.
        return p["premium"] * (h + rho * intercept / (1 - rho)) / (1 - rho * persistence)

    def guess(self, guess: Guess) -> dict[str, float]:
        return super().guess(guess) | {"feedback": 0.0}


class Feedback(FreeFeedback):
    """L is tied to the premium. The data pin down L, so the coordinate `premium` is L, and the premium follows."""

    nests: tuple[str, ...] = ()

    def parameters(self) -> list[Parameter]:
        omega, _, *others, _ = super().parameters()
        premium = times(lambda p: 1 / (self.feedback_per_premium(p) * p["scale"]))
        return [omega, Parameter(self.alphas[0], 1e-6), *others, Parameter("premium", transform=premium)]

    def derive(self, p: Point) -> Point:
        return p | {"feedback": p["premium"], "premium": p["premium"] / self.feedback_per_premium(p)}

    def implied(self, p: Point) -> dict[str, Value]:
        return {"feedback": p["feedback"] / p["scale"]}


class StandardisedFreeFeedback(FreeFeedback):
    nests: tuple[str, ...] = ("square-shift", "feedback-z")

    def shift(self) -> Parameter:
        return Parameter("b", -5.0, 5.0)

    def centre(self, p: Point, volatility: Volatility) -> Value:
        return p["b"] * volatility.sigma

    def variance_loading(self, p: Point) -> Value:
        return 1 + p["b"] * p["b"]

    def guess(self, guess: Guess) -> dict[str, float]:
        return super().guess(guess) | {"omega": guess.decay, "alpha": guess.news / (1 + guess.shift**2)}


class StandardisedFeedback(Feedback, StandardisedFreeFeedback):
    nests = ()
