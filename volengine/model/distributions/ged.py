"""The generalised error distribution, proportional to exp(−|z/width|^shape): normal at shape 2, Laplace at 1."""

from typing import ClassVar

import numpy as np

from volengine.model.distributions.base import Distribution, Nests, special
from volengine.model.parameters import Parameter, Point
from volengine.numerics.compiler.functions import exp, lgamma, log, power
from volengine.numerics.compiler.graph import Value


class GeneralisedError(Distribution):
    parameters: tuple[Parameter, ...] = (Parameter("shape", 0.5, 20.0, start=1.4),)
    nests: ClassVar[Nests] = {"normal": {"shape": 2.0}}

    def log_width(self, shape: Value) -> Value:
        return 0.5 * (lgamma(1 / shape) - lgamma(3 / shape))

    def log_density(self, p: Point, z: Value, z_squared: Value) -> Value:
        shape, log_width = p["shape"], self.log_width(p["shape"])
        # The 1e-14 gives the cusp at z = 0 a top that Newton's method can stand on.
        falloff = power((z_squared + 1e-14) * exp(-2 * log_width), 0.5 * shape)
        return log(0.5 * shape) - log_width - lgamma(1 / shape) - falloff

    def quantile(self, p: Point, probability: np.ndarray) -> np.ndarray:
        shape, both_tails = p["shape"], 2 * np.minimum(probability, 1 - probability)
        size = special().gammainccinv(1 / shape, both_tails) ** (1 / shape)
        return np.sign(probability - 0.5) * size * np.exp(self.log_width(shape))

    def tail_exponent(self, p: Point) -> float:
        return float(p["shape"])
