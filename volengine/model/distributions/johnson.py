"""Johnson's (1949) SU: z = centre + width·sinh((n + skew)/shape), for a standard normal n."""

import math
from typing import ClassVar

import numpy as np

from volengine.model.distributions.base import Distribution, Nests, by_reciprocal, root_between, special
from volengine.model.parameters import Parameter, Point
from volengine.numerics.compiler.functions import exp, log, sqrt, where
from volengine.numerics.compiler.graph import Value


class JohnsonSU(Distribution):
    parameters = (Parameter("skew", -20.0, 20.0), by_reciprocal("shape", 0.5, 100.0, start=2))
    nests: ClassVar[Nests] = {"normal": {"shape": math.inf}}

    def _centre_and_width(self, p: Point) -> tuple[Value, Value]:
        spread = p["shape"]  # 1/shape
        growth, tilt = exp(spread * spread), exp(p["skew"] * spread)
        width = 1 / sqrt(0.5 * (growth - 1) * (0.5 * growth * (tilt * tilt + 1 / (tilt * tilt)) + 1))
        return -0.5 * width * sqrt(growth) * (tilt - 1 / tilt), width

    def log_density(self, p: Point, z: Value, z_squared: Value) -> Value:
        centre, width = self._centre_and_width(p)
        sinh = (z - centre) / width
        cosh_squared, side = 1 + sinh * sinh, where(sinh < 0, -1.0, 1.0)
        normal = side * log(side * sinh + sqrt(cosh_squared)) / p["shape"] - p["skew"]
        return -log(math.sqrt(2 * math.pi) * width * p["shape"]) - 0.5 * (log(cosh_squared) + normal * normal)

    def quantile(self, p: Point, probability: np.ndarray) -> np.ndarray:
        centre, width = self._centre_and_width(p)
        return centre + width * np.sinh((special().ndtri(probability) + p["skew"]) * p["shape"])

    def mode(self, p: Point) -> float:
        (centre, width), spread = self._centre_and_width(p), p["shape"]
        median = p["skew"] * spread
        angle = root_between(lambda t: spread * spread * math.tanh(t) + t - median, 0.0, median)
        return float(centre + width * math.sinh(angle))

    def tail_exponent(self, p: Point) -> float:
        return 0.0
