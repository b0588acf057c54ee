"""What all cells of Hentschel's family share: the shifted and rotated news f(z), and its weight."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from volengine.model.parameters import Parameter, Point, times
from volengine.model.variance.base import (
    Choices,
    Guess,
    Shock,
    penalty_below,
)
from volengine.model.variance.lagged import LaggedModel
from volengine.numerics.compiler.functions import (
    exp,
    log,
    power,
    smooth_abs,
    where,
    with_derivatives,
)
from volengine.numerics.compiler.graph import Value

# Each asymmetry: the parameters it frees, and the asymmetries just below it.
ASYMMETRIES = {
    "sym": ((), ()),
    "shift": (("b",), ("sym",)),
    "rot": (("c",), ("sym",)),
    "both": (("b", "c"), ("shift", "rot")),
}
_STEEPEST = 15.0  # α^(1/ν); usual estimates are below 1
_SHAPE = {
    "b": Parameter("b", -5.0, 5.0),
    # For ν > 1 the likelihood flattens towards |c| = 1, so the search stops just short.
    "c": Parameter("c", -1.0, 1.0, slack=1e-4),
}
_NORMAL_NODES, _NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
_ORDINARY_SHOCKS = {-1.4: 0.22, -0.4: 0.28, 0.4: 0.28, 1.4: 0.22}  # z, and its weight


def news(z: Value, b: Value, c: Value, smoothing: Value) -> Value:
    return smooth_abs(z - b, smoothing) - c * (z - b)


class Cell(LaggedModel):
    options = ("smoothing",)
    smoothing = 0.001
    kinked = True
    barrier_meaning = "the news impact curve at its steepest"
    powers: tuple[float, float] | None = None  # λ and ν, where the form fixes them
    forms_below: tuple[str, ...] = ()

    def __init__(self, choices: Choices) -> None:
        super().__init__(choices)
        form, asymmetry = choices.name.split("-")
        self.free, below = ASYMMETRIES[asymmetry]
        self.nests = (*(f"{form}-{a}" for a in below), *(f"{f}-{asymmetry}" for f in self.forms_below))
        self.multimodal = self.multimodal or "b" in self.free
        self.has_narrow_maxima = len(self.free) == 2

    @abstractmethod
    def scale_parameters(self) -> list[Parameter]:
        """ω and the α's."""

    def power_parameters(self) -> list[Parameter]:
        return []

    def parameters(self) -> list[Parameter]:
        shape = [_SHAPE[name] for name in self.free]
        return self.scale_parameters() + self.beta_parameters() + shape + self.power_parameters()

    def derive(self, p: Point) -> Point:
        return self._shaped(p) | {"typical_news": self.typical_news(p)}

    def _shaped(self, p: Point) -> Point:
        fixed = dict(zip(("lambda", "nu"), self.powers or (p["lambda"],) * 2, strict=True))
        return {"b": 0.0, "c": 0.0} | fixed | p

    def typical_news(self, p: Point) -> Value:
        """Roughly E f(z)^ν, and smooth. The coordinate `alpha` is α times this.

        Moving b, c or ν then leaves the persistence alone, which straightens the ridge that the search follows.
        """
        if self.powers and not self.free:
            return 1.0
        p = self._shaped(p)

        def rounded(x: Value) -> Value:
            return 2 / 3 * log(1 + exp(3 * x)) + 1e-4 - (1 + p["c"]) * x

        return sum(weight * power(rounded(z - p["b"]), p["nu"]) for z, weight in _ORDINARY_SHOCKS.items())

    def alpha(self, p: Point, lag: int) -> Value:
        return p[self.alphas[lag]] / p["typical_news"]

    def weight_parameters(self, unit: Callable[[Point], Value] = lambda p: 1.0) -> list[Parameter]:
        plain = bool(self.powers) and not self.free
        return self.alpha_parameters(times(lambda p: unit(p) / self.typical_news(p), plain))

    def implied(self, p: Point) -> dict[str, Value]:
        return {name: p[name] for name in ("b", "c", "lambda", "nu")}

    def powered_news(self, p: Point, shock: Shock) -> Value:
        size = news(shock.z, p["b"], p["c"], p["smoothing"])
        if "c" in self.free and not self.powers:
            # Near |c| = 1 the two terms of f cancel, and a small power would magnify the rounding that is left.
            x, squared = shock.z - p["b"], p["smoothing"] * p["smoothing"]
            rounding = squared / (smooth_abs(x, p["smoothing"]) + where(x < 0, -x, x))
            size = with_derivatives(size, [where(x < 0, -1 - p["c"], 1 - p["c"]) * x + rounding, 1.0])
        return power(size, p["nu"])

    def level_power(self, p: Point) -> Value:
        return p["lambda"]

    def news_power(self, p: Point) -> Value:
        return p["nu"]

    def barrier(self, p: Point, shock: Shock) -> Value:
        """With the shift beyond every shock but one or two, α can grow without end as |c| nears 1."""
        if len(self.free) < 2:
            return 0.0
        return 1e-3 * penalty_below(2 - self.alpha(p, 0) / power(_STEEPEST, p["nu"]), 1.0)

    def kink(self, p: Point) -> float:
        return float(p["b"])

    def guessed_powers(self, guess: Guess) -> tuple[float, float]:
        return self.powers or (guess.news_power, guess.news_power)

    def guess(self, guess: Guess) -> dict[str, float]:
        b, c = guess.shift * ("b" in self.free), guess.tilt * ("c" in self.free)
        lam, nu = self.guessed_powers(guess)
        typical = _NORMAL_WEIGHTS @ news(_NORMAL_NODES, b, c, 0.0) ** nu / _NORMAL_WEIGHTS.sum()
        persistence = 1 - guess.decay
        if lam == 0:
            weight = 2 * guess.news / nu
            omega, beta = -weight, persistence if self.betas else 0.0
        else:
            weight = min(guess.news * lam / nu, persistence)
            omega, beta = guess.decay, persistence - weight
        return {
            "omega": omega,
            "alpha": weight / typical,
            "beta": beta,
            "b": b,
            "c": c,
            "lambda": lam,
            "nu": nu,
        }
