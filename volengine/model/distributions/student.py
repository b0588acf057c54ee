"""Student's t, scaled to unit variance."""

import math
from typing import ClassVar

import numpy as np

from volengine.model.distributions.base import Distribution, Nests, by_reciprocal, special
from volengine.model.parameters import Parameter, Point
from volengine.numerics.compiler.functions import lgamma, log
from volengine.numerics.compiler.graph import Value


class StudentT(Distribution):
    parameters: tuple[Parameter, ...] = (by_reciprocal("df", 2.05, 500.0, start=7),)
    nests: ClassVar[Nests] = {"normal": {"df": math.inf}}

    def log_density(self, p: Point, z: Value, z_squared: Value) -> Value:
        df = 1 / p["df"]
        return self.log_constant(df) - 0.5 * (df + 1) * log(1 + z_squared / (df - 2))

    def log_constant(self, df: Value) -> Value:
        return lgamma(0.5 * (df + 1)) - lgamma(0.5 * df) - 0.5 * log(math.pi * (df - 2))

    def quantile(self, p: Point, probability: np.ndarray) -> np.ndarray:
        df = 1 / p["df"]
        return special().stdtrit(df, probability) * np.sqrt((df - 2) / df)

    def moment_limit(self, p: Point) -> float:
        return float(1 / p["df"])

    def tail_exponent(self, p: Point) -> float:
        return 0.0
