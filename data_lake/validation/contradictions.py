"""Closes that their own row or their day's bars contradict, and moves that are merely extreme.

A large move alone proves nothing, since markets crash. Each row is judged from itself and the rows before it,
so the verdict on a day is the same whether it arrives as the newest row or within a long history.
"""

import polars as pl

# A close is contradicted when it misses the day's range by 3%, two typical moves and a quarter of its own move.
# The last keeps a crash whose low was noted a little before the close.
_FAR, _TYPICAL_MOVES, _SHARE_OF_MOVE = 0.03, 2, 0.25
# A smaller miss is published, but is worth a look from this size.
_NOTICEABLE = 0.01
_EXTREME_MOVES, _EXTREME = 7, 0.02
_RECENT = 60
_DOUBTS = pl.Schema(
    {"date": pl.Date, "close": pl.Float64, "is_contradicted": pl.Boolean, "evidence": pl.String}
)


def judge_closes(prices: pl.DataFrame, bar_days: pl.DataFrame) -> pl.DataFrame:
    """The `date`, `close`, `is_contradicted` and `evidence` of each close that noticeably misses its range.

    `bar_days` are rows of `realized` that were measured from bars.
    """
    if bar_days.is_empty() and not prices["high"].count():  # there is no witness
        return pl.DataFrame(schema=_DOUBTS)
    close, high, low, opening = (pl.col(name) for name in ("close", "high", "low", "open"))
    move = pl.col("adj_close").log().diff().fill_null(close.log().diff())
    # Vendors fill a range that they lack with one price, or with the day before's.
    is_repeated = high.eq_missing(high.shift()) & low.eq_missing(low.shift())
    own = _miss(close, pl.min_horizontal(low, opening), pl.max_horizontal(high, opening))
    # The bars may be of a proxy, so their range is carried to the price's level by the closes of the day before.
    level = close / move.exp() / pl.col("close_bars").shift()
    by_bars = _miss(close, pl.col("low_bars") * level, pl.col("high_bars") * level)
    bars = bar_days.filter("is_complete").select("date", "high", "low", "close")
    rows = prices.join(bars, on="date", how="left", suffix="_bars", maintain_order="left").with_columns(
        own=pl.when((high > low) & ~is_repeated).then(own),
        # If the price has hardly moved, it is the bars that jumped, as they do at a split.
        by_bars=pl.when(by_bars.is_not_null()).then(pl.min_horizontal(by_bars, move.abs())),
        move=move,
        level=level,
    )
    # Some files adjust the close and not the range. A range that the closes usually miss is no witness.
    usual_miss = pl.col("own").rolling_median(_RECENT, min_samples=5).shift()
    typical = _TYPICAL_MOVES * _typical(pl.col("move"))
    rows = rows.with_columns(
        own=pl.when(usual_miss < _NOTICEABLE / 10).then("own"),
        limit=pl.max_horizontal(_FAR, typical, _SHARE_OF_MOVE * pl.col("move").abs()),
    ).with_columns(miss=pl.max_horizontal("own", "by_bars"))
    found = [
        (row["date"], row["close"], row["miss"] > row["limit"], _evidence(row))
        for row in rows.filter(pl.col("miss") > _NOTICEABLE).iter_rows(named=True)
    ]
    return pl.DataFrame(found, _DOUBTS, orient="row")


def is_extreme(move: pl.Expr) -> pl.Expr:
    """Whether a log return is far beyond those before it. In a crisis the last ten set the standard."""
    standard = pl.max_horizontal(_typical(move), 1.25 * move.abs().rolling_mean(10, min_samples=5).shift())
    return ((move.abs() > _EXTREME_MOVES * standard) & (move.abs() > _EXTREME)).fill_null(False)


def _typical(move: pl.Expr) -> pl.Expr:
    """A standard deviation of the moves before each one, which outliers do not disturb."""
    return 1.4826 * move.abs().rolling_median(_RECENT, min_samples=5).shift()


def _miss(close: pl.Expr, low: pl.Expr, high: pl.Expr) -> pl.Expr:
    return pl.max_horizontal((low / close).log(), (close / high).log()).clip(0)


def _evidence(row: dict) -> str:
    if row["miss"] == row["own"]:
        whose, low, high = "its own row", row["low"], row["high"]
    else:
        whose, low, high = "the day's bars", row["low_bars"] * row["level"], row["high_bars"] * row["level"]
    side, edge = ("under the low", low) if row["close"] < low else ("over the high", high)
    return f"{abs(row['close'] / edge - 1):.1%} {side} of {whose} ({edge:.7g})"
