"""What became different in an asset's data between two times, in words."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import Any

import polars as pl

from data_lake.storage.snapshot import Snapshot
from data_lake.storage.views import literal
from data_lake.tables import market

# For each table, the columns that reach a forecast, the most telling first.
_WATCHED = {
    market.DAILY_PRICES: {"close": "close", "high": "high", "low": "low", "adj_close": "adjusted close"},
    market.SUPPLIED_RETURNS: {"log_return": "return"},
    market.REALIZED: {"total_variance": "realized variance"},
    market.IMPLIED: {"close": "implied volatility"},
    market.RISK_FREE: {"rate": "bill rate"},
}
_LONGEST_PERIOD = timedelta(35)
_RESTATING = 1e-5
_MOST_TOLD = 3
Revision = tuple[date, str]


def revised_between(
    snapshot: Snapshot, symbol: str, earlier: datetime, later: datetime | None
) -> list[Revision]:
    """The revisions and corrections that changed its returns, by date. New days are none, nor is a split."""
    now = snapshot.at(later) if later else snapshot
    changed = f"""
        SELECT min(date) AS first, max(date) AS last FROM versions.returns
        WHERE change <> 'added' AND known_at > {literal(earlier)}"""
    first, last = now.sql(changed, [symbol]).row(0)
    if first is None:
        return []
    is_near, then = pl.col("date").is_between(first - _LONGEST_PERIOD, last), snapshot.at(earlier)
    decided = now.read(market.CORRECTIONS, symbol, where=pl.col("corrected_at") > earlier).sort(
        "corrected_at"
    )
    corrections = {row["date"]: row for row in decided.to_dicts()}
    found: dict[date, str] = {}
    for table, nouns in _WATCHED.items():
        if (old := then.read(table, symbol)).is_empty():
            continue
        both = old.join(now.read(table, symbol), on="date", how="full", coalesce=True, suffix="_new")
        both = both.filter(is_near, pl.col("date").is_between(old["date"][0], old["date"][-1]))
        for column, noun in nouns.items():
            rows = both.select("date", old=column, new=f"{column}_new")
            if column == "adj_close":  # a dividend restates them all, and changes one return
                step = (pl.col("new") / pl.col("old")).log().diff().abs()
                rows = rows.sort("date").filter(step > _RESTATING)
            for day, was, value in rows.filter(pl.col("old").ne_missing(pl.col("new"))).rows():
                correction = corrections.get(day) if table is market.DAILY_PRICES else None
                found.setdefault(
                    day, " ".join(_describe(f"{symbol}'s {noun} of {day}", was, value, correction))
                )
    return sorted(found.items())


def told(revisions: list[Revision]) -> str:
    """The latest few."""
    texts = [text for _, text in revisions[-_MOST_TOLD:]]
    if (others := len(revisions) - len(texts)) > 0:
        texts.append(f"The view `revisions` has {others:,} more.")
    return " ".join(texts)


def _describe(
    what: str, old: float | None, new: float | None, correction: dict[str, Any] | None
) -> Iterator[str]:
    if old is None:
        yield f"{what} was missing, and is now {new:.10g}."
    elif new is None:
        yield f"{what}, {old:.10g}, was taken out."
    else:
        yield f"{what} was {'corrected' if correction else 'revised'} from {old:.10g} to {new:.10g}."
    if correction:
        reason = f": {correction['reason'].rstrip('.')}" if correction["reason"] else ""
        yield f"That was decided by {correction['corrected_by'] or 'a person'}{reason}."
