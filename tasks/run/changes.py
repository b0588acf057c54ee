"""Finds what is new in a record, keeps its log of exceptions, and makes the alerts of a run."""

import math
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import polars as pl

from data_lake.market.review.revised import Revision, told
from data_lake.runs.alerts import Alert
from data_lake.tables.alerts import ACTUAL_BREACH, BREACH, EDITION, JUMP, NEAR_LIMIT, OVER_LIMIT, WITHDRAWN
from data_lake.tables.audit import EXCEPTION_LOG
from reports.model import words
from tasks.run.values import AssetResult

RUN_FAILED = "volengine.run.failed"
# A person's mistake in a form, or their experiment. They see it in the UI, so nobody is notified.
REQUEST_FAILED = "volengine.request.failed"
EVENTS = {
    BREACH: "volengine.var.breached",
    WITHDRAWN: "volengine.var.withdrawn",
    JUMP: "volengine.volatility.jumped",
    EDITION: "volengine.outlook.superseded",
    ACTUAL_BREACH: "volengine.pnl.breached",
    OVER_LIMIT: "volengine.limit.exceeded",
    NEAR_LIMIT: "volengine.limit.near",
}
_DATA_EVENTS = {word: f"volengine.data.{word}" for word in ("held", "stale", "suspect", "incomplete")}
_JUMP, _LASTING_JUMP = 1.25, 1.1
# More new periods than this are history that the record is catching up on, and not nights that were missed.
_LONGEST_OUTAGE = 60
_RECENT = 250
_OTHER_CAUSE = "The figures were computed again after a change of method, settings or positions."
Change = dict[str, Any]  # a row of `changes`


def run_alerts(run_id: str, assets: Sequence[AssetResult], troubles: Sequence[str] = ()) -> Iterator[Alert]:
    if problems := [f"{asset.symbol}: {asset.message}" for asset in assets if asset.is_at_fault]:
        yield Alert(RUN_FAILED, f"Run {run_id} had failures. " + "\n".join(problems))
    for trouble in troubles:
        yield Alert(RUN_FAILED, f"Run {run_id}: {trouble}")
    for asset in assets:
        if event := _DATA_EVENTS.get(asset.verdict.word):
            yield Alert(event, f"{asset.symbol}: {asset.verdict.message}", asset.symbol)


def alert_of(change: Change) -> Alert:
    symbol, event = change["symbol"], EVENTS[change["kind"]]
    message = f"{symbol}: {change['message']}"
    return Alert(
        event, message, symbol, change["date"], change["outlook_date"], change.get("can_recur", False)
    )


def market_changes(
    record: pl.DataFrame, before: pl.DataFrame, revisions: list[Revision], is_new_edition: bool = False
) -> Iterator[Change]:
    """Both are rows of `outlook_record`: today's, and those that the last run judged, before these `revisions`."""
    if record.is_empty():
        return
    days = _days(record, before.filter(horizon=1))
    record, before = record.filter(horizon=1), before.filter(horizon=1)
    about = {"symbol": record["symbol"][0], "outlook_date": record["date"][-1]}
    now, then = _exceptions(record), _exceptions(before)
    new_days = set(days.filter("is_new")["outcome_date"])
    for day, row in now.items():
        cause = None if day in then else _cause(day, record, before, revisions)
        if day in new_days or cause:
            text = f"The 1% VaR was breached by {_against(row)}. {cause or ''}".strip()
            figures = {
                "ratio": row["loss"] / (row["var_1pct"] or math.nan),
                "message": text,
                "can_recur": bool(cause),
            }
            yield about | {"kind": BREACH, "date": day} | figures
    for day, row in then.items():
        if day not in now and (cause := _cause(day, record, before, revisions)):
            text = f"A breach is withdrawn: {_against(row)}. {cause}"
            yield about | {"kind": WITHDRAWN, "date": day, "message": text, "can_recur": True}
    is_new = pl.col("is_new") | ((pl.col("outcome_date") == about["outlook_date"]) & is_new_edition)
    new = days.filter(is_new, pl.col("method") == pl.col("next_method"))
    is_jump = (pl.col("next_volatility") >= _JUMP * pl.col("annual_volatility")) & (
        pl.col("annual_volatility") > 0
    )
    # The eve of a holiday raises the next session's figure alone: the week's had it in view already.
    is_jump &= pl.col("next_later_volatility") >= _LASTING_JUMP * pl.col("later_volatility")
    # It may have risen as far over several missed nights.
    if (jumps := new.filter(is_jump)).is_empty() and not new["has_traded"].any():
        jumps = (
            new.with_columns(pl.col("next_volatility", "next_later_volatility").last())
            .head(1)
            .filter(is_jump)
        )
    for day, old, risen in jumps["outcome_date", "annual_volatility", "next_volatility"].iter_rows():
        text = (
            f"The volatility forecast jumped: it was {words.percent(old)} for {words.day(day)}, "
            f"and then rose to {words.percent(risen)}."
        )
        yield about | {"kind": JUMP, "date": day, "ratio": risen / old, "message": text}


def new_edition(superseded: pl.DataFrame, record: pl.DataFrame, revisions: list[Revision]) -> Change:
    old = superseded.row(by_predicate=pl.col("horizon") == 1, named=True)
    new = record.row(by_predicate=(pl.col("horizon") == 1) & (pl.col("date") == old["date"]), named=True)
    volatility, var = zip(
        *(
            (words.percent(row["annual_volatility"]), words.loss(row["var_1pct"], row["exposure"]))
            for row in (new, old)
        ),
        strict=True,
    )
    is_book = new["untraded_var"] is not None
    other_cause = (
        "Its positions or its assets' outlooks have changed." if is_book else "More of its data has arrived."
    )
    text = (
        f"A new edition replaces the outlook of {words.day(old['date'])}. The volatility is {volatility[0]} and was "
        f"{volatility[1]}; the 1% VaR is {var[0]} and was {var[1]}. "
        f"{told(revisions) or other_cause}"
    )
    dates = {"date": old["date"], "outlook_date": old["date"]}
    return {"symbol": old["symbol"], "kind": EDITION, "message": text, "can_recur": True} | dates


def actual_breaches(pnl: pl.DataFrame, before: pl.DataFrame, record: pl.DataFrame) -> Iterator[Change]:
    """Those that are new in the view `pnl`, which a P&L file may bring days late."""
    first = record.filter("published")["date"].min()
    known = before.filter("actual_breached")["date"]
    rows = pnl.tail(_LONGEST_OUTAGE).filter(
        "actual_breached", pl.col("date") >= first, ~pl.col("date").is_in(known.implode())
    )
    for row in rows.to_dicts():
        text = (
            f"The actual loss of {words.money(-row['actual'])} on {words.day(row['date'])} exceeded the 1% VaR of "
            f"{words.money(row['var_1pct_amount'])}."
        )
        about = {"symbol": row["symbol"], "date": row["date"], "outlook_date": record["date"].max()}
        yield about | {"kind": ACTUAL_BREACH, "message": text}


def limit_alerts(attention: pl.DataFrame) -> list[Alert]:
    """Once for each date on which a book is near its limit, and once when it is over."""
    rows = attention.filter(pl.col("kind").is_in([NEAR_LIMIT, OVER_LIMIT]))
    return [alert_of(row | {"outlook_date": row["date"]}) for row in rows.to_dicts()]


def exception_log(
    logged: pl.DataFrame, record: pl.DataFrame, before: pl.DataFrame, revisions: list[Revision]
) -> pl.DataFrame:
    """The log with the record's exceptions. Those that it no longer has stay, as withdrawn."""
    if record.is_empty():
        return logged
    record, before, frequency = record.filter(horizon=1), before.filter(horizon=1), record["frequency"][0]
    now = _exceptions(record)
    rows = _exceptions(before) | {row["date"]: row for row in logged.filter(frequency=frequency).to_dicts()}
    standing = {day: row.get("reason") for day, row in rows.items() if not row["withdrawn"]}
    for day in standing.keys() - now.keys():
        rows[day] |= {
            "withdrawn": True,
            "reason": _cause(day, record, before, revisions, True) or _OTHER_CAUSE,
        }
    for day, row in now.items():
        reason = standing[day] if day in standing else _cause(day, record, before, revisions, True)
        rows[day] = row | {"reason": reason}
    others = logged.filter(pl.col("frequency") != frequency)
    return pl.concat([others, pl.DataFrame(list(rows.values()), EXCEPTION_LOG.schema)])


def _exceptions(record: pl.DataFrame) -> dict[date, dict[str, Any]]:
    rows = record.filter("breached").with_columns(
        date="outcome_date", forecast_date="date", loss=-pl.col("outcome_return"), withdrawn=False
    )
    return {row["date"]: row for row in rows.to_dicts()}


def _against(row: dict[str, Any]) -> str:
    return (
        f"a loss of {words.loss(row['loss'], row['exposure'])} on {words.day(row['date'])}, against a VaR of "
        f"{words.loss(row['var_1pct'], row['exposure'])}{'' if row['published'] else ', worked out afterwards'}"
    )


def _cause(
    day: date,
    record: pl.DataFrame,
    before: pl.DataFrame,
    revisions: list[Revision],
    however_old: bool = False,
) -> str | None:
    """The revisions that made or undid the exception of a day that had been judged, if revisions did."""
    earlier = [each for each in revisions if each[0] <= day]
    if not earlier or before.is_empty() or day > before["date"][-1]:
        return None
    rows = pl.concat(each.filter(outcome_date=day)["date", "method"] for each in (record, before))
    if own := [each for each in earlier if each[0] >= min(rows["date"], default=day)]:
        return told(own)
    # An earlier price moves only a VaR that was filled in. Beyond the traffic light's reach, that is no news.
    is_recent = however_old or record.filter(pl.col("date") >= day).height <= _RECENT
    return told(earlier) if is_recent and rows["method"].n_unique() <= 1 else None


def _days(record: pl.DataFrame, before: pl.DataFrame) -> pl.DataFrame:
    """A row for each return since the first published outlook, with what had been forecast for it and after it."""
    second = record["horizon"].unique().sort()[:2][-1]
    later = record.filter(horizon=second).select(
        "date", later_volatility="annual_volatility", later_untraded="untraded_volatility"
    )
    record = record.filter(horizon=1).join(later, on="date", maintain_order="left")
    day, newest = pl.col("outcome_date"), record["date"][-1]
    # A book's next volatility is that of the same positions, since a trade is no jump.
    following = record.select(
        outcome_date="date",
        next_volatility=pl.coalesce("untraded_volatility", "annual_volatility"),
        next_later_volatility=pl.coalesce("later_untraded", "later_volatility"),
        next_method="method",
        has_traded=pl.col("untraded_volatility") != pl.col("annual_volatility"),
    )
    days = record.filter(day >= (record.filter("published")["date"].min() or newest))
    days = days.join(following, on="outcome_date", maintain_order="left")
    is_new = ~day.is_in(before["outcome_date"].drop_nulls().implode())
    if before.is_empty() or days.filter(is_new).height > _LONGEST_OUTAGE:
        is_new &= day == newest
    return days.with_columns(is_new=is_new)
