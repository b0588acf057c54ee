"""ln K₁, the logarithm of the modified Bessel function of the second kind, for symbols and arrays alike."""

import math
from functools import cache

import numpy as np

from volengine.numerics.compiler.functions import log, polynomial, sqrt, where, with_derivatives
from volengine.numerics.compiler.graph import Value

_SPLIT = 2.0  # power series below, polynomials in 1/x above
_SERIES_TERMS, _DEGREE = 12, 21


def log_bessel_k1(x: Value) -> Value:
    """For x > 0, to about 14 digits. Its derivatives follow from the ratio K₀/K₁."""
    near, inverse, log_x = x < _SPLIT, 1 / x, log(x)
    series, far = _series(where(near, x, _SPLIT), log_x), _far(where(near, 1 / _SPLIT, inverse))
    k0, k1 = (where(near, *pair) for pair in zip(series, far, strict=True))
    ratio = k0 / k1
    value = log(k1) - where(near, log_x, x + 0.5 * log_x)
    return with_derivatives(x, [value, -ratio - inverse, 1 - ratio * (ratio + inverse) + inverse * inverse])


def _series(x: Value, log_x: Value) -> tuple[Value, Value]:
    """x·K₀ and x·K₁ (Abramowitz and Stegun, 9.6.11 and 9.6.13)."""
    y, log_half, terms = 0.25 * x * x, log_x - math.log(2), range(_SERIES_TERMS)
    digamma = [sum(1 / j for j in range(1, k + 1)) - np.euler_gamma for k in range(_SERIES_TERMS + 1)]
    even = [1 / math.factorial(k) ** 2 for k in terms]
    odd = [even[k] / (k + 1) for k in terms]
    k0 = polynomial(y, [even[k] * digamma[k] for k in terms]) - log_half * polynomial(y, even)
    rest = polynomial(y, [odd[k] * (digamma[k] + digamma[k + 1]) for k in terms])
    return x * k0, 1 + y * (2 * log_half * polynomial(y, odd) - rest)


def _far(inverse: Value) -> list[Value]:
    """√x·eˣ times K₀ and K₁."""
    return [polynomial(2 * _SPLIT * inverse - 1, _far_coefficients(order)) for order in (0, 1)]


@cache
def _far_coefficients(order: int) -> list[float]:
    """Chebyshev interpolation of eˣ·Kₙ(x) = ∫ exp(x − x·cosh t)·cosh(nt) dt, with s = √(2x)·sinh(t/2)."""

    def scaled(u: Value) -> Value:
        step = 1 / 8
        s = np.arange(-7, 7 + step, step)[:, None]
        sinh_squared = s * s * (u + 1) / (4 * _SPLIT)
        return step * (np.exp(-s * s) * (1 + 2 * order * sinh_squared) / sqrt(2 + 2 * sinh_squared)).sum(
            axis=0
        )

    chebyshev = np.polynomial.chebyshev
    return chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled, _DEGREE)).tolist()
