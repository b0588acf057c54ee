"""The functions a step may use. Each records a node for a symbol and computes at once for a number."""

import math
import operator
from collections.abc import Callable, Sequence

import numpy as np

from volengine.numerics.compiler.graph import Node, Value, as_node, make

_SERIES_RADIUS = 0.05  # closed forms lose eps/u³ in their second derivative; the series take over below
_SERIES_TERMS = 13


def _apply(op: str, x: Value) -> Value:
    numeric = getattr(np, op)
    if not isinstance(x, Node):
        return numeric(x)
    return as_node(numeric(x.label)) if x.op == "constant" else make(op, x)


def exp(x: Value) -> Value:
    return _apply("exp", x)


def log(x: Value) -> Value:
    return _apply("log", x)


def sqrt(x: Value) -> Value:
    return _apply("sqrt", x)


def where(condition: Value, if_true: Value, if_false: Value) -> Value:
    if isinstance(condition, Node):
        first, second = as_node(if_true), as_node(if_false)
        return first if first is second else make("where", condition, first, second)
    if isinstance(condition, np.ndarray):
        return np.where(condition, if_true, if_false)
    return if_true if condition else if_false


def maximum(x: Value, floor: Value) -> Value:
    return where(x < floor, floor, x)


def power(x: Value, exponent: Value) -> Value:
    """x to any power, for x ≥ 0."""
    if isinstance(exponent, float | int) and exponent in (-1, 0, 1, 2):
        return {-1: lambda: 1 / x, 0: lambda: 1.0, 1: lambda: x, 2: lambda: x * x}[int(exponent)]()
    if isinstance(x, Node) or isinstance(exponent, Node):
        return exp(exponent * log(x + 1e-60))
    return np.power(x, exponent)


def smooth_abs(x: Value, smoothing: Value) -> Value:
    """√(a² + x²). With a = 0 its derivatives are those of |x|: the kink adds no curvature."""
    squared = smoothing * smoothing
    root = sqrt(x * x + (squared + 1e-120))
    inverse = 1 / root
    return with_derivatives(x, [root, x * inverse, squared * inverse * inverse * inverse])


def log1p_ratio(u: Value) -> Value:
    """ln(1 + u)/u, smooth through u = 0."""
    if not isinstance(u, Node):
        return _ratio(np.log1p, u)
    near, inverse, slope = _near_zero(u), 1 / where(_near_zero(u), 1.0, u), 1 / (1 + u)
    value = log(1 + u) * inverse
    first = (slope - value) * inverse
    second = -(slope * slope + 2 * first) * inverse
    series = [(-1) ** k / (k + 1) for k in range(_SERIES_TERMS)]
    return _with_series(u, near, series, [value, first, second])


def expm1_ratio(u: Value) -> Value:
    """(eᵘ − 1)/u, smooth through u = 0."""
    if not isinstance(u, Node):
        return _ratio(np.expm1, u)
    near, inverse, grown = _near_zero(u), 1 / where(_near_zero(u), 1.0, u), exp(u)
    value = (grown - 1) * inverse
    first = (grown - value) * inverse
    second = (grown - 2 * first) * inverse
    series = [1 / math.factorial(k + 1) for k in range(_SERIES_TERMS)]
    return _with_series(u, near, series, [value, first, second])


def _ratio(function: np.ufunc, u: Value) -> Value:
    """Numbers need no series: NumPy's own function keeps its digits near 0."""
    u = u + 1e-300 * (u == 0)
    return function(u) / u


def lgamma(x: Value) -> Value:
    """ln Γ(x) for x > 0: Stirling's series at x + 10, brought back by Γ(x + 1) = xΓ(x)."""
    if not isinstance(x, Node):
        return math.lgamma(x)
    y = x + 10
    tail = polynomial(1 / (y * y), [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360]) / y
    steps = math.prod([x + k for k in range(10)])
    return (y - 0.5) * log(y) - y + 0.5 * math.log(2 * math.pi) + tail - log(steps)


def _near_zero(u: Value) -> Value:
    return u * u < _SERIES_RADIUS**2


def polynomial(
    x: Value,
    coefficients: Sequence[Value],
    add: Callable[[Value, Value], Value] = operator.add,
    multiply: Callable[[Value, Value], Value] = operator.mul,
) -> Value:
    """By Estrin's scheme, whose chain of dependent operations is short."""
    terms = list(coefficients)
    while len(terms) > 1:
        pairs = [terms[i : i + 2] for i in range(0, len(terms), 2)]
        terms = [add(pair[0], multiply(pair[1], x)) if len(pair) == 2 else pair[0] for pair in pairs]
        x = multiply(x, x)
    return terms[0]


def _with_series(u: Value, near: Value, series: list[float], closed_forms: list[Value]) -> Value:
    orders = []
    for closed_form in closed_forms:
        orders.append(where(near, polynomial(u, series), closed_form))
        series = [k * coefficient for k, coefficient in enumerate(series)][1:]
    return with_derivatives(u, orders)


def with_derivatives(x: Value, orders: list[Value]) -> Value:
    """orders[0], whose derivatives in x are given instead of derived from its arithmetic."""
    if not isinstance(x, Node) or len(orders) == 1:
        return orders[0]
    return make("given_slope", x, as_node(orders[0]), as_node(with_derivatives(x, orders[1:])))
