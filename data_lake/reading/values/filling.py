"""Rows for days on which the market was shut, filled in from the days beside them."""

import polars as pl

_WEEKDAY = pl.col("date").dt.weekday()
_FRIDAY, _SATURDAY, _SUNDAY = 5, 6, 7
_NEW_YEAR = pl.col("date").dt.ordinal_day() == 1
_CLOSE = pl.col("close")


def repeats(are_returns: bool) -> pl.Expr:
    return _CLOSE.eq(0 if are_returns else _CLOSE.shift()).fill_null(False)


def without_filled_days(rows: pl.DataFrame, are_returns: bool) -> tuple[pl.DataFrame, list[str]]:
    """`rows` are daily and oldest first. Also gives the notes that say what was done."""
    notes, height = [], rows.height
    if rows["date"].n_unique() < 0.9 * height:
        return rows, []
    fillings = {"repeat the last close": repeats(are_returns)}
    if not are_returns:
        bend = (_CLOSE.shift() + _CLOSE.shift(-1) - 2 * _CLOSE).abs()
        fillings["repeat the next close"] = _CLOSE.shift(-1) == _CLOSE
        fillings["lie on a line between two closes"] = bend < (_CLOSE.shift(-1) - _CLOSE.shift()).abs() / 50
    shut = {
        how: _shut_weekends(rows.select("date", filled=f.fill_null(False))) for how, f in fillings.items()
    }
    most = max(int(is_shut.sum()) for is_shut in shut.values())
    if most:
        how = next(how for how, is_shut in shut.items() if is_shut.sum() > 0.7 * most)
        rows = rows.filter(~shut[how])
        notes.append(f"Left out {height - rows.height:,} weekend rows that {how} (--filled-days keep).")
    is_repeat = rows.select(repeats(are_returns) & _shows_no_trade(rows.columns)).to_series()
    if not is_repeat.any() or not (rows.height < height or _has_holidays(rows, is_repeat)):
        return rows, notes
    count = int(is_repeat.sum())
    if {"high", "volume"} & set(rows.columns) or _chance_repeats(rows["close"], are_returns) <= count / 4:
        note = f"Left out {count:,} rows that repeat the last close, as holidays do (--filled-days keep)."
        return rows.filter(~is_repeat), [*notes, note]
    return rows, [
        *notes,
        f"Holidays seem to be filled with the last close, but cannot be told from quiet days, so {count:,} "
        "returns of zero are kept. Give --filled-days drop to leave them all out.",
    ]


def _shut_weekends(days: pl.DataFrame) -> pl.Series:
    """A day of the week is shut if it is filled nearly always, or for weeks on end, while midweek is not."""
    filled = pl.col("filled")
    shares = dict(days.group_by(_WEEKDAY).agg(filled.mean()).iter_rows())
    midweek = days.filter(_WEEKDAY.is_between(2, 4))["filled"]
    # Where the week begins on Sunday, the weekend is Friday and Saturday.
    weekend = [_SATURDAY, _SUNDAY]
    if shares.get(_SATURDAY, 0) >= 0.9 > shares.get(_SUNDAY, 1):
        weekend.append(_FRIDAY)
    shut = [day for day in weekend if shares.get(day, 0) >= 0.9]
    if midweek.sum() >= 0.7 * len(midweek) or days.filter(_WEEKDAY.is_in(weekend) & filled).height < 2:
        return pl.repeat(False, days.height, eager=True)
    days = days.with_columns(weekday=_WEEKDAY, run=filled.rle_id().over(_WEEKDAY))
    is_long = (pl.len().over("weekday", "run") >= 8) & (_WEEKDAY >= _SATURDAY)
    is_long &= pl.lit(midweek.sum() < 0.1 * len(midweek))
    # The first row has no close before it to repeat.
    is_opening = (pl.int_range(pl.len()) == 0) & _WEEKDAY.is_in(shut)
    return days.select((filled & (_WEEKDAY.is_in(shut) | is_long)) | is_opening).to_series()


def _shows_no_trade(columns: list[str]) -> pl.Expr:
    """A day that closed unchanged but was traded has a range or a volume of its own."""
    signs = [pl.lit(True)]
    if {"high", "low"} <= set(columns):
        high, low = pl.col("high"), pl.col("low")
        signs.append((high == low) | ((high == high.shift()) & (low == low.shift())))
    if "volume" in columns:
        signs.append((pl.col("volume") == 0) | (pl.col("volume") == pl.col("volume").shift()))
    return pl.all_horizontal(sign.fill_null(True) for sign in signs)


def _has_holidays(rows: pl.DataFrame, is_repeat: pl.Series) -> bool:
    """Whether every weekday has a row, though no exchange opens on them all."""
    dates = rows["date"]
    weekdays = pl.select(pl.business_day_count(dates[0], dates[-1])).item() + 1
    if (dates.dt.weekday() > _FRIDAY).any() or dates.n_unique() < 0.995 * weekdays:
        return False
    new_years = is_repeat.filter(rows.select(_NEW_YEAR).to_series() & (dates > dates[0]))
    if len(new_years):
        return new_years.sum() >= 0.8 * len(new_years)
    return rows.height >= 120 and 3 <= is_repeat.sum() <= rows.height / 10


def _chance_repeats(values: pl.Series, are_returns: bool) -> float:
    """How many closes would repeat on trading days, as they do where the tick is large."""
    if are_returns:  # a step of one tick, taken straight back
        return 6.0 * int(((values != 0) & (((1 + values) * (1 + values.shift()) - 1).abs() < 1e-6)).sum())
    # A price is about 1.4 times as likely to be unchanged after one day as after two.
    return 1.4 * int(((values == values.shift(2)) & (values != values.shift())).sum())


def with_sundays_joined(rows: pl.DataFrame) -> pl.DataFrame:
    """A CFD or a currency opens on Sunday evening. As a day of their own, those few hours understate volatility."""
    size = (
        (pl.col("high") / pl.col("low")).log()
        if {"high", "low"} <= set(rows.columns)
        else _CLOSE.pct_change().abs()
    )
    days = rows.select(
        "date",
        weekday=_WEEKDAY,
        size=size,
        is_followed=pl.col("date").dt.offset_by("5d").is_in(pl.col("date").implode()),
    )
    sundays, others = days.filter(weekday=_SUNDAY), days.filter(pl.col("weekday") <= _FRIDAY)
    if (
        sundays.height < 4
        or rows["date"].n_unique() < rows.height
        or days.filter(weekday=_SATURDAY).height > sundays.height / 10
        or sundays["is_followed"].sum() < 0.7 * sundays.height  # Tel Aviv's week has no Friday
        or not pl.select(pl.lit(sundays["size"]).median() < 0.75 * pl.lit(others["size"]).median()).item()
    ):
        return rows
    follows = (_WEEKDAY.shift() == _SUNDAY) & (pl.col("date").diff().dt.total_days() == 1)
    joined = {
        "open": pl.col("open").shift(),
        "high": pl.col("high").rolling_max(2),
        "low": pl.col("low").rolling_min(2),
        "volume": pl.col("volume").rolling_sum(2),
    }
    return rows.with_columns(
        pl.coalesce(pl.when(follows).then(value), name).alias(name)
        for name, value in joined.items()
        if name in rows
    ).filter(_WEEKDAY != _SUNDAY)
