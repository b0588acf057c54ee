"""Barndorff-Nielsen's (1997) normal inverse Gaussian, proportional to K₁(α·q)·exp(β·z)/q with q² = δ² + (z − μ)².

`skew` is β/α and `shape` is δ·√(α² − β²). Neither changes with the location or the scale.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import ClassVar

import numpy as np

from volengine.model.distributions.base import Distribution, Nests, by_reciprocal, root_between, special
from volengine.model.parameters import Parameter, Point
from volengine.numerics.compiler.bessel import log_bessel_k1
from volengine.numerics.compiler.functions import log, sqrt
from volengine.numerics.compiler.graph import Value
from volengine.numerics.quantiles import tabulated_quantile

_LOG_TAIL = 80.0  # quantiles are tabulated until the density has fallen by about this, in logarithms


def _textbook(skew: Value, shape: Value) -> tuple[Value, Value, Value]:
    """α, δ and μ for a mean of 0 and a variance of 1."""
    root, evenness = sqrt(shape), 1 - skew * skew
    return root / evenness, root * sqrt(evenness), -skew * root


def _log_density(skew: Value, shape: Value, z: Value) -> Value:
    alpha, delta, mu = _textbook(skew, shape)
    q_squared = delta * delta + (z - mu) * (z - mu)
    constant = log(alpha * delta / math.pi) + shape
    return constant + log_bessel_k1(alpha * sqrt(q_squared)) - 0.5 * log(q_squared) + skew * alpha * (z - mu)


@lru_cache(maxsize=32)
def _quantile_function(skew: float, shape: float) -> Callable[[np.ndarray], np.ndarray]:
    """In t, where z = μ + δ·sinh t, the density falls like exp(−shape·cosh(t − middle)) and has no sharp peak."""
    _, delta, mu = _textbook(skew, shape)
    middle, reach = math.atanh(skew), math.acosh(1 + _LOG_TAIL / shape)
    angle = tabulated_quantile(
        lambda t: np.exp(_log_density(skew, shape, mu + delta * np.sinh(t))) * np.cosh(t),
        middle - reach,
        middle + reach,
    )
    return lambda probability: mu + delta * np.sinh(angle(probability))


class NormalInverseGaussian(Distribution):
    parameters = (Parameter("skew", -0.99, 0.99), by_reciprocal("shape", 0.02, 500.0, start=2))
    nests: ClassVar[Nests] = {"normal": {"shape": math.inf}}

    def log_density(self, p: Point, z: Value, z_squared: Value) -> Value:
        return _log_density(p["skew"], 1 / p["shape"], z)

    def quantile(self, p: Point, probability: np.ndarray) -> np.ndarray:
        return _quantile_function(float(p["skew"]), float(1 / p["shape"]))(probability)

    def mode(self, p: Point) -> float:
        skew = p["skew"]
        alpha, delta, mu = _textbook(skew, 1 / p["shape"])

        def fall(x: float) -> float:
            q = math.hypot(delta, x)
            return x / q * (special().k0e(alpha * q) / special().k1e(alpha * q) + 2 / (alpha * q)) - skew

        return float(mu + root_between(fall, 0.0, -mu))

    def tail_exponent(self, p: Point) -> float:
        """The tails are exponential, so E exp|z| is finite only if the heavier one falls faster than exp(−|z|)."""
        rate = math.sqrt(1 / p["shape"]) / (1 + abs(p["skew"]))
        return 1.0 if rate > 1 else math.nextafter(1.0, 0.0)
