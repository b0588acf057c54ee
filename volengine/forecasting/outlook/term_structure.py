"""The outlook's variance up to a date, where its other rows count periods."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from volengine.forecasting.outlook.calendar import DAY, extended, usual_gap
from volengine.forecasting.outlook.inputs import as_sessions, outlook_sample, required_dates
from volengine.forecasting.outlook.walk import outlook_figures
from volengine.model.spec import Spec

_YEAR, _MONTH = 365, 30  # calendar days, as the VIX counts them


def term_structure(
    r: Any, dates: Any, *, sessions: Any = None, model: Spec | None = None, **series: Any
) -> pl.DataFrame:
    """From the last return, a row per session of the coming year: `date`, `horizon` and `cumulative_variance`.

    `series` are those of `outlook_rows`. Weekly and monthly periods are dated by their mean length.
    """
    sample = outlook_sample(r, dates, **series)
    known = required_dates(sample, "A term structure")
    last, gap = known[-1].astype(DAY), usual_gap(known)
    if gap == 1:
        coming = extended(as_sessions(known if sessions is None else sessions), known, _YEAR + 1)
    else:
        coming = last + np.rint(max(gap, 1) * np.arange(1, _YEAR + 1)).astype(int)
    coming = coming[(coming > last) & (coming <= last + _YEAR + 1)]
    horizons = np.arange(1, len(coming) + 1)
    _, figures = outlook_figures(sample, horizons, sessions, first=len(sample) - 1, model=model)
    table = {"date": coming, "horizon": horizons, "cumulative_variance": figures[0, :, 0]}
    return pl.DataFrame(table, nan_to_null=True)


def variance_premium_rows(
    r: Any,
    dates: Any,
    implied: Any,
    *,
    sessions: Any = None,
    first: int = 0,
    model: Spec | None = None,
    **series: Any,
) -> pl.DataFrame:
    """What to set against implied variance, on each `date` from the position `first` on that has it.

    `forecast_variance` is for the next 30 calendar days, made without any implied volatility. `realized_variance` is
    the sum of their squared returns, null until they are over. Both are for a year, in the returns' unit squared.
    Weekly and monthly returns take the whole number of periods that is nearest to 30 days.
    """
    sample = outlook_sample(r, dates, implied=implied, **series)
    known = required_dates(sample, "The variance risk premium")
    days, gap, has_implied = known.astype(DAY), usual_gap(known), sample.exog["implied"] > 0
    if gap == 1:
        # The first dates give the weekdays, since later ones may change no row.
        coming = extended(as_sessions(known[:250] if sessions is None else sessions), known, _MONTH + 1)
        span = float(_MONTH)
        counts = coming.searchsorted(days + _MONTH, "right") - coming.searchsorted(days, "right")
        stops, is_over = days.searchsorted(days + _MONTH, "right"), days + _MONTH < coming[-_MONTH - 1]
    else:
        counts = np.full(len(days), max(round(_MONTH / gap), 1))
        stops, span = np.arange(len(days)) + counts + 1, counts[0] * gap
        is_over = stops <= len(days)

    blind = replace(sample, exog={name: x for name, x in sample.exog.items() if not name.endswith("implied")})
    first = max(first, int(has_implied.argmax()) if has_implied.any() else len(sample))
    ends, figures = outlook_figures(blind, np.arange(1, counts.max() + 1), sessions, first=first, model=model)
    forecasts = np.where(counts[ends] > 0, figures[np.arange(len(ends)), counts[ends] - 1, 0], np.nan)
    totals = np.cumsum(sample.returns**2)
    realized = np.where(is_over, totals[stops.clip(max=len(days)) - 1] - totals, np.nan)[ends]
    table = {"forecast_variance": forecasts * _YEAR / span, "realized_variance": realized * _YEAR / span}
    return pl.DataFrame({"date": days[ends], **table}, nan_to_null=True).filter(has_implied[ends])
