"""Parameters. The search works on returns of unit variance, in coordinates that suit it; users see neither."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from volengine.numerics.compiler.functions import power
from volengine.numerics.compiler.graph import Value

# Search coordinates by name, with the window's constants beside them: "scale", "smoothing" and so on.
Point = dict[str, Value]


@dataclass(frozen=True)
class Transform:
    """Between a search coordinate and the value reported, given the other coordinates."""

    report: Callable[[Value, Point], Value]
    search: Callable[[Value, Point], Value]
    plain: bool = False  # increasing and free of other parameters, so that a user's bounds stay a box


def times(factor: Callable[[Point], Value], plain: bool = False) -> Transform:
    return Transform(lambda value, p: value * factor(p), lambda value, p: value / factor(p), plain)


def plus(offset: Callable[[Point], Value]) -> Transform:
    return Transform(lambda value, p: value + offset(p), lambda value, p: value - offset(p))


def in_units(exponent: float) -> Transform:
    """For a parameter measured in this power of the returns' unit."""
    return times(lambda p: power(p["scale"], exponent), plain=True)


@dataclass(frozen=True)
class Parameter:
    """Bounds and the fallback starting value are in search coordinates."""

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    transform: Transform = in_units(0)  # noqa: RUF009 - immutable
    start: float = 0.0
    slack: float = 1e-9  # this close to a bound counts as on it
    lower_meaning: str = ""  # what the lower bound says, where that is more than "name = value"
    upper_meaning: str = ""
    reported_bounds: tuple[float, float] = (
        -math.inf,
        math.inf,
    )  # the defaults, if the transform is not plain


def share_of(name: str, most: Callable[[Point], Value], lower_meaning: str, upper_meaning: str) -> Parameter:
    """A parameter between 0 and a limit that depends on others. Its coordinate is its share of that limit."""
    return Parameter(
        name,
        0.0,
        1.0,
        times(most),
        reported_bounds=(0.0, 1.0),
        lower_meaning=lower_meaning,
        upper_meaning=upper_meaning,
    )


def lag_names(stem: str, order: int) -> list[str]:
    """`alpha` for one lag; `alpha1`, `alpha2` for two."""
    return [stem] if order == 1 else [f"{stem}{lag}" for lag in range(1, order + 1)]


def first_lag_alias(name: str) -> str:
    """The name of the same coefficient in a model of another order."""
    if name.removesuffix("1") not in ("alpha", "beta", "gamma"):
        return name
    return name[:-1] if name.endswith("1") else f"{name}1"
