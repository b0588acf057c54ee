"""Keeps a stored return, bit for bit, when working it out again moves it only by rounding.

Results are keyed on the exact returns. Each dividend restates every earlier adjusted close, which leaves
the returns the same in theory but changes their last digits, and that would refit the whole history.

Two kinds of rounding are let pass. Our own arithmetic may move any figure by `_ARITHMETIC`. The vendor's
rounding of adjusted closes is far coarser, and can be as large as a real revision of a high price. It is
therefore allowed for only in periods whose unadjusted prices are exactly as they were.
"""

import polars as pl

from data_lake.market.merging import ADJUSTED_CLOSE_FLICKER

_ARITHMETIC = 2e-13
# Adjusted closes are written to six decimals. A return has two ends, and each was rounded before and now.
_PRINTING = 4 * 0.5e-6
_FIGURES = ("log_return", "excess_return", "realized", "range_variance", "implied")
_QUOTES = ("date", "open", "high", "low", "close")


def ignoring_rounding(
    fresh: pl.DataFrame, stored: pl.DataFrame, prices: pl.DataFrame, prices_before: pl.DataFrame
) -> pl.DataFrame:
    """The `fresh` rows of `returns`, with the `stored` figures wherever only rounding tells them apart."""
    both = fresh.with_columns(slack=_vendor_rounding(fresh["date"], prices, prices_before)).join(
        stored, on="date", how="left", suffix="_stored", maintain_order="left"
    )
    moved = {name: pl.col(name) - pl.col(f"{name}_stored") for name in _FIGURES}
    is_restated = moved["log_return"].abs() <= pl.col("slack")
    follows_the_return = {
        "log_return": is_restated,
        "excess_return": is_restated & ((moved["excess_return"] - moved["log_return"]).abs() <= _ARITHMETIC),
        "range_variance": is_restated & moved["range_variance"].is_not_null(),
    }
    return both.with_columns(
        pl.when((moved[name].abs() <= _ARITHMETIC) | follows_the_return.get(name, False))
        .then(f"{name}_stored")
        .otherwise(name)
        .alias(name)
        for name in _FIGURES
    ).select(fresh.columns)


def _vendor_rounding(ends: pl.Series, prices: pl.DataFrame, prices_before: pl.DataFrame) -> pl.Series:
    """How far restating can move the return of each period. Null where a quoted price was revised."""
    revised = prices.join(prices_before, on=_QUOTES, how="anti", nulls_equal=True)["date"]
    is_revised = pl.col("date").is_in(revised.implode())
    periods = (
        prices.with_columns(
            # A day's close also begins the next day's return.
            is_revised=is_revised | is_revised.shift(fill_value=False),
            lowest=pl.min_horizontal("adj_close", pl.col("adj_close").shift()),
        )
        .join_asof(ends.to_frame("end"), left_on="date", right_on="end", strategy="forward")
        .group_by("end")
        .agg(
            slack=pl.when(~pl.col("is_revised").any()).then(
                ADJUSTED_CLOSE_FLICKER + _PRINTING / pl.col("lowest").min()
            )
        )
    )
    return ends.to_frame("end").join(periods, on="end", how="left", maintain_order="left")["slack"]
