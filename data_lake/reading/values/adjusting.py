"""Checks closes against the returns, previous closes or factors beside them, and adjusts where they part."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from data_lake.reading.vocabulary import names_dividend_factor, names_factor, names_returns

Floats = NDArray[np.float64]
# A difference in log return beyond this is a split or the like. A smaller one may be a dividend.
_LARGE = 0.08


class Adjustment(NamedTuple):
    """`amounts` is what to add to each row's log price change, and `columns` say so."""

    amounts: Floats
    columns: list[str]


def find_adjustment(closes: pl.Series, others: list[pl.Series]) -> Adjustment | None:
    """All run oldest first. A stated return is preferred to a factor, and one with dividends to one without."""
    prices = _positive(closes)
    moves = np.diff(np.log(prices), prepend=np.nan)
    stated = [
        Adjustment(_credible(gaps, moves), [column.name])
        for column in others
        if (gaps := _disagreements(prices, column)) is not None
    ]
    best = max(stated, key=lambda found: np.count_nonzero(found.amounts), default=None)
    if best is not None and best.amounts.any():
        return best
    total, used = np.zeros(len(prices)), list[str]()
    for column in (column for column in others if names_factor(column.name)):
        amounts = _factor_steps(column, moves + total)
        # A second factor for the same days, such as that for the number of shares, must not count twice.
        amounts[(total != 0) & (not names_dividend_factor(column.name))] = 0
        if amounts.any():
            total, used = total + amounts, [*used, column.name]
    return Adjustment(total, used) if used else None


def restates(closes: pl.Series, column: pl.Series) -> bool:
    """Whether the column holds the returns, the changes or the previous values of these closes."""
    return _disagreements(_positive(closes), column) is not None


def adjusted_closes(closes: pl.Series, amounts: Floats) -> pl.Series:
    """Set only on each adjusted day and the row before it; a return between other rows comes from the closes.

    A full column would rest on this file's last close, and give a false return where the next file begins.
    """
    frame = pl.DataFrame({"close": closes, "amount": amounts})
    is_event = pl.col("amount") != 0
    is_set = is_event | is_event.shift(-1, fill_value=False)
    frame = frame.with_columns(is_set=is_set)
    stretch = pl.col("is_set").rle_id()
    later = pl.col("amount").cum_sum(reverse=True).over(stretch) - pl.col("amount")
    value = pl.col("close") * (-later).exp()
    return frame.select(adj_close=pl.when("is_set").then(value)).to_series()


def _positive(values: pl.Series) -> Floats:
    numbers = values.cast(pl.Float64).to_numpy()
    return np.where(numbers > 0, numbers, np.nan)


def _rounding(values: Floats) -> float:
    """The last decimal place that the values use."""
    known = values[np.isfinite(values)]
    places = (n for n in range(8) if (np.abs(known - known.round(n)) < 1e-9).sum() >= 0.98 * len(known))
    return 10.0 ** -next(places, 8)


def _as_log_returns(prices: Floats, values: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Each thing that the values might be, as log returns, with the error that their rounding allows."""
    step = np.full(len(values), _rounding(values))
    for scale in (1, 100):
        yield np.log1p(values / scale), step / scale
        yield values / scale, step / scale
    yield np.log(prices / np.abs(values)), step / prices  # the previous close
    yield np.log(prices / (prices - values)), step / prices  # the change in price


def _disagreements(prices: Floats, column: pl.Series) -> Floats | None:
    """By how much the column's return exceeds that of the prices. None if it is no measure of that return."""
    moves, found = np.diff(np.log(prices), prepend=np.nan), []
    with np.errstate(all="ignore"):
        slack = _rounding(prices) / np.fmin(prices, np.roll(prices, 1)) + 2e-6
        for returns, error in _as_log_returns(prices, column.cast(pl.Float64).to_numpy()):
            gaps, allowed = returns - moves, slack + error
            # Only a move beyond the rounding can show that the two agree.
            telling = np.isfinite(gaps) & (np.abs(moves) > 2 * allowed)
            if telling.sum() >= 3:
                misfit = float(np.minimum(np.abs(gaps[telling]), 0.01).mean())
                gaps = np.where(np.isfinite(gaps) & (np.abs(gaps) > allowed), gaps, 0.0)
                found.append((misfit, gaps, gaps[telling]))
    if not found:
        return None
    _, gaps, told = min(found, key=lambda each: each[0])
    # In monthly data, nearly every row may hold a dividend.
    has_dividends = len(told) >= 20 and (told >= 0).mean() > 0.95 and np.median(told) < 0.01
    return gaps if (told == 0).mean() > 0.6 or (has_dividends and names_returns(column.name)) else None


def _credible(gaps: Floats, moves: Floats) -> Floats:
    """A split explains a jump, and dividends only ever add. A missing row or a slip may go either way."""
    is_large = np.abs(gaps) > _LARGE
    is_split = is_large & (np.abs(moves + gaps) < np.abs(moves))
    adds, takes = (~is_large & (sign * gaps > 0) for sign in (1, -1))
    return np.where(is_split | (adds & (adds.sum() > 9 * takes.sum())), gaps, 0.0)


def _factor_steps(column: pl.Series, moves: Floats) -> Floats:
    """A factor may multiply or divide, accumulate or stand on its day alone, or be applied already."""
    logs = np.log(_positive(column))
    filled = pl.Series(logs).fill_nan(None).forward_fill().to_numpy()
    running = np.nan_to_num(np.diff(filled, prepend=np.nan))
    running[np.abs(running) < 1e-5] = 0
    single = np.nan_to_num(logs)
    is_single = 0 < np.count_nonzero(single) <= max(1, len(single) / 10) and single[0] == 0
    choices = [np.zeros(len(moves)), running, -running, *([single, -single] if is_single else [])]
    choices = [np.where(np.isfinite(moves), amounts, 0.0) for amounts in choices]
    if names_dividend_factor(column.name):
        return choices[1]
    if np.abs(running).max() <= _LARGE:  # too small for the prices to show the direction
        choices = [amounts for amounts in choices if amounts.sum() >= 0]
    return min(choices, key=lambda amounts: float(np.nansum((moves + amounts) ** 2)))
