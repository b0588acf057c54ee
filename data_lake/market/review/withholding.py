"""Takes contradicted and corrected prices out of `daily_prices`, and keeps the vendor's rows aside.

Every change to an asset's prices lies between `restore_vendor_prices` and `withhold_prices`. A delivery is
thus compared and merged with what the vendor sent before, and what is held is decided afresh each time.
"""

import math
import shlex
from datetime import date
from statistics import median
from typing import Any

import polars as pl

from data_lake.market.merging import replace_rows
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables.market import CORRECTIONS, DAILY_PRICES, REALIZED, WITHHELD_PRICES
from data_lake.validation.contradictions import judge_closes

# A vendor that moves the closes before a correction by this much has restated them for a split.
_RESTATED = math.log(1.1)


def corrections_in_force(snapshot: Snapshot, symbol: str) -> pl.DataFrame:
    """The rows of the view `corrections`."""
    if (rows := snapshot.read(CORRECTIONS, symbol)).is_empty():
        return rows
    rows = rows.unique("date", keep="last", maintain_order=True)
    return rows.filter(pl.col("action") != "undo")


def vendor_prices(snapshot: Snapshot, symbol: str) -> pl.DataFrame:
    """The daily prices as they would be without any hold or correction."""
    typed = corrections_in_force(snapshot, symbol).filter(action="set")
    used = snapshot.read(DAILY_PRICES, symbol).join(typed, on="date", how="anti")
    return pl.concat([used, snapshot.read(WITHHELD_PRICES, symbol).select(used.columns)]).sort("date")


def restore_vendor_prices(transaction: Transaction, symbol: str) -> None:
    if transaction.parts(WITHHELD_PRICES, symbol) or transaction.parts(CORRECTIONS, symbol):
        replace_rows(transaction, DAILY_PRICES, symbol, vendor_prices(transaction, symbol))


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
    stored, decided = snapshot.read(DAILY_PRICES, symbol), corrections_in_force(snapshot, symbol)
    together = pl.concat([stored.join(batch, on="date", how="anti"), batch], how="diagonal_relaxed")
    held = doubtful_closes(snapshot, symbol, together.sort("date")).filter("is_contradicted")
    # Once an accepted price is stored, later ones are compared with it.
    is_settled = (pl.col("action") == "accept") & pl.col("date").is_in(stored["date"].implode())
    aside = snapshot.read(WITHHELD_PRICES, symbol)
    return [*held["date"], *decided.filter(~is_settled)["date"], *aside["date"]]


def withhold_prices(transaction: Transaction, symbol: str) -> list[str]:
    """Apply the holds and corrections to the vendor's prices. Returns what is news to a person."""
    vendor, before = transaction.read(DAILY_PRICES, symbol), transaction.read(WITHHELD_PRICES, symbol)
    decided = corrections_in_force(transaction, symbol).filter(pl.col("action") != "accept")
    held = doubtful_closes(transaction, symbol, vendor).filter("is_contradicted")
    if held.is_empty() and decided.is_empty():
        transaction.remove(WITHHELD_PRICES, symbol)
        return []
    causes = [held.select("date", "evidence", cause=pl.lit("held")), decided.select("date", cause="action")]
    aside = vendor.join(pl.concat(causes, how="diagonal"), on="date").sort("date")
    transaction.put(WITHHELD_PRICES, aside, symbol)
    if vendor.height and (aside.height or decided.height):
        used = vendor.join(aside, on="date", how="anti")
        typed = [_typed_row(row, vendor, used) for row in decided.filter(action="set").to_dicts()]
        rows = pl.concat([used, pl.DataFrame(typed, DAILY_PRICES.schema)])
        replace_rows(transaction, DAILY_PRICES, symbol, rows)
    changed = aside.join(before, on=["date", "close"], how="anti").to_dicts()
    return [describe_withheld(row) for row in changed]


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


def _typed_row(correction: dict[str, Any], vendor: pl.DataFrame, used: pl.DataFrame) -> dict[str, Any]:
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
    return row | {"close": close, "adj_close": factor and close * factor}
