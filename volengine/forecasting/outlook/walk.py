"""Walks the outlook forward. It is refitted after a fixed number of periods, counted from the first return.

A row depends on the data up to its date and on nothing else: not on later days, nor on which rows or horizons were
asked for, nor on an earlier call. So tonight's forecast is the last row of its own backtest.
"""

import hashlib
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from volengine.dynamics.risk import RISK_COLUMNS
from volengine.fitting.samples.idle import find_idle
from volengine.fitting.samples.inputs import as_sample, check_usable
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.forecasting.outlook.approved import approved_figures, check_approved
from volengine.forecasting.outlook.market import Market, traded_periods
from volengine.forecasting.outlook.tails import OF_A_MARKET, UsualTail, risk_per_volatility
from volengine.forecasting.outlook.variance import VarianceForecaster
from volengine.forking import builds_table
from volengine.model.spec import Spec
from volengine.numerics.averages import summed_ahead
from volengine.numerics.checks import check_count

FIRST_RETURNS = 250
REFIT_EVERY = 126
# The horizons that are modelled. Those between them are interpolated.
_KNOTS = (1, 5, 10, 22, 66, 260)
_FEWEST_TRADED = 125
_LEAST_GROWTH = 0.25  # a later period adds at least this share of the mean variance of those before it

# The figures between two refits, by a digest of all that they rest on, so that the next day costs one refit.
_remembered: dict[bytes, np.ndarray] = {}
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
) -> pl.DataFrame:
    """The forecast of record after every return from the 250th, each made only from what was known then.

    A row per `end` (the date of the last return seen, or else its position) and `horizon`: the `cumulative_variance`
    of the coming periods, and the VaR and expected shortfall of their summed return, in the unit of the returns.
    The other series have a value per return, or are dated. They may be in any unit, and missing in any period.

    high, low, close  the period's prices
    realized          the period's realized variance
    implied           the implied volatility at the period's close
    leader            another market's return that becomes known between that close and the next open
    """
    return outlook_rows(r, dates, high, low, close, realized, implied, leader, horizons)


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
    first: int = 0,
    model: Spec | None = None,
    tail: UsualTail = OF_A_MARKET,
) -> pl.DataFrame:
    """The rows of `outlook` from the position `first` on; with a `model`, that model's in their place."""
    wanted = _horizons(horizons)
    if (high is None) != (low is None):
        raise ValueError("high and low make a range together: give both, or neither")
    if model is not None:
        check_approved(model)
    given = {
        "high": high,
        "low": low,
        "close": close,
        "realized": realized,
        "implied": implied,
        "leader": leader,
    }
    sample = as_sample(
        r, dates, {name: values for name, values in given.items() if values is not None}, called=""
    )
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

    market = Market(sample.returns[traded], {name: values[traded] for name, values in sample.exog.items()})
    knots = _KNOTS[: 1 + int(np.searchsorted(_KNOTS, wanted.max()))]
    with np.errstate(all="ignore"):
        figures = _walk(market, knots, model, tail, int(counts[start]), counts[ends])
    columns = _interpolated(figures, knots, wanted).reshape(-1, figures.shape[2]).T
    table = {
        "end": np.repeat(ends if sample.dates is None else sample.dates[ends], len(wanted)),
        "horizon": np.tile(wanted, len(ends)),
    }
    columns = np.where(np.isfinite(columns), columns, np.nan)
    return pl.DataFrame(
        table | dict(zip(["cumulative_variance", *RISK_COLUMNS], columns, strict=True)), nan_to_null=True
    )


def _horizons(given: Any) -> np.ndarray:
    horizons = list(given) if np.ndim(given) == 1 else [given]
    for horizon in horizons or [None]:
        check_count("each horizon", horizon, 1, _KNOTS[-1])
    return np.unique(horizons)


def _walk(
    market: Market, knots: Sequence[int], model: Spec | None, tail: UsualTail, start: int, counts: np.ndarray
) -> np.ndarray:
    """After each of these `counts` of traded periods, as [origin, knot, variance or risk column]."""
    if not len(counts):
        return np.empty((0, len(knots), 1 + len(RISK_COLUMNS)))
    refits, forecaster = range(start, len(market.returns) + 1, REFIT_EVERY), VarianceForecaster(market, knots)
    data = np.column_stack([market.returns, *market.side.values()])
    digest, done = hashlib.blake2b(repr((list(market.side), knots, model, tail, start)).encode()), 0
    skipped, blocks = (counts[0] - start) // REFIT_EVERY, []
    for index in range(skipped, len(refits)):
        known, stop = refits[index], min(refits[index] + REFIT_EVERY - 1, len(data))
        digest.update(data[done:stop].tobytes())
        done, key = stop, digest.digest() + bytes(str(known), "ascii")
        if (block := _remembered.get(key)) is None:
            if model is None:
                block = _figures(forecaster, tail, known, stop)
            else:
                block = approved_figures(market.returns, model, knots, refits[: index + 1], stop)
            _remember(key, block)
        blocks.append(block)
    return np.concatenate(blocks)[counts - refits[skipped]]


def _remember(key: bytes, block: np.ndarray) -> None:
    with _lock:
        _remembered[key] = block
        if len(_remembered) > _MOST_REMEMBERED:
            del _remembered[next(iter(_remembered))]


def _figures(forecaster: VarianceForecaster, tail: UsualTail, known: int, stop: int) -> np.ndarray:
    first, mean_variance = forecaster.refit(known, stop)
    knots, returns = forecaster.horizons, forecaster.market.returns[first:known]
    variance = mean_variance * knots
    for i in range(1, len(knots)):
        least = variance[:, i - 1] * (1 + _LEAST_GROWTH * (knots[i] / knots[i - 1] - 1))
        variance[:, i] = np.maximum(variance[:, i], least)
    volatility = np.sqrt(variance)
    tails = [
        risk_per_volatility(-summed_ahead(returns, knot) / volatility[: len(returns), i], knot, tail)
        for i, knot in enumerate(knots)
    ]
    ahead = slice(known - 1 - first, None)
    risk = np.maximum.accumulate(volatility[ahead, :, None] * np.array(tails), axis=1)
    return np.concatenate([variance[ahead, :, None], risk], axis=2)


def _interpolated(figures: np.ndarray, knots: Sequence[int], horizons: np.ndarray) -> np.ndarray:
    """Between two knots, the variance and the squares of the risk figures grow evenly."""
    columns = []
    for horizon in horizons:
        above = int(np.searchsorted(knots, horizon))
        if knots[above] == horizon:
            columns.append(figures[:, above])
            continue
        share = (horizon - knots[above - 1]) / (knots[above] - knots[above - 1])
        lower, upper = figures[:, above - 1], figures[:, above]
        between = np.sqrt((1 - share) * lower**2 + share * upper**2)
        between[:, 0] = (1 - share) * lower[:, 0] + share * upper[:, 0]
        columns.append(between)
    return np.stack(columns, axis=1)
