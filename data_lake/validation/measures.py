"""The numbers that the checks judge, one for each row."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl

from data_lake.validation.checks import SLICE_ROWS

_CLOSE = pl.col("close")


def by_slices(rows: pl.DataFrame, measure: pl.Expr) -> pl.Series:
    """Keeps the intermediate columns short, for a measure that looks at one row at a time."""
    return pl.concat([piece.select(measure).to_series() for piece in rows.iter_slices(SLICE_ROWS)])


def days_ahead(key: str) -> pl.Expr:
    """A day is not in the future once it has begun anywhere on Earth."""
    now = datetime.now(UTC)
    latest = (now + timedelta(hours=14)).date() if key == "date" else now + timedelta(hours=1)
    return ((pl.col(key) - latest).dt.total_seconds() / 86_400).cast(pl.Float32)


def is_impossible(name: str) -> pl.Expr:
    value = pl.col(name)
    return {"rv": value < 0, "rate": value.abs() >= 300}.get(name, ~value.is_finite())


def values_per_date(rows: pl.DataFrame, key: str, name: str) -> pl.Series:
    same = rows[key] == rows[key].shift()
    counts = pl.ones(rows.height, pl.Int32, eager=True)
    if same.any():
        shared = (same | same.shift(-1)).arg_true()
        counts = counts.scatter(shared, rows[shared].select(pl.col(name).n_unique().over(key)).to_series())
    return counts


def outside_range(columns: list[str]) -> pl.Expr:
    """How far the open or close lies beyond the high or low, as a share of the close."""
    inner = [name for name in ("open", "close") if name in columns]
    beyond = pl.max_horizontal(
        pl.max_horizontal(inner) - pl.col("high"), pl.col("low") - pl.min_horizontal(inner)
    )
    return pl.when(pl.col("low") <= 0).then(1.0).otherwise(beyond / _CLOSE).cast(pl.Float32)


def unchanged_run(closes: pl.Series) -> pl.Series:
    same = (closes == closes.shift()).fill_null(False)
    within = (same | same.shift(-1, fill_value=False)).arg_true()
    runs = (~same.gather(within)).cum_sum().to_frame("run")
    lengths = runs.select(pl.len().over("run").cast(pl.Int32)).to_series()
    return pl.ones(len(closes), pl.Int32, eager=True).scatter(within, lengths)


def reversed_move(closes: pl.Series, earlier: pl.Series, smallest: float) -> pl.Series:
    """Moves of at least `smallest` that the next all but undoes, in robust standard deviations; else 0."""
    move = pl.concat([earlier, closes]).cast(pl.Float32).log().diff()
    following = move.shift(-1)
    is_undone = ((move + following).abs() < move.abs() / 4) & (move.abs() > smallest)
    # In a crisis the days before set the standard.
    deviation = (
        (1.25 * move.abs().rolling_mean(10, min_samples=5).shift()).fill_null(0).clip(typical_move(move))
    )
    size = pl.when(is_undone).then(move.abs() / deviation).otherwise(0)
    return pl.select(size).to_series().slice(len(earlier))


def typical_move(moves: pl.Series) -> float:
    """A standard deviation that outliers and unchanged prices do not disturb."""
    recent = moves.tail(100_000).abs()
    sizes = recent.filter(recent > 0).to_numpy()
    return 1.4826 * float(np.median(sizes)) if len(sizes) else 0.01


def spacing_ratio(days: pl.Series) -> pl.Series:
    """By what factor the spacing around each row differs from the usual."""
    steps = days.diff().dt.total_days()
    ratio = steps.rolling_median(7, center=True) / steps.median()
    # Holidays can make the steps around a daily row three days, but not five.
    return pl.select(pl.max_horizontal(ratio, 1 / ratio) / 2).to_series()


def sessions_missed(days: pl.Series, open_days: pl.Series) -> pl.Series:
    return (
        open_days.search_sorted(days, "left").cast(pl.Int64) - open_days.search_sorted(days, "right").shift()
    ).clip(0)


def weekdays_missed() -> pl.Expr:
    return pl.business_day_count(pl.col("date").shift().dt.offset_by("1d"), pl.col("date"))


def is_stray_sunday() -> pl.Expr:
    day = pl.col("date")
    return (
        (day.dt.weekday() == 7)
        & ~day.dt.offset_by("5d").is_in(day.implode())
        & (day.dt.offset_by("5d") < day.max())
    )


def today() -> date:
    return datetime.now(UTC).date()
