"""From prices to returns: gaps, bill rates, the daily range, and longer periods."""

import math

import numpy as np
import polars as pl

from data_lake.reading.times.timing import LONGEST_STEP

# A bill rate is published late, so its last value is carried this many days and no further.
_RATE_CARRIED = 100
_BILL_DAYS = 91

PERIODS = {"daily": "1d", "weekly": "1w", "monthly": "1mo"}
DAYS = pl.col("date").diff().dt.total_days().cast(pl.Int32)


def price_returns(prices: pl.DataFrame, spacing: str) -> pl.DataFrame:
    """`date`, `days`, `log_return` and `range_variance` for each row; the first has no return."""
    close = pl.col("close").log().diff()
    change = pl.when(pl.col("adj_close") > 0).then("adj_close").log().diff().fill_null(close)
    log_return = pl.when(LONGEST_STEP[spacing] >= DAYS).then(change)
    return prices.select("date", days=DAYS, log_return=log_return, range_variance=_range_variance(log_return))


def _range_variance(log_return: pl.Expr) -> pl.Expr:
    """Garman and Klass's estimate plus the squared overnight return; without an open, Parkinson's."""
    opening, high, low, close = (pl.col(name).log() for name in ("open", "high", "low", "close"))
    previous = close - log_return  # on today's scale, whatever split or dividend came between
    garman_klass = (high - low) ** 2 / 2 - (2 * math.log(2) - 1) * (close - opening) ** 2
    true_range = pl.max_horizontal(high, previous) - pl.min_horizontal(low, previous)
    is_usable = (pl.col("low") > 0) & (high > low) & close.is_between(low, high) & log_return.is_not_null()
    return pl.when(is_usable).then(
        pl.when(opening.is_between(low, high))
        .then(garman_klass + (opening - previous) ** 2)
        .otherwise(true_range**2 / (4 * math.log(2)))
    )


def bill_returns(dates: pl.Series, rates: pl.DataFrame) -> pl.Series:
    """The log return on bills from each date to the next; null where the rates do not reach."""
    days, quoted = (column.to_physical().to_numpy() for column in (dates, rates["date"]))
    rate, basis = rates["rate"].to_numpy() / 100, rates["basis"].to_numpy()
    steps = np.diff(quoted, append=quoted[-1] + _RATE_CARRIED)
    if basis[-1] == "period-rate":  # earned over the period that ends on its date
        period = max(np.median(steps[:-1]), 1) if len(steps) > 1 else 1
        recent = slice(-min(len(rate), 21 if period < 5 else 1), None)
        knots = np.concatenate([[quoted[0] - period], quoted, [quoted[-1] + _RATE_CARRIED]])
        carried = np.log1p(rate[recent]).sum() / np.diff(knots[:-1])[recent].sum() * _RATE_CARRIED
        earned = np.append(np.log1p(rate), carried)
    else:  # earned on every calendar day from its date until the next quote
        discounted = -np.log1p(-rate * _BILL_DAYS / 360) / _BILL_DAYS
        knots = np.append(quoted, quoted[-1] + _RATE_CARRIED)
        earned = steps * np.where(basis == "discount-rate", discounted, np.log1p(rate) / 365)
    account = np.interp(days, knots, np.append(0.0, earned.cumsum()), left=np.nan, right=np.nan)
    # Rounding removes the running sum's last digits, which would differ with the history before them.
    return pl.Series(np.diff(account, prepend=np.nan).round(13)).fill_nan(None)


def aggregate(rows: pl.DataFrame, frequency: str) -> pl.DataFrame:
    """Sum over calendar weeks or months. A period with a gap has no return, and an unfinished one no row."""
    every = PERIODS[frequency]
    at_the_end = ("date", "implied", "implied_date")
    sums = [name for name in rows.columns if name not in at_the_end]
    periods = rows.group_by(pl.col("date").dt.truncate(every).alias("start"), maintain_order=True).agg(
        pl.col(at_the_end).last(),
        *(pl.when(~pl.col(name).has_nulls()).then(pl.col(name).sum()).alias(name) for name in sums),
    )
    last_day = pl.col("start").dt.offset_by(every).dt.offset_by("-1d")
    if not (rows["date"].tail(30).dt.weekday() == 7).any():  # the market shuts at weekends
        last_day -= pl.duration(days=(last_day.dt.weekday() - 5).clip(0))
    return periods.filter(last_day <= pl.col("date").max()).slice(1).select(rows.columns)
