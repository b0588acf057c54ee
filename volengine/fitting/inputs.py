"""Takes returns as users hold them, and refuses those that no volatility model can describe."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from volengine.fitting.sample import Sample

FEWEST_RETURNS = 50


def as_sample(returns: Any, dates: Any = None, exog: Any = None, realized: Any = None) -> Sample:
    """Missing values at either end, as differencing prices leaves them, are dropped."""
    values = _numbers(returns, "returns")
    index = getattr(returns, "index", None) if hasattr(returns, "iloc") else None
    if dates is None and index is not None and index.inferred_type in ("datetime64", "date", "period"):
        dates = index.to_timestamp() if index.inferred_type == "period" else index
    beside = {name: _beside(x, f"exog[{name!r}]", len(values), index) for name, x in _named(exog).items()}
    measure = None if realized is None else _beside(realized, "realized", len(values), index)
    sample = Sample(values, None if dates is None else _dates(dates, len(values)), measure, beside, index)
    if np.isfinite(values).all():
        return sample
    present = np.flatnonzero(~np.isnan(values))
    first, last = (present[0], present[-1] + 1) if len(present) else (0, 0)
    broken = first + np.flatnonzero(~np.isfinite(values[first:last]))
    if len(broken):
        kind = "missing (NaN)" if np.isnan(values[broken[0]]) else "infinite"
        raise ValueError(
            f"The return at position {broken[0]} is {kind}, the first of {len(broken)} that are not finite: "
            "drop the missing or zero prices before taking returns"
        )
    return sample[first:last]


def with_mean_regressors(sample: Sample, returns: Any, dates: Any, mean_exog: Any) -> Sample:
    """For the sample that was made of these returns and dates."""
    return (
        sample if mean_exog is None else replace(sample, mean_exog=as_sample(returns, dates, mean_exog).exog)
    )


def check_usable(returns: np.ndarray, fewest: int = FEWEST_RETURNS) -> None:
    if len(returns) < fewest:
        raise ValueError(f"Too few returns: {len(returns)}, where at least {fewest} are needed")
    low, high = returns.min(), returns.max()
    if high - low <= 1e-10 * abs(high):
        raise ValueError("The returns are constant, so they have no volatility to model")
    if not 1e-50 < max(high, -low) < 1e50:
        raise ValueError("The returns are too large or too small to be in any usual unit: rescale them")
    if low > 0 and len(returns) >= FEWEST_RETURNS:
        raise ValueError(
            "These look like prices or gross returns, since every value is positive: "
            "pass returns, such as numpy.diff(numpy.log(prices))"
        )


def _numbers(values: Any, name: str) -> np.ndarray:
    try:
        raw = values.to_numpy() if hasattr(values, "to_numpy") else np.asanyarray(values)
        if raw.dtype.kind in "mMc":
            raise TypeError
        numbers = np.ma.filled(raw.astype(float), np.nan)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be one column of numbers, with no text or dates among them") from None
    if numbers.ndim == 2 and numbers.shape[1] == 1:
        return numbers[:, 0]
    if numbers.ndim != 1:
        raise ValueError(f"{name} must be one column of numbers, not of shape {numbers.shape}: select one")
    return numbers


def _beside(values: Any, name: str, length: int, index: Any) -> np.ndarray:
    if index is not None and hasattr(values, "reindex") and not values.index.equals(index):
        values = values.reindex(index)
    numbers = _numbers(values, name)
    if len(numbers) != length:
        raise ValueError(f"{name} has {len(numbers)} values for {length} returns: give one for each return")
    return numbers


def _named(exog: Any) -> Mapping[str, Any]:
    if exog is None:
        return {}
    if isinstance(exog, Mapping) or hasattr(exog, "columns"):
        return {str(name): exog[name] for name in getattr(exog, "columns", exog)}
    if np.ndim(exog) == 2:
        return {str(i + 1): column for i, column in enumerate(np.asarray(exog).T)}
    return {str(getattr(exog, "name", None) or 1): exog}


def _dates(dates: Any, length: int) -> np.ndarray:
    if getattr(dates, "tz", None) is not None:
        dates = dates.tz_localize(None)  # the local day, not the UTC one
    try:
        if np.asarray(dates).dtype.kind in "iuf":
            raise TypeError
        moments = np.asarray(dates).astype("datetime64[us]")
    except (TypeError, ValueError):
        raise ValueError("dates must hold dates, or text such as 2020-01-31") from None
    if moments.shape != (length,):
        raise ValueError(f"dates has {moments.size} values for {length} returns: give one for each return")
    if not (moments[1:] > moments[:-1]).all():
        raise ValueError(
            "The dates must run from oldest to newest, none missing or repeated: sort the returns"
        )
    days = moments.astype("datetime64[D]")
    return days if (days == moments).all() else moments
