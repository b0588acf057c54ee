"""The one verdict on an asset's stored data, which a run stores and everything else repeats."""

import math
import re
from dataclasses import dataclass
from datetime import date

import polars as pl

from data_lake.market.day_starts import STORED_LATE, is_stored_late
from data_lake.market.journal import latest_inputs
from data_lake.market.review.overrides import (
    correct_command,
    corrections_in_force,
    describe_withheld,
    doubtful_closes,
    withheld_prices,
)
from data_lake.market.series import describe_asset
from data_lake.storage.snapshot import Snapshot
from data_lake.tables import market
from data_lake.validation.contradictions import is_extreme
from data_lake.validation.lateness import STALE_AFTER, why_late
from data_lake.validation.measures import today

# Worst first.
VERDICTS = ("incomplete", "rejected", "held", "stale", "suspect", "ok")
# A held price that later ones have passed is mentioned until there are this many of them.
_REMINDERS = 5
# The exchange rates and dollar indices of the release H.10, and oil prices. In a copy, the column has the name.
_WEEKLY_AT_FRED = re.compile(r"\b(DEX[A-Z]{4}|DTWEX[A-Z]+|DCOIL[A-Z]+)\b|(?i:^fred:dex)")


@dataclass(frozen=True)
class DataVerdict:
    word: str = "ok"
    findings: tuple[str, ...] = ()

    @property
    def message(self) -> str:
        return " ".join(self.findings)

    def joined(self, other: "DataVerdict") -> "DataVerdict":
        """The worse word, with all that either has to say."""
        worse, better = sorted((self, other), key=lambda verdict: VERDICTS.index(verdict.word))
        return DataVerdict(worse.word, tuple(dict.fromkeys([*worse.findings, *better.findings])))

    def adding(self, word: str, finding: str) -> "DataVerdict":
        return self.joined(DataVerdict(word, (finding,)))


def judge_data(snapshot: Snapshot, symbol: str, as_of: date | None, last_return: date) -> DataVerdict:
    """`last_return` is the end of the series that the models are given."""
    asset, as_of = describe_asset(snapshot, symbol) or {}, min(as_of or date.max, today())
    if asset.get("is_sample"):
        return DataVerdict()
    kind = "returns" if snapshot.has_rows(market.SUPPLIED_RETURNS, symbol) else "prices"
    dates = delivered_dates(snapshot, symbol, kind)
    dates = dates.filter(dates <= as_of)
    verdict = judge_holds(snapshot, symbol, as_of)
    late = lateness(snapshot, symbol, kind, dates, as_of, asset.get("calendar"))
    if not late and (dates[-1] - last_return).days > 2 * STALE_AFTER[asset.get("frequency") or "daily"]:
        late = f"The returns end on {last_return}, although the data goes on. Check the bill rate and gaps."
    if late:
        verdict = verdict.adding("stale", late)
    if is_stored_late(snapshot, symbol):
        verdict = verdict.adding("suspect", STORED_LATE)
    return verdict.joined(_judge_last_move(snapshot, symbol, kind, as_of))


def judge_holds(snapshot: Snapshot, symbol: str, as_of: date) -> DataVerdict:
    """`held` while the newest price is, and `suspect` for some days after later ones have passed it."""
    is_known = pl.col("date") <= as_of
    held = withheld_prices(snapshot, symbol).filter(is_known, cause="held")
    verdict = DataVerdict()
    for row in held.tail(_REMINDERS).iter_rows(named=True):
        later = snapshot.read(market.DAILY_PRICES, symbol, where=is_known & (pl.col("date") > row["date"]))
        if later.height <= _REMINDERS:
            word = "suspect" if later.height else "held"
            verdict = verdict.adding(word, describe_withheld(row))
    return verdict


def delivered_dates(snapshot: Snapshot, symbol: str, kind: str) -> pl.Series:
    """A day whose price is held back or dropped did arrive."""
    dates = snapshot.read(market.DAILY_PRICES if kind == "prices" else market.DELIVERED[kind], symbol)["date"]
    return (
        dates.append(withheld_prices(snapshot, symbol)["date"]).unique().sort() if kind == "prices" else dates
    )


def lateness(
    snapshot: Snapshot,
    symbol: str,
    kind: str,
    dates: pl.Series,
    as_of: date,
    calendar: str | None,
    source: str | None = None,
) -> str | None:
    """Why one kind of the asset's data is late, if it is. `source` is by default where it last came from."""
    inputs = latest_inputs(snapshot, symbol).filter(input=kind)
    source = source or str(inputs["source"].last())
    publisher = source.partition(":")[0].lower()
    if _WEEKLY_AT_FRED.search(f"{source} {inputs['decisions'].last()!s}"):
        publisher = "fred weekly"
    # A copy of one of French's files is known by the bill rate that comes with its returns.
    if (kind == "returns" and snapshot.read(market.SUPPLIED_RETURNS, symbol)["risk_free"].count()) or (
        kind == "risk_free" and snapshot.read(market.RISK_FREE, symbol)["basis"].last() == "period-rate"
    ):
        publisher = "french"
    # Only the asset's own series need keep to its exchange's days.
    return why_late(dates, as_of, calendar if kind in ("prices", "returns") else None, publisher)


def _judge_last_move(snapshot: Snapshot, symbol: str, kind: str, as_of: date) -> DataVerdict:
    is_known = pl.col("date") <= as_of
    returns = snapshot.read(market.RETURNS, symbol, where=is_known).drop_nulls("log_return")
    day, move, is_large = returns.select("date", "log_return", big=is_extreme(pl.col("log_return"))).row(-1)
    if day in corrections_in_force(snapshot, symbol)["date"]:
        return DataVerdict()
    prices = snapshot.read(market.DAILY_PRICES, symbol, where=is_known)
    if evidence := doubtful_closes(snapshot, symbol, prices).filter(date=day)["evidence"].first():
        finding = f"The close on {day} is {evidence!s}"
    elif is_large:
        finding = f"The move of {math.expm1(move):+.1%} on {day} is extreme, but nothing contradicts it"
    else:
        return DataVerdict()
    remedy = f" If it is wrong, use `{correct_command(symbol, day)}` with --close PRICE or --drop."
    return DataVerdict(
        "suspect", (f"{finding}. It is in use: please check it.{remedy if kind == 'prices' else ''}",)
    )
