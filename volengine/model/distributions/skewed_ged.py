"""Fernández and Steel (1998): a GED whose right half is stretched by `skew`, and its left by 1/skew."""

from typing import ClassVar

import numpy as np

from volengine.model.distributions.base import Nests
from volengine.model.distributions.ged import GeneralisedError
from volengine.model.parameters import Parameter, Point
from volengine.numerics.compiler.functions import exp, lgamma, log, sqrt, where
from volengine.numerics.compiler.graph import Value


class SkewedGeneralisedError(GeneralisedError):
    parameters = (Parameter("skew", 0.1, 10.0, start=1.0), *GeneralisedError.parameters)
    nests: ClassVar[Nests] = {"normal": {"skew": 1.0, "shape": 2.0}, "ged": {"skew": 1.0}}

    def _shift_and_stretch(self, p: Point) -> tuple[Value, Value]:
        """The mean and standard deviation of the two halves together."""
        shape, gap = p["shape"], p["skew"] - 1 / p["skew"]
        shift = gap * exp(self.log_width(shape) + lgamma(2 / shape) - lgamma(1 / shape))
        return shift, sqrt(1 + gap * gap - shift * shift)

    def log_density(self, p: Point, z: Value, z_squared: Value) -> Value:
        skew, (shift, stretch) = p["skew"], self._shift_and_stretch(p)
        raw = stretch * z + shift
        unskewed = raw * where(raw < 0, skew, 1 / skew)
        return log(2 * stretch / (skew + 1 / skew)) + super().log_density(p, unskewed, unskewed * unskewed)

    def quantile(self, p: Point, probability: np.ndarray) -> np.ndarray:
        skew, (shift, stretch) = p["skew"], self._shift_and_stretch(p)
        left_mass = 1 / (1 + skew * skew)
        left = probability < left_mass
        share_beyond = np.where(left, probability / left_mass, (1 - probability) / (1 - left_mass))
        return (super().quantile(p, share_beyond / 2) * np.where(left, 1 / skew, -skew) - shift) / stretch

    def mode(self, p: Point) -> float:
        shift, stretch = self._shift_and_stretch(p)
        return float(-shift / stretch)
