"""What a distribution of the standardised shock z must say, and what it may."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import ClassVar

import numpy as np

from volengine.model.parameters import Parameter, Point, Transform
from volengine.numerics.compiler.graph import Value
from volengine.numerics.quadrature import Rule, whole_line

# For each distribution that is a special case: the reported values at which this one becomes it.
Nests = Mapping[str, Mapping[str, float]]


def special() -> ModuleType:
    import scipy.special  # late: a fit does not need it

    return scipy.special


def root_between(function: Callable[[float], float], low: float, high: float) -> float:
    """NaN if there is none, as for parameters that make no distribution."""
    from scipy.optimize import brentq

    return brentq(function, low, high) if function(low) * function(high) <= 0 else math.nan


def by_reciprocal(name: str, lower: float, upper: float, start: float) -> Parameter:
    """For a parameter that gives the normal at infinity: the likelihood is close to quadratic in its reciprocal."""
    reciprocal = Transform(lambda x, p: 1 / x, lambda value, p: 1 / value)
    return Parameter(name, 1 / upper, 1 / lower, reciprocal, start=1 / start, reported_bounds=(lower, upper))


class Distribution(ABC):
    """Of mean 0 and variance 1. `p` holds search coordinates, which may differ from the reported values."""

    parameters: tuple[Parameter, ...] = ()
    nests: ClassVar[Nests] = {}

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
        """Quadrature splits the line here, since the density may have a kink or a sharp peak."""
        return 0.0

    def moment_limit(self, p: Point) -> float:
        """E|z|ᵏ is finite for k below this."""
        return math.inf

    def tail_exponent(self, p: Point) -> float:
        """E exp(|z|ᵏ) is finite for k below this."""
        return 2.0
