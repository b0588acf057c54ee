"""Several assets' returns and outlooks on common dates, from their tables of prices."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from volengine.dynamics.risk import USUAL_LEVELS
from volengine.fitting.samples.alignment import settled
from volengine.fitting.samples.columns import as_columns
from volengine.fitting.samples.dates import readings
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.forecasting.outlook.calendar import DAY, usual_gap
from volengine.forecasting.outlook.inputs import outlook_sample
from volengine.forecasting.outlook.tails import Levels
from volengine.forecasting.outlook.walk import as_horizons, outlook_figures

_SERIES = ("high", "low", "close", "realized", "implied", "leader")
_LEVELS = Levels(USUAL_LEVELS, USUAL_LEVELS)
_LONGEST_HOLIDAY = 10  # periods


class Panel(NamedTuple):
    dates: np.ndarray
    returns: np.ndarray  # [date, asset] log returns; 0 on a holiday, NaN before the first
    figures: dict[str, np.ndarray]  # [date, asset, horizon]; NaN where it has no outlook
    horizons: list[int]


def as_panel(tables: Mapping[str, Any], horizons: Any) -> Panel:
    wanted, assets = (
        as_horizons(horizons),
        {symbol: _prices(symbol, table) for symbol, table in tables.items()},
    )
    dates = _common_dates([days for days, _ in assets.values()])
    names, refusals = ["cumulative_variance", *_LEVELS.columns], []
    returns = np.full((len(dates), len(assets)), np.nan)
    figures = np.full((len(names), len(dates), len(assets), len(wanted)), np.nan)
    for i, (symbol, (days, series)) in enumerate(assets.items()):
        logs, latest = np.log(series["close"]), days.searchsorted(dates, "right") - 1
        returns[latest > 0, i] = np.diff(logs[latest.clip(0)], prepend=logs[0])[latest > 0]
        if np.count_nonzero(dates > days[-1]) > _LONGEST_HOLIDAY:
            message = (
                f"The prices of {symbol!r} end on {days[-1]}. Its last outlook stands in for the later dates"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        try:
            sample = outlook_sample(np.diff(logs), days[1:], **{name: x[1:] for name, x in series.items()})
        except ValueError as error:
            raise type(error)(f"{symbol!r}: {error}") from None
        try:
            ends, own = outlook_figures(sample, wanted, levels=_LEVELS)
        except UnusableDataError as refusal:  # too young, or a peg
            refusals.append(f"{symbol!r}: {refusal}")
            continue
        is_known = latest > ends[0]
        figures[:, is_known, i] = own[latest[is_known] - 1 - ends[0]].transpose(2, 0, 1)
    if np.isnan(figures[0]).all():
        raise UnusableDataError(
            " ".join(["At least one table must be enough for an outlook.", *refusals[:1]])
        )
    return Panel(dates, returns, dict(zip(names, figures, strict=True)), wanted.tolist())


def _prices(symbol: str, table: Any) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The days that have a close, oldest first, and the series on them."""
    if "close" not in [str(key).lower() for key in getattr(table, "columns", ())]:
        raise ValueError(f"{symbol!r} must be a Polars or pandas table with the columns date and close")
    kept = [key for key in table.columns if str(key).lower() in _SERIES]
    kept += [key for key in table.columns if key not in kept and readings(table[key])][:1]
    columns = {key.lower(): column for key, column in as_columns(table[kept], str(symbol)).items()}
    if len(rows := np.flatnonzero(~np.isnan(columns["close"].values))) < 2:
        raise UnusableDataError(f"{symbol!r} needs at least two closes")
    if (dates := settled(columns["close"].readings)) is None or np.isnat(dates.local[rows]).any():
        raise ValueError(f"{symbol!r} needs a date for each close, or text such as 2020-01-31")
    rows = rows[np.argsort(dates.local[rows])]
    days, series = dates.local[rows].astype(DAY), {name: x.values[rows] for name, x in columns.items()}
    if len(repeated := days[1:][days[1:] == days[:-1]]):
        raise ValueError(f"{symbol!r} has more than one row for {repeated[0]}: keep one for each date")
    if len(wrong := days[(series["close"] <= 0) | np.isinf(series["close"])]):
        raise ValueError(
            f"The close of {symbol!r} on {wrong[0]} is no positive number: pass prices, not returns"
        )
    return days, series


def _common_dates(assets: list[np.ndarray]) -> np.ndarray:
    """The weekdays on which any has a return, and the weekend days on which all that have begun do.

    With weekly or monthly prices, the last date in each week or month.
    """
    gaps = [usual_gap(days) for days in assets if len(days) > _LONGEST_HOLIDAY] or [1.0]
    if max(gaps) > 2 * min(gaps):
        raise ValueError("The tables differ in frequency: give daily, weekly or monthly prices for all")
    dates, counts = np.unique(np.concatenate([days[1:] for days in assets]), return_counts=True)
    if min(gaps) == 1:
        begun = np.sort([days[1] for days in assets]).searchsorted(dates, "right")
        return dates[np.is_busday(dates) | (counts == begun)]
    # NumPy's weeks begin on Thursday.
    periods = dates.astype("datetime64[M]") if min(gaps) > 20 else (dates + 3).astype("datetime64[W]")
    return dates[np.append(periods[1:] != periods[:-1], True)]
