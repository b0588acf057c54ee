"""Hansen (1994): a t whose halves are stretched by 1 − skew on the left and 1 + skew on the right."""

import math
from typing import ClassVar

import numpy as np

from volengine.model.distributions.base import Nests
from volengine.model.distributions.student import StudentT
from volengine.model.parameters import Parameter, Point
from volengine.numerics.compiler.functions import exp, log, sqrt, where
from volengine.numerics.compiler.graph import Value


class SkewedT(StudentT):
    parameters = (*StudentT.parameters, Parameter("skew", -0.995, 0.995))
    nests: ClassVar[Nests] = {"normal": {"df": math.inf, "skew": 0.0}, "t": {"skew": 0.0}}

    def _shift_and_stretch(self, p: Point) -> tuple[Value, Value]:
        df, skew = 1 / p["df"], p["skew"]
        shift = 4 * skew * exp(self.log_constant(df)) * (df - 2) / (df - 1)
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
