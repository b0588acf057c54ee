"""Takes returns as users hold them, and refuses those that no volatility model can describe."""

from dataclasses import replace
from typing import Any

import numpy as np

from volengine.fitting.samples.alignment import aligned, dates_of
from volengine.fitting.samples.columns import as_column, as_columns
from volengine.fitting.samples.driver import Driver
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.fitting.samples.sample import FEWEST_RETURNS, Sample


def as_sample(
    returns: Any,
    dates: Any = None,
    exog: Any = None,
    realized: Any = None,
    called: str = "exog",
    driver: Any = None,
) -> Sample:
    """Missing values at either end, as differencing prices leaves them, are dropped.

    `exog` and `realized` are aligned with the returns, and are NaN on the dates that they lack. Errors refer to
    `exog` as it is `called`, or with "" to each of its series by its own name.
    """
    column = as_column(returns, "returns")
    values, known = column.values, dates_of(column, dates)
    named = {} if exog is None else as_columns(exog, called)
    beside = {name: aligned(x, column, known) for name, x in named.items()}
    measure = None if realized is None else aligned(as_column(realized, "realized"), column, known)
    sample = Sample(values, None if known is None else known.local, measure, beside, column.index)
    if isinstance(driver, np.ndarray) and driver.ndim == 3:  # lags that are ready, as the pipeline has them
        sample = replace(sample, driver_lags=driver.reshape(len(values), 2 * driver.shape[2]))
    elif driver is not None:
        sample = replace(sample, driver=Driver.of(driver))
    if np.isfinite(values).all():
        return sample
    present = np.flatnonzero(~np.isnan(values))
    first, last = (present[0], present[-1] + 1) if len(present) else (0, 0)
    broken = first + np.flatnonzero(~np.isfinite(values[first:last]))
    if len(broken):
        kind = "missing (NaN)" if np.isnan(values[broken[0]]) else "infinite"
        raise UnusableDataError(
            f"The return at position {broken[0]} is {kind}, the first of {len(broken)} that are not finite: "
            "drop the missing or zero prices before taking returns"
        )
    return sample[first:last]


def with_mean_regressors(sample: Sample, returns: Any, dates: Any, mean_exog: Any) -> Sample:
    """For the sample that was made of these returns and dates."""
    return (
        sample
        if mean_exog is None
        else replace(sample, mean_exog=as_sample(returns, dates, mean_exog, called="mean_exog").exog)
    )


def check_usable(returns: np.ndarray, fewest: int = FEWEST_RETURNS, autoregressive: bool = False) -> None:
    """An `autoregressive` mean can describe a series that wanders as prices do."""
    if len(returns) < fewest:
        raise UnusableDataError(f"Too few returns: {len(returns)}, where at least {fewest} are needed")
    low, high = returns.min(), returns.max()
    if high - low <= 1e-10 * abs(high):
        raise UnusableDataError("The returns are constant, so they have no volatility to model")
    if not 1e-50 < max(high, -low) < 1e50:
        raise UnusableDataError(
            "The returns are too large or too small to be in any usual unit: rescale them"
        )
    if low > 0 and len(returns) >= FEWEST_RETURNS:
        _check_positive(returns, autoregressive)


def _check_positive(values: np.ndarray, autoregressive: bool) -> None:
    logs = np.log(values)
    spread = np.abs(logs - logs.mean()).mean()
    # About 1 less the autocorrelation, but hardly moved by a bad tick. A random walk's is seldom above 30 / n.
    reversion = (np.abs(np.diff(logs)).mean() / spread) ** 2 / 2
    if reversion < max(0.1, 30 / len(values)):
        if not autoregressive:
            raise UnusableDataError(
                "These look like prices, since every value is positive and close to the one before: pass "
                "returns, such as numpy.diff(numpy.log(prices)). If they are a rate, such as inflation, "
                "fit them with an autoregressive mean: ar=1"
            )
    elif spread < 0.25 and any(abs(np.median(values) / par - 1) < 0.1 for par in (1, 100)):
        raise UnusableDataError(
            "These look like gross returns (ratios of prices), since all are near 1 or 100: pass "
            "numpy.log of them. If they are something else, subtract their mean"
        )
