"""From rows of numbers to prices, returns, variances or rates that can be relied on."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from data_lake.errors import UserError
from data_lake.reading.grid import Decision
from data_lake.reading.options import ReadOptions, Values
from data_lake.reading.plan import ReadingPlan
from data_lake.reading.values.adjusting import adjusted_closes, find_adjustment, restates
from data_lake.reading.values.day_starts import (
    CLOSES,
    YAHOO_SINCE,
    are_day_starts,
    names_yahoo_rate,
    with_true_closes,
)
from data_lake.reading.values.filling import repeats, with_sundays_joined, without_filled_days
from data_lake.reading.values.meaning import (
    doubt_about,
    doubt_about_ranges,
    guess_unit,
    guess_values,
    is_missing_return,
)
from data_lake.reading.values.splits import split_warning
from data_lake.reading.vocabulary import role_of, words


@dataclass
class Reading:
    """`rows` are oldest first and as the file has them, duplicates and impossible values included.

    They have `line`; `date`, or `timestamp` for bars, or neither if the file has no dates; and the value
    columns that were found. A lone series is in `close`, whatever `values` says it is. A `timestamp` is in
    UTC, or has no zone if neither the file nor the options gave one.

    `variance_unit` is that of an `rv` beside returns. `skipped` counts the rows left out, by the reason.
    """

    rows: pl.DataFrame
    unreadable: pl.DataFrame
    decisions: list[Decision]
    interval: str
    values: Values = "prices"
    unit: str | None = None
    notes: list[str] = field(default_factory=list)
    variance_unit: str | None = None
    skipped: Counter[str] = field(default_factory=Counter)

    def keep(self, rows: pl.DataFrame, reason: str) -> None:
        """Go on with fewer rows. `reason` is why the others are left out."""
        self.skipped[reason] += self.rows.height - rows.height
        self.rows = rows


def interpret(reading: Reading, plan: ReadingPlan, options: ReadOptions, label: str) -> None:
    """The rows come with the plan's witnesses, and leave without them. `label` is what the user calls the series."""
    _give_meaning(reading, plan, options, label)
    are_returns = reading.values.endswith("returns")
    if reading.interval != "intraday" and "close" in reading.rows.columns and "rate" not in reading.values:
        if not are_returns:
            _drop_midpoint_signs(reading, plan)
        if reading.interval == "daily" and plan.dates and reading.values != "variance":
            if not are_returns:
                _date_closes(reading, plan, options, label)
            _drop_filled_days(reading, options, are_returns)
        if not are_returns:
            _adjust(reading, plan, options)
            reading.notes += filter(None, [split_warning(reading.rows)])
    reading.rows = reading.rows.drop(map(str, plan.witnesses))


def _give_meaning(reading: Reading, plan: ReadingPlan, options: ReadOptions, label: str) -> None:
    rows, has_signs = reading.rows, plan.has_percent_signs()
    if options.values or plan.main == "rv":
        reading.values = options.values or "variance"
    elif "high" not in rows.columns:
        closes = rows["close"].drop_nulls()
        reading.values = guess_values(plan.name, plan.layout.title, closes, has_signs)
        if reading.interval != "intraday" and not _marks_midpoints(plan):
            reading.notes += filter(None, [doubt_about(plan.name, reading.values, closes, has_signs)])
    elif reading.interval != "intraday":
        reading.notes += filter(None, [doubt_about_ranges(f"{label} {plan.headings}", rows, has_signs)])
    main = plan.main if reading.values == "variance" else "close"
    if main not in rows.columns:
        raise UserError(f"It has no column of {reading.values}. Name one with --columns close=NAME.")
    if reading.values == "variance" and main == "close" and (options.columns is None and role_of(plan.name)):
        raise UserError("It has prices and no column of realized variance. Name one with --columns rv=NAME.")
    if reading.values.endswith("returns") and (is_code := is_missing_return(rows["close"])).any():
        codes = ", ".join(f"{code:g}" for code in rows["close"].filter(is_code).unique().sort())
        reading.notes.append(f"Left out {is_code.sum():,} of the returns, marked as missing by {codes}.")
        reading.keep(rows.filter(~is_code), "without a value")
    if reading.values == "variance":
        reading.rows, main = reading.rows.rename({main: "rv"}), "rv"
    elif "rv" in rows.columns:
        reading.keep(reading.rows.drop_nulls("close"), "without a value")
        if reading.values.endswith("returns"):
            reading.variance_unit = guess_unit("", "variance", reading.rows["rv"], reading.interval, False)
            reading.decisions.append(Decision("unit of rv", reading.variance_unit))
        else:
            reading.rows = reading.rows.drop("rv")
    reading.decisions.append(Decision("values", reading.values, "--values"))
    if reading.values != "prices":
        reading.unit = options.unit or guess_unit(
            plan.name, reading.values, reading.rows[main], reading.interval, has_signs
        )
        reading.decisions.append(Decision("unit", reading.unit, "--unit"))


def _marks_midpoints(plan: ReadingPlan) -> bool:
    """CRSP puts a minus before the midpoint of bid and ask, on a day without a trade."""
    is_crsp = "permno" in map(words, plan.layout.names) and bool(role_of(plan.name))
    return is_crsp or words(plan.name) in ("prc", "altprc", "dlyprc", "mthprc")


def _drop_midpoint_signs(reading: Reading, plan: ReadingPlan) -> None:
    if _marks_midpoints(plan) and (count := (reading.rows["close"] < 0).sum()):
        reading.rows = reading.rows.with_columns(pl.col("^(open|high|low|close)$").abs())
        reading.notes.append(f"A minus on {count:,} of the prices is taken to mark a bid-ask midpoint.")


def _date_closes(reading: Reading, plan: ReadingPlan, options: ReadOptions, label: str) -> None:
    is_named = names_yahoo_rate(label, plan.headings)
    is_start = options.close_at == "start" if options.close_at else are_day_starts(reading.rows, is_named)
    if is_start or is_named or options.close_at:
        reading.decisions.append(Decision(CLOSES, "start" if is_start else "end", "--close-at"))
    if is_start:
        reading.keep(with_true_closes(reading.rows, YAHOO_SINCE if is_named else date.min), "without a close")
    if is_start and not options.close_at:
        reading.notes.append(
            "Its closes are prices at the start of the day, as Yahoo's currencies have. So each day's close is taken "
            "from the next row (--close-at)."
        )


def _drop_filled_days(reading: Reading, options: ReadOptions, are_returns: bool) -> None:
    if options.filled_days == "drop":
        reading.keep(reading.rows.filter(~repeats(are_returns)), "filled in")
    elif options.filled_days is None and reading.rows.height:
        rows, notes = without_filled_days(reading.rows, are_returns)
        reading.keep(rows, "filled in")
        reading.notes += notes
        if not are_returns and (joined := with_sundays_joined(rows)).height < rows.height:
            reading.keep(joined, "joined to Monday")
            reading.notes.append(
                f"{rows.height - joined.height:,} short Sunday rows are joined to their Mondays (--filled-days keep)."
            )


def _adjust(reading: Reading, plan: ReadingPlan, options: ReadOptions) -> None:
    rows = reading.rows
    others = [rows[str(i)].alias(plan.layout.label(i)) for i in plan.witnesses]
    found = find_adjustment(rows["close"], others) if others and rows.height > 1 else None
    if found:
        reading.rows = rows.with_columns(adjusted_closes(rows["close"], found.amounts))
        columns, count = " and ".join(found.columns), int((found.amounts != 0).sum())
        reading.decisions.append(Decision("adjusted by", columns, "--adjust-by"))
        reading.notes.append(
            f"By {columns}, {count:,} of the returns {'is' if count == 1 else 'are'} adjusted for splits or "
            "dividends (--adjust-by)."
        )
        return
    for column in others if rows.height >= 20 else ():
        is_expected = options.adjust_by or words(column.name) in ("ret", "dlyret", "return", "returns")
        if is_expected and column.count() >= 20 and not restates(rows["close"], column):
            reading.notes.append(
                f"{column.name} does not follow from the closes, and is not used. To read it in their place, "
                f"give --select {column.name}."
            )
