"""Decides on which days `daily_prices` departs from the vendor: a close is held back, set or dropped.

The vendor's rows stay as they came. The overrides are worked out afresh from them and from the corrections.
"""

import math
import shlex
from datetime import date
from statistics import median
from typing import Any

import polars as pl

from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables.market import CORRECTIONS, PRICE_OVERRIDES, REALIZED, VENDOR_PRICES, WITHHELD_PRICES
from data_lake.validation.contradictions import judge_closes

# A vendor that moves the closes before a correction by this much has restated them for a split.
_RESTATED = math.log(1.1)
# Vendors store prices in single precision, and people type two decimals.
_SAME_CLOSE = 1e-5
# A close that moves less than this has no bearing on whether the day's range is right.
_SMALL_CORRECTION = 0.01


def withheld_prices(snapshot: Snapshot, symbol: str) -> pl.DataFrame:
    """Most assets have none, and need no query."""
    return (
        snapshot.read(WITHHELD_PRICES, symbol)
        if snapshot.parts(PRICE_OVERRIDES, symbol)
        else WITHHELD_PRICES.empty()
    )


def corrections_in_force(snapshot: Snapshot, symbol: str) -> pl.DataFrame:
    return (
        snapshot.view(CORRECTIONS, [symbol]) if snapshot.parts(CORRECTIONS, symbol) else CORRECTIONS.empty()
    )


def doubtful_closes(snapshot: Snapshot, symbol: str, prices: pl.DataFrame) -> pl.DataFrame:
    """What `judge_closes` finds among `prices`, less the closes that a person has dealt with."""
    found = judge_closes(prices, snapshot.read(REALIZED, symbol, where=pl.col("method") == "bars"))
    decided = corrections_in_force(snapshot, symbol)
    if found.is_empty() or decided.is_empty():
        return found
    # To accept one close is not to accept whatever the vendor sends for that day later.
    accepted = decided.filter(action="accept").select("date", close="vendor_close")
    overruled = decided.filter(pl.col("action") != "accept")
    return found.join(accepted, on=["date", "close"], how="anti").join(overruled, on="date", how="anti")


def unused_days(snapshot: Snapshot, symbol: str, batch: pl.DataFrame) -> list[date]:
    """The days whose prices should not decide whether a batch continues the stored series."""
    stored, decided = snapshot.read(VENDOR_PRICES, symbol), corrections_in_force(snapshot, symbol)
    together = pl.concat([stored.join(batch, on="date", how="anti"), batch], how="diagonal_relaxed")
    held = doubtful_closes(snapshot, symbol, together.sort("date")).filter("is_contradicted")
    # Once an accepted price is stored, later ones are compared with it.
    is_settled = (pl.col("action") == "accept") & pl.col("date").is_in(stored["date"].implode())
    aside = withheld_prices(snapshot, symbol)
    return [*held["date"], *decided.filter(~is_settled)["date"], *aside["date"]]


def apply_overrides(transaction: Transaction, symbol: str) -> None:
    vendor = transaction.read(VENDOR_PRICES, symbol)
    decided = corrections_in_force(transaction, symbol).filter(pl.col("action") != "accept")
    held = doubtful_closes(transaction, symbol, vendor).filter("is_contradicted")
    causes = [held.select("date", "evidence", cause=pl.lit("held")), decided.select("date", cause="action")]
    overrides = pl.concat(causes, how="diagonal") if vendor.height else PRICE_OVERRIDES.empty()
    if vendor.height and decided.height:
        used = vendor.join(overrides, on="date", how="anti", maintain_order="left")
        corrected = [_corrected_row(row, vendor, used) for row in decided.filter(action="set").to_dicts()]
        overrides = overrides.join(pl.DataFrame(corrected, VENDOR_PRICES.schema), on="date", how="left")
    transaction.update(PRICE_OVERRIDES, overrides, symbol)


def news_of_overrides(snapshot: Snapshot, symbol: str, withheld_before: pl.DataFrame) -> list[str]:
    """The closes that are newly held back, and those that the vendor has changed against a person's word."""
    changed = withheld_prices(snapshot, symbol).join(withheld_before, on=["date", "close"], how="anti")
    chosen = snapshot.read(PRICE_OVERRIDES, symbol).select("date", chosen="close")
    agrees = ((pl.col("close") / pl.col("chosen") - 1).abs() <= _SAME_CLOSE).fill_null(False)
    return [
        describe_withheld(row) for row in changed.join(chosen, "date").filter(~agrees).sort("date").to_dicts()
    ]


def describe_withheld(row: dict[str, Any]) -> str:
    """A sentence or two on a row of `withheld_prices`, with the remedy."""
    command = correct_command(row["symbol"], row["date"])
    if row["cause"] == "held":
        return (
            f"The close of {row['close']:.10g} on {row['date']} is held back: it is {row['evidence']}. "
            f"Unless the vendor mends it, use `{command}` with --close PRICE, --drop or --accept."
        )
    return (
        f"The vendor now gives {row['close']:.10g} for {row['date']}, a day that was corrected by hand. "
        f"The correction stays; `{command} --undo` takes the vendor's value."
    )


def correct_command(symbol: str, day: date) -> str:
    return f"volengine correct {shlex.quote(symbol)} {day}"


def level_before(vendor: pl.DataFrame, day: date) -> float | None:
    """The vendor's typical close on the five days before, by which a later restatement shows."""
    closes = vendor.filter(pl.col("date") < day)["close"].tail(5)
    return median(closes) if len(closes) else None


def _corrected_row(correction: dict[str, Any], vendor: pl.DataFrame, used: pl.DataFrame) -> dict[str, Any]:
    day, close = correction["date"], correction["close"]
    then, now = correction["level_before"], level_before(vendor, day)
    if then and now and abs(math.log(now / then)) > _RESTATED:
        close *= now / then
    own = vendor.filter(date=day)
    # The row's own adjustment may be as wrong as its close was, so its neighbours have a vote.
    near = used.filter(pl.col("date") < day).tail(1), own, used.filter(pl.col("date") > day).head(1)
    earlier, same, later = ((rows["adj_close"] / rows["close"]).first() for rows in near)
    factor = same or later or earlier
    if same and earlier:
        factor = median([earlier, same, later or 1.0])  # type: ignore[type-var]
    row = next(own.iter_rows(named=True), {"symbol": correction["symbol"], "date": day, "from_bars": False})
    if not _is_range_sound(row, close):
        row |= dict.fromkeys(("open", "high", "low"))
    return row | {"close": close, "adj_close": factor and close * factor}


def _is_range_sound(row: dict[str, Any], close: float) -> bool:
    """Whether the vendor's high and low hold the right close, and were not stretched to hold the wrong one."""
    low, high, wrong = row.get("low"), row.get("high"), row.get("close")
    if not (low and high and wrong and low <= close <= high):
        return False
    return not low <= wrong <= high or abs(wrong / close - 1) < _SMALL_CORRECTION
