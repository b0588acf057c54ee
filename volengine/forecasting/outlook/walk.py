"""Walks the outlook forward. It is refitted after a fixed number of periods, counted from the first return.

A row depends on the data up to its date and on the coming sessions: not on later prices, nor on which rows, horizons
or levels were asked for, nor on an earlier call. So tonight's forecast is the last row of its own backtest.
"""

import hashlib
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from volengine.dynamics.risk import USUAL_LEVELS
from volengine.fitting.ahead import as_levels
from volengine.fitting.samples.idle import find_idle
from volengine.fitting.samples.inputs import as_sample, check_usable
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.fitting.samples.sample import Sample
from volengine.forecasting.outlook.approved import approved_figures, check_approved
from volengine.forecasting.outlook.calendar import Calendar, usual_gap
from volengine.forecasting.outlook.inputs import as_sessions, outlook_sample, required_dates
from volengine.forecasting.outlook.market import Market, traded_periods
from volengine.forecasting.outlook.refit import Refit, refitted
from volengine.forecasting.outlook.tails import Levels
from volengine.forecasting.outlook.variance import VarianceForecaster
from volengine.forking import builds_table
from volengine.model.spec import Spec
from volengine.numerics.checks import check_count

FIRST_RETURNS = 250
REFIT_EVERY = 126
# The horizons that are modelled. Those between them are interpolated.
_KNOTS = (1, 5, 10, 22, 66, 260)
_FEWEST_TRADED = 125
_NO_LEVELS = Levels()

# The figures between two refits, by a digest of all that they rest on, so that the next day costs one refit.
_remembered: dict[bytes, Refit] = {}
_MOST_REMEMBERED = 1000
_lock = threading.Lock()


@builds_table
def outlook(
    r: Any,
    dates: Any = None,
    high: Any = None,
    low: Any = None,
    close: Any = None,
    realized: Any = None,
    implied: Any = None,
    leader: Any = None,
    horizons: Sequence[int] = (1, 5, 10, 22),
    *,
    sessions: Any = None,
    levels: Sequence[float] | None = None,
    side: str = "long",
) -> pl.DataFrame:
    """The forecast of record after every return from the 250th, each made only from what was known then.

    A row per `end` (the date of the last return seen, or else its position) and `horizon`: the `cumulative_variance`
    of the coming periods, and the VaR and expected shortfall of their summed return, in the unit of the returns.
    The other series have a value per return, or are dated. They may be in any unit, and missing in any period.

    high, low, close  the period's prices
    realized          the period's realized variance
    implied           the implied volatility at the period's close
    leader            another market's return that becomes known between that close and the next open; or its
                      table of date, high, low, close and optionally implied, each row known by that open
    sessions          the market's trading days, past and coming. With these and `dates`, `end` is the position,
                      and a last column has the `date`
    levels            the chances of a loss beyond the VaR, in place of 0.01, 0.025 and 0.05
    side              "long", or "short" for the losses that a rise brings
    """
    if side not in ("long", "short"):
        raise ValueError(f"side must be 'long' or 'short', not {side!r}")
    chances = USUAL_LEVELS if levels is None else as_levels(levels)
    long, short = (chances, ()) if side == "long" else ((), chances)
    series = (high, low, close, realized, implied, leader)
    rows = outlook_rows(r, dates, *series, horizons, sessions=sessions, levels=long, short_levels=short)
    if sessions is not None and dates is not None:
        position = len(as_sample(r)) - pl.col("end").rank("dense", descending=True).cast(pl.Int64)
        rows = rows.with_columns(end=position, date="end")
    return rows.rename(lambda name: name.removeprefix("short_"))


def outlook_rows(
    r: Any,
    dates: Any = None,
    high: Any = None,
    low: Any = None,
    close: Any = None,
    realized: Any = None,
    implied: Any = None,
    leader: Any = None,
    horizons: Sequence[int] = (1, 5, 10, 22),
    *,
    sessions: Any = None,
    levels: Any = USUAL_LEVELS,
    short_levels: Any = (),
    first: int = 0,
    model: Spec | None = None,
) -> pl.DataFrame:
    """The rows of `outlook` from the position `first` on; with a `model`, that model's in their place.

    `short_levels` add columns such as `short_var_1pct`. `leader` may also be what `align_leader` gives.
    """
    wanted = as_horizons(horizons)
    chances = Levels(*(tuple(as_levels(each)) if len(each) else () for each in (levels, short_levels)))
    sample = outlook_sample(r, dates, high, low, close, realized, implied, leader)
    ends, figures = outlook_figures(sample, wanted, sessions, chances, first=first, model=model)
    table = {
        "end": np.repeat(ends if sample.dates is None else sample.dates[ends], len(wanted)),
        "horizon": np.tile(wanted, len(ends)),
    }
    columns = zip(
        ["cumulative_variance", *chances.columns], figures.reshape(-1, figures.shape[2]).T, strict=True
    )
    return pl.DataFrame(table | dict(columns), nan_to_null=True)


def outlook_figures(
    sample: Sample,
    horizons: np.ndarray,
    sessions: Any = None,
    levels: Levels = _NO_LEVELS,
    *,
    first: int = 0,
    model: Spec | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The positions that have an outlook, and its figures as [position, horizon, variance or risk column]."""
    if model is not None:
        check_approved(model)
    check_usable(sample.returns, FIRST_RETURNS)
    find_idle(sample.returns, sample.dates)  # refuses a peg
    traded = traded_periods(sample.returns, sample.exog)
    counts = traded.cumsum()
    if counts[-1] < _FEWEST_TRADED:
        raise UnusableDataError(
            f"Too few returns: {counts[-1]} with trading, where at least {_FEWEST_TRADED} are needed"
        )
    start = max(FIRST_RETURNS - 1, int(counts.searchsorted(_FEWEST_TRADED)))
    ends = np.arange(max(start, first), len(sample))
    if not len(ends):
        return ends, np.empty((0, len(horizons), 1 + len(levels.columns)))

    market = Market(sample.returns[traded], {name: values[traded] for name, values in sample.exog.items()})
    knots, calendar = _KNOTS[: 1 + int(np.searchsorted(_KNOTS, horizons[-1]))], None
    if sessions is not None:
        days, dates = as_sessions(sessions), required_dates(sample, "sessions")
        if usual_gap(dates) == 1:
            calendar = Calendar(days, dates[traded], max(knots[-1], int(horizons[-1])))
    # The refits before the one that the first row needs are skipped.
    refits = range(counts[start], counts[-1] + 1, REFIT_EVERY)
    skipped = (counts[ends[0]] - refits[0]) // REFIT_EVERY
    with np.errstate(all="ignore"):
        blocks = _walk(VarianceForecaster(market, knots, calendar), model, levels, refits, skipped)
        figures = np.concatenate([block.at(horizons) for block in blocks])[counts[ends] - refits[skipped]]
    return ends, np.where(np.isfinite(figures), figures, np.nan)


def as_horizons(given: Any) -> np.ndarray:
    horizons = list(given) if np.ndim(given) == 1 else [given]
    for horizon in horizons or [None]:
        check_count("each horizon", horizon, 1, _KNOTS[-1])
    return np.unique(horizons)


def _walk(
    forecaster: VarianceForecaster,
    model: Spec | None,
    levels: Levels,
    refits: range,
    skipped: int,
) -> Iterator[Refit]:
    market, knots, calendar = forecaster.market, forecaster.horizons, forecaster.calendar
    data = np.column_stack([market.returns, *market.side.values()])
    digest, done = (
        hashlib.blake2b(repr((list(market.side), knots, model, levels, refits[0])).encode()),
        0,
    )
    for index in range(skipped, len(refits)):
        known, stop = refits[index], min(refits[index] + REFIT_EVERY - 1, len(data))
        digest.update(data[done:stop].tobytes())
        done, key = (
            stop,
            digest.digest() + bytes(str(known), "ascii") + (calendar.digest(stop) if calendar else b""),
        )
        if (block := _remembered.get(key)) is None:
            if model is None:
                block = refitted(forecaster, levels, known, stop)
            else:
                block = Refit(
                    knots, approved_figures(market.returns, model, knots, refits[: index + 1], stop, levels)
                )
            _remember(key, block)
        yield block


def _remember(key: bytes, block: Refit) -> None:
    with _lock:
        _remembered[key] = block
        if len(_remembered) > _MOST_REMEMBERED:
            del _remembered[next(iter(_remembered))]
