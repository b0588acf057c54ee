"""Takes an outlook's series as users hold them, lines them up with the returns, and points out the usual mix-ups."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from volengine.fitting.samples.alignment import settled
from volengine.fitting.samples.columns import as_columns
from volengine.fitting.samples.dates import Dates, readings
from volengine.fitting.samples.inputs import FEWEST_RETURNS, as_sample
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.fitting.samples.sample import Sample
from volengine.forecasting.outlook.calendar import DAY
from volengine.numerics.averages import fading_mean

LEADER_COLUMNS = ("high", "low", "close", "previous_close", "implied")
_LONGEST_GAP = 5  # times the usual one, over which a leader's change in price is still one period's return
_FEW, _FEW_SHARE = 20, 0.25  # more wrong values than both are a wrong column, and no vendor's slip


def outlook_sample(
    r: Any,
    dates: Any,
    high: Any = None,
    low: Any = None,
    close: Any = None,
    realized: Any = None,
    implied: Any = None,
    leader: Any = None,
) -> Sample:
    """The series are its `exog`. A leader's returns are named `leader`, and its prices `leader_close` and so on."""
    if (high is None) != (low is None):
        raise ValueError("high and low make a range together: give both, or neither")
    series = {"high": high, "low": low, "close": close, "realized": realized, "implied": implied}
    names = {str(name).lower() for name in getattr(leader, "columns", ())}
    is_table = "close" in names and not names.isdisjoint(("high", "low", "implied"))
    if isinstance(leader, Mapping):
        series |= {f"leader_{name}": leader.get(name) for name in LEADER_COLUMNS}
        if any(leader.get(name) is None for name in LEADER_COLUMNS):
            raise ValueError(
                "leader must be returns, or a Polars or pandas table of date, high, low and close"
            )
    elif not is_table:
        series["leader"] = leader
    sample = as_sample(r, dates, {name: x for name, x in series.items() if x is not None}, called="")
    if is_table:
        prices = align_leader(leader, required_dates(sample, "A leader's table"))
        sample = replace(sample, exog={**sample.exog, **{f"leader_{name}": x for name, x in prices.items()}})
    _check(sample.exog)
    return sample


def required_dates(sample: Sample, purpose: str) -> np.ndarray:
    if sample.dates is None:
        raise ValueError(f"{purpose} cannot be used without the returns' dates: pass dates=")
    return sample.dates


def as_sessions(given: Any) -> np.ndarray:
    dates = settled(readings(given))
    if dates is None or not len(dates.local) or np.isnat(dates.local).any():
        raise ValueError("sessions must list the market's trading days, as dates or text such as 2020-01-31")
    return np.unique(dates.local.astype(DAY))


def align_leader(table: Any, dates: np.ndarray) -> dict[str, np.ndarray]:
    """The `LEADER_COLUMNS` on each of an asset's dates: NaN where the table has no row of that very date."""
    kept = [key for key in table.columns if str(key).lower() in LEADER_COLUMNS or readings(table[key])]
    columns = {key.lower(): column for key, column in as_columns(table[kept], "leader").items()}
    aligned, close = {name: np.full(len(dates), np.nan) for name in LEADER_COLUMNS}, columns["close"]
    if not len(close.values):
        return aligned
    if (own := settled(close.readings)) is None:
        raise ValueError("leader needs a column of dates, or text such as 2020-01-31")
    days, wanted = own.comparable_with(Dates.of(dates))
    rows = np.flatnonzero(np.isfinite(close.values) & ~np.isnat(days))
    rows = rows[np.argsort(days[rows])]
    days, values = days[rows], {name: column.values[rows] for name, column in columns.items()}
    if not (gaps := np.diff(days).astype(float)).all():
        raise ValueError(f"leader has more than one row for {days[gaps.argmin()]}: keep one for each date")
    previous = np.where(gaps <= _LONGEST_GAP * fading_mean(gaps, 250.0), values["close"][:-1], np.nan)
    values["previous_close"] = np.append(np.nan, previous)
    found = np.isin(wanted, days)
    for name in values:
        aligned[name][found] = values[name][days.searchsorted(wanted[found])]
    return aligned


def _check(series: Mapping[str, np.ndarray]) -> None:
    for prefix, whose in (("", "The"), ("leader_", "The leader's")):
        if f"{prefix}high" in series:
            high = series[f"{prefix}high"]
            spread = np.where(high > 0, high, np.nan) - series[f"{prefix}low"]  # vendors write 0 for none
            _check_sign(spread, f"{whose} high is below the low", "check that the two are not swapped")
    if "realized" in series:
        remedy = "pass the variance itself, not its logarithm or a return, and NaN where it is missing"
        _check_sign(series["realized"], "The realized variance is negative", remedy)
    if "leader_close" in series:
        _check_sign(series["leader_close"], "The leader's close is negative", "pass its prices, not returns")
    if "leader" in series:
        known = series["leader"][np.isfinite(series["leader"])]
        if np.count_nonzero(known) >= FEWEST_RETURNS and np.mean(known[known != 0] > 0) > 0.98:
            raise UnusableDataError(
                "The leader's returns look like prices, since they are all positive: pass returns, such as "
                "numpy.diff(numpy.log(prices)), or a table of date, high, low and close"
            )


def _check_sign(values: np.ndarray, fault: str, remedy: str) -> None:
    if len(wrong := np.flatnonzero(values < 0)):
        total = np.count_nonzero(np.abs(values) > 0)
        message = f"{fault} in {len(wrong):,} of {total:,} periods, first at position {wrong[0]}: {remedy}"
        if len(wrong) > max(_FEW, _FEW_SHARE * total):
            raise UnusableDataError(message)
        warnings.warn(f"{message}. These values are taken as missing", RuntimeWarning, stacklevel=2)
