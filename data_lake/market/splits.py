"""Keeps a split or a dividend from showing up as a move in the bars and the realized measures."""

import polars as pl

from data_lake.market.returns import price_returns
from data_lake.reading.times.timing import spacing_of
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables import market

# In logs: more than the rounding of adjusted closes, and more than two vendors' closes differ by.
_ADJUSTMENT, _DISAGREEMENT = 1e-4, 0.04


def daily_changes(snapshot: Snapshot, symbol: str, prices: pl.DataFrame) -> pl.DataFrame:
    """Each day's `adjusted` return, and whether it `is_adjusted` for a split or a dividend."""
    supplied_returns = snapshot.read(market.SUPPLIED_RETURNS, symbol)
    source = supplied_returns if supplied_returns.height else prices
    if source.is_empty() or spacing_of(source["date"]) != "daily":
        return pl.DataFrame(schema={"date": pl.Date, "adjusted": pl.Float64, "is_adjusted": pl.Boolean})
    if supplied_returns.height:
        return source.select("date", adjusted="log_return", is_adjusted=False)
    adjusted = price_returns(prices, "daily")["log_return"]
    is_adjusted = (pl.col("close").log().diff() - adjusted).abs() > _ADJUSTMENT
    return prices.select("date", adjusted=adjusted, is_adjusted=is_adjusted)


def overnight_return() -> pl.Expr:
    """From a day's `open` and `last` price, the `previous` close, and the columns of `daily_changes`.

    Across a split or a dividend it is the adjusted daily return less the move from open to close. On other days
    the prices' own is exact, even where the daily closes are struck at another time.
    """
    own = (pl.col("open") / pl.col("previous")).log()
    from_daily = pl.col("adjusted") - (pl.col("last") / pl.col("open")).log()
    # Daily closes that are themselves restated show no adjustment, only a jump that they do not share.
    is_false_jump = own.abs() - from_daily.abs() > _DISAGREEMENT
    is_misprint = from_daily.abs() - own.abs() > _DISAGREEMENT
    return pl.when(is_false_jump | (pl.col("is_adjusted") & ~is_misprint)).then(from_daily).otherwise(own)


def rescale_bars(transaction: Transaction, symbol: str, restated: pl.DataFrame) -> float | None:
    """Carry the stored bars to the scale of restated ones, which reach back only some weeks.

    Each stored day takes the factor of the nearest day that both have. Returns the earliest, if any differs from 1.
    """
    table, day = market.INTRADAY_BARS, pl.col("timestamp").dt.date().alias("day")
    months = transaction.partitions(table, symbol)
    shared = transaction.read(table, symbol, [m for m in months if m >= f"{restated['timestamp'][0]:%Y-%m}"])
    shared = shared.join(restated.select("timestamp", new="close"), on="timestamp")
    factor = pl.col("factor")
    factors = shared.group_by(day).agg(factor=(pl.col("new") / pl.col("close")).median()).sort("day")
    factors = factors.with_columns(factor=pl.when(factor.log().abs() > 0.01).then(factor).otherwise(1.0))
    changed = factors.filter(factor != 1)["factor"]
    if changed.is_empty():
        return None
    for month in months:
        bars = transaction.read(table, symbol, [month]).with_columns(day)
        bars = bars.join_asof(factors, on="day", strategy="nearest")
        if (bars["factor"] != 1).any():
            bars = bars.with_columns(
                pl.col("open", "high", "low", "close") * factor, pl.col("volume") / factor
            )
            transaction.update(table, bars.drop("day", "factor"), symbol, month)
    return changed[0]
