"""What one market may know of another: whatever closed before its own next session opens, and nothing later.

For example, Tokyo closes on Friday and is shut on Monday. The forecast made after Friday's close is for Tuesday, so
it may use New York's Friday and Monday. Leaders and implied volatility both follow this rule.
"""

from datetime import UTC, date, datetime, timedelta

import polars as pl

from data_lake.calendars import sessions, with_usual_hours

_LONGEST_BREAK = timedelta(45)
_FIRST_CLOSE = timedelta(hours=4)  # after midnight UTC, in Wellington


def hours_of(calendar: str, dates: pl.Series, first: date, last: date) -> pl.DataFrame:
    """`date`, `open` and `close` of the calendar's sessions, and of any of `dates` that it takes for a holiday."""
    known = sessions(calendar, first - _LONGEST_BREAK, last + _LONGEST_BREAK)
    others = dates.filter(dates.is_between(first, last + _LONGEST_BREAK)).to_frame("date")
    others = others.join(known, on="date", how="anti")
    rows = [known, with_usual_hours(others, known, calendar)] if others.height else [known]
    return pl.concat(part["date", "open", "close"] for part in rows).drop_nulls().sort("date")


def intervals(calendar: str, dates: pl.Series) -> pl.DataFrame:
    """For each `date`, the moments `since` (its open) and `until` (the next open)."""
    hours = hours_of(calendar, dates, dates[0], dates[-1])
    hours = hours.select("date", since="open", until=pl.col("open").shift(-1))
    return dates.to_frame("date").join(hours, on="date", how="left", maintain_order="left")


def sessions_between(gaps: pl.DataFrame, calendar: str, dates: pl.Series) -> pl.DataFrame:
    """Each `session` of another market, under the `date` in whose interval it closed, at `closed_at`.

    `gaps` are `intervals`, and `dates` those on which the other market has data.
    """
    other = _other_sessions(gaps, calendar, dates)
    after = other.join_asof(gaps, left_on="close", right_on="since", allow_exact_matches=False)
    return after.filter(pl.col("close") <= pl.col("until")).select(
        "date", "session", "until", closed_at="close"
    )


def latest_known(gaps: pl.DataFrame, calendar: str, dates: pl.Series) -> pl.DataFrame:
    """For each `date`, the latest `session` among another market's `dates` that closed by the next open.

    It is null if a later one, dated no later than `date`, should be there too and is missing.
    """
    other = _other_sessions(gaps, calendar, dates)

    def last_by_the_open(among: pl.DataFrame) -> pl.Series:
        return gaps.join_asof(among, left_on="until", right_on="close")["session"]

    by_the_date = gaps.join_asof(other, left_on="date", right_on="session")["session"]
    return gaps.select(
        "date",
        session=last_by_the_open(other.filter(pl.col("session").is_in(dates.implode()))),
        due=pl.min_horizontal(last_by_the_open(other), by_the_date),
    ).select("date", pl.when(pl.col("session") >= pl.col("due")).then("session"))


def _other_sessions(gaps: pl.DataFrame, calendar: str, dates: pl.Series) -> pl.DataFrame:
    hours = hours_of(calendar, dates, gaps["date"][0] - _LONGEST_BREAK, gaps["date"][-1])
    return hours.select("close", session="date")


def has_ended(dates: pl.Series, calendar: str | None, now: datetime | None = None) -> pl.Series:
    """Whether each date's session is over. Without a calendar, whether it is over anywhere."""
    now = now or datetime.now(UTC)
    recent = dates.filter((dates >= now.date() - timedelta(2)) & (dates <= now.date() + timedelta(2)))
    ended = dates <= (now - _FIRST_CLOSE).date()
    if calendar and len(recent):
        hours = hours_of(calendar, recent.unique(), min(recent), max(recent))
        ended &= ~dates.is_in(hours.filter(pl.col("close") > now)["date"].implode())
    return ended
