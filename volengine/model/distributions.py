"""Distributions of the standardised shock z, all with mean 0 and variance 1."""

import math
from abc import ABC, abstractmethod
from types import ModuleType

import numpy as np

from volengine.model.parameters import Parameter, Point, Transform
from volengine.numerics.compiler.functions import exp, lgamma, log, power, sqrt, where
from volengine.numerics.compiler.graph import Value
from volengine.numerics.quadrature import Rule, whole_line


def _special() -> ModuleType:
    import scipy.special  # late: a fit does not need it

    return scipy.special


class Distribution(ABC):
    parameters: tuple[Parameter, ...] = ()
    nests: tuple[str, ...] = ()

    @abstractmethod
    def log_density(self, p: Point, z: Value, z_squared: Value) -> Value:
        """z² comes separately, since most models have it without a square root."""

    @abstractmethod
    def quantile(self, p: Point, probability: np.ndarray) -> np.ndarray: ...

    def expectation_rule(self, p: Point, kink: float = 0.0) -> Rule:
        """weights @ g(nodes) is E g(z), for a g that is smooth on either side of the kink."""
        z, widths = whole_line(kink, self.mode(p))
        weights = widths * np.exp(self.log_density(p, z, z * z))
        counts = weights > 1e-60
        return z[counts], weights[counts]

    def mode(self, p: Point) -> float:
        return 0.0

    def moment_limit(self, p: Point) -> float:
        """E|z|ᵏ is finite for k below this."""
        return math.inf

    def tail_exponent(self, p: Point) -> float:
        """E exp(|z|ᵏ) is finite for k below this."""
        return 2.0


class Normal(Distribution):
    def log_density(self, p: Point, z: Value, z_squared: Value) -> Value:
        return -0.5 * (math.log(2 * math.pi) + z_squared)

    def quantile(self, p: Point, probability: np.ndarray) -> np.ndarray:
        return _special().ndtri(probability)


class StudentT(Distribution):
    """The search coordinate is 1/df, in which the likelihood is close to quadratic."""

    parameters: tuple[Parameter, ...] = (
        Parameter(
            "df",
            1 / 500,
            1 / 2.05,
            Transform(lambda x, p: 1 / x, lambda df, p: 1 / df),
            start=1 / 7,
            reported_bounds=(2.05, 500.0),
        ),
    )
    nests: tuple[str, ...] = ("normal",)

    def log_density(self, p: Point, z: Value, z_squared: Value) -> Value:
        df = 1 / p["df"]
        return self._log_constant(df) - 0.5 * (df + 1) * log(1 + z_squared / (df - 2))

    def _log_constant(self, df: Value) -> Value:
        return lgamma(0.5 * (df + 1)) - lgamma(0.5 * df) - 0.5 * log(math.pi * (df - 2))

    def quantile(self, p: Point, probability: np.ndarray) -> np.ndarray:
        df = 1 / p["df"]
        return _special().stdtrit(df, probability) * np.sqrt((df - 2) / df)

    def moment_limit(self, p: Point) -> float:
        return float(1 / p["df"])

    def tail_exponent(self, p: Point) -> float:
        return 0.0


class SkewedT(StudentT):
    """Hansen (1994): a t whose halves are stretched by 1 − skew on the left and 1 + skew on the right."""

    parameters = (*StudentT.parameters, Parameter("skew", -0.995, 0.995))
    nests = ("normal", "t")

    def _shift_and_stretch(self, p: Point) -> tuple[Value, Value]:
        df, skew = 1 / p["df"], p["skew"]
        shift = 4 * skew * exp(self._log_constant(df)) * (df - 2) / (df - 1)
        return shift, sqrt(1 + 3 * skew * skew - shift * shift)

    def log_density(self, p: Point, z: Value, z_squared: Value) -> Value:
        shift, stretch = self._shift_and_stretch(p)
        raw = stretch * z + shift
        t = raw * where(raw < 0, 1 / (1 - p["skew"]), 1 / (1 + p["skew"]))
        return log(stretch) + super().log_density(p, t, t * t)

    def quantile(self, p: Point, probability: np.ndarray) -> np.ndarray:
        shift, stretch = self._shift_and_stretch(p)
        left_mass = (1 - p["skew"]) / 2
        left = probability < left_mass
        half = np.where(left, 1 - p["skew"], 1 + p["skew"])
        t = super().quantile(p, np.where(left, probability / half, 0.5 + (probability - left_mass) / half))
        return (half * t - shift) / stretch

    def mode(self, p: Point) -> float:
        shift, stretch = self._shift_and_stretch(p)
        return float(-shift / stretch)


class GeneralisedError(Distribution):
    """Density proportional to exp(−|z/width|^shape): normal at shape 2, Laplace at 1."""

    parameters = (Parameter("shape", 0.5, 20.0, start=1.4),)
    nests = ("normal",)

    def _log_width(self, shape: Value) -> Value:
        return 0.5 * (lgamma(1 / shape) - lgamma(3 / shape))

    def log_density(self, p: Point, z: Value, z_squared: Value) -> Value:
        shape, log_width = p["shape"], self._log_width(p["shape"])
        # The 1e-14 gives the cusp at z = 0 a top that Newton's method can stand on.
        falloff = power((z_squared + 1e-14) * exp(-2 * log_width), 0.5 * shape)
        return log(0.5 * shape) - log_width - lgamma(1 / shape) - falloff

    def quantile(self, p: Point, probability: np.ndarray) -> np.ndarray:
        shape, both_tails = p["shape"], 2 * np.minimum(probability, 1 - probability)
        size = _special().gammainccinv(1 / shape, both_tails) ** (1 / shape)
        return np.sign(probability - 0.5) * size * np.exp(self._log_width(shape))

    def tail_exponent(self, p: Point) -> float:
        return float(p["shape"])


DISTRIBUTIONS: dict[str, Distribution] = {
    "normal": Normal(),
    "t": StudentT(),
    "ged": GeneralisedError(),
    "skewt": SkewedT(),
}
