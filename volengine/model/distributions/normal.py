"""The standard normal."""

import math

import numpy as np

from volengine.model.distributions.base import Distribution, special
from volengine.model.parameters import Point
from volengine.numerics.compiler.graph import Value


class Normal(Distribution):
    def log_density(self, p: Point, z: Value, z_squared: Value) -> Value:
        return -0.5 * (math.log(2 * math.pi) + z_squared)

    def quantile(self, p: Point, probability: np.ndarray) -> np.ndarray:
        return special().ndtri(probability)
