"""What a file of bars leaves unsaid: their length, which end their time marks, and their exchange."""

from datetime import timedelta

import polars as pl

from data_lake.calendars import segments, sessions
from data_lake.reading.grid import Decision
from data_lake.reading.options import ReadOptions
from data_lake.reading.times.timing import usual_step
from data_lake.tables.schema import TIMESTAMP

_EXCHANGES = {
    "America/New_York": "XNYS",
    "US/Eastern": "XNYS",
    "Europe/London": "XLON",
    "Europe/Berlin": "XETR",
    "Asia/Tokyo": "XTKS",
    "Asia/Hong_Kong": "XHKG",
    "Asia/Shanghai": "XSHG",
    "Asia/Kolkata": "XBOM",
    "Australia/Sydney": "XASX",
}
_SAMPLE = 30_000
_BATCH = 1_000_000


def bar_lengths(moments: pl.Series, fallback: int) -> pl.Series:
    """Seconds in each bar: the file's usual step, except on days that keep steadily to another."""
    usual = round(usual_step(moments) or fallback)
    step, day = pl.col("step"), pl.col("day")
    lengths = []
    for start in range(0, len(moments), _BATCH):
        rows = (
            moments.slice(start, _BATCH)
            .to_frame("at")
            .select(day=pl.col("at").dt.date(), step=pl.col("at").diff().dt.total_seconds())
        )
        steady = (step == step.min()).sum() >= pl.max_horizontal(0.7 * pl.len(), 4)
        own = rows.filter(step > 0).group_by(day).agg(step.min().alias("own"), steady=steady).filter("steady")
        days = rows.select(day).join(own, on="day", how="left", maintain_order="left")
        lengths.append(days["own"].fill_null(usual).cast(pl.Int32))
    return pl.concat(lengths).alias("seconds")


def guess_calendar(bars: pl.DataFrame, zone: str | None) -> str | None:
    """The exchange whose sessions the bars fill. Only the zone's own exchange may have extended hours."""
    bars = bars.tail(_SAMPLE)
    hours = bars.group_by(pl.col("timestamp").dt.date()).agg(pl.col("seconds").sum())["seconds"] / 3600
    if hours.to_numpy().max() > 20:
        return None
    local = _EXCHANGES.get(zone or "")
    if (
        local
        and min(_fit(bars, local)[0] / 0.8, _fit(bars, local)[1] / 0.3) >= 1
        and hours.to_numpy().mean() < 17
    ):
        return local
    if hours.to_numpy().mean() > 9:
        return None
    fits = {code: min(_fit(bars, code)) for code in dict.fromkeys(_EXCHANGES.values())}
    best = max(fits, key=lambda code: fits[code])
    return best if fits[best] >= 0.9 else None


def _fit(bars: pl.DataFrame, code: str) -> tuple[float, float]:
    """The share of the sessions that the bars cover, and the share of the bars that lie within sessions."""
    placed = bars.join_asof(segments(_sessions_of(bars, code)), left_on="timestamp", right_on="opens")
    inside = placed.filter(pl.col("timestamp") <= pl.col("closes"))
    length = (pl.col("closes") - pl.col("opens")).dt.total_seconds().first()
    covered = inside.group_by("opens").agg(share=(pl.col("seconds").sum() / length).clip(0, 1))
    return covered.select(pl.col("share").median()).item() or 0.0, inside.height / bars.height


def guess_label(bars: pl.DataFrame, code: str) -> str | None:
    """From the bars at the edges of sessions; with extended hours, from where the opening volume falls."""
    bars = bars.tail(_SAMPLE).unique("timestamp")
    schedule, step = _sessions_of(bars, code), timedelta(seconds=bars["seconds"].mode().sort()[0])
    bars = bars.select("timestamp", volume=pl.col("volume").fill_null(0) if "volume" in bars.columns else 0.0)

    def volumes(edge: str, steps: int) -> pl.Series:
        wanted = schedule.select(timestamp=pl.col(edge) + steps * step)
        return wanted.join(bars, on="timestamp", how="left", maintain_order="left")["volume"]

    before, opening, second = (volumes("open", steps) for steps in (-1, 0, 1))
    at_open, at_close = opening.count(), volumes("close", 0).count()
    if at_open > 2 * at_close and not before.count():
        return "start"
    if at_close > 2 * at_open and not volumes("close", 1).count():
        return "end"
    is_extended = before.count() > at_open / 2
    votes = {"start": (opening > 3 * before) & (second < 2 * opening), "end": second > 3 * opening}
    return next((label for label, vote in votes.items() if is_extended and vote.sum() > 0.7 * at_open), None)


def describe_bars(rows: pl.DataFrame, options: ReadOptions) -> list[Decision]:
    """What an ingest would decide about the bars, if it were not given a calendar."""
    bars = rows.tail(_SAMPLE)
    bars = bars.with_columns(bar_lengths(bars["timestamp"], 60))
    calendar = guess_calendar(bars, options.timezone) if bars.schema["timestamp"] == TIMESTAMP else None
    label = (
        options.label
        or (calendar and guess_label(bars, calendar))
        or "start, unless a calendar shows otherwise"
    )
    return [
        Decision("bar length", f"{bars['seconds'].mode().sort()[0] / 60:g} min"),
        Decision("calendar", calendar or "not known", "ingest --calendar"),
        Decision("bar label", label, "--label"),
    ]


def _sessions_of(bars: pl.DataFrame, code: str) -> pl.DataFrame:
    first, last = bars.select(first=pl.col("timestamp").min(), last=pl.col("timestamp").max()).row(0)
    return sessions(code, first.date() - timedelta(1), last.date() + timedelta(1))
