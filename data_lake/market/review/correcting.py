"""A person's decision about one day's price."""

import getpass
import math
from contextlib import suppress
from datetime import date, timedelta
from typing import Any, Literal

import polars as pl

from data_lake.calendars import sessions
from data_lake.errors import UserError
from data_lake.market.deriving import update_returns, update_supplied_days
from data_lake.market.journal import has_lost_files, state_of
from data_lake.market.review.overrides import (
    apply_overrides,
    correct_command,
    describe_withheld,
    level_before,
)
from data_lake.market.series import describe_asset
from data_lake.reading.times.timing import spacing_of
from data_lake.storage.store import Store
from data_lake.storage.transaction import Transaction
from data_lake.tables import market
from data_lake.timing import has_ended

Action = Literal["set", "drop", "accept", "undo"]
# A typed close this many times above or below its neighbours has lost or gained a digit.
_SLIP = 5
_FURTHEST_AHEAD = {"daily": 5, "weekly": 9, "monthly": 35}  # days after the newest price


def correct_price(
    store: Store,
    symbol: str,
    day: date,
    action: Action,
    close: float | None = None,
    reason: str = "",
    by: str | None = None,
) -> str:
    """Record the decision and work out the asset's returns again. Returns what was done, in words."""
    if (action == "set") != (close is not None):
        raise UserError("Give a close to set a price, and none to drop, accept or undo one.")
    with store.require().transaction() as transaction:
        asset = _asset_with_prices(transaction, symbol)
        before = transaction.read(market.DAILY_PRICES, symbol)
        vendor = transaction.read(market.VENDOR_PRICES, symbol)
        vendor_close = next(iter(vendor.filter(date=day)["close"]), None)
        if action == "undo" and day not in transaction.view(market.CORRECTIONS, [symbol])["date"]:
            raise UserError(f"{symbol} has no correction on {day}. The view `corrections` lists them.")
        if action != "undo" and vendor_close is None:
            _check_new_day(transaction, asset, vendor["date"], day, action)
        if close is not None:
            _check_close(close, before, day)
        entry = {
            "symbol": symbol,
            "date": day,
            "corrected_at": transaction.time,
            "action": action,
            "close": close,
            "vendor_close": vendor_close,
            "reason": storable(reason),
            "corrected_by": person(by),
            "level_before": level_before(vendor, day),
        }
        transaction.append(market.CORRECTIONS, pl.DataFrame([entry], market.CORRECTIONS.schema), symbol)
        apply_overrides(transaction, symbol)
        if transaction.read(market.DAILY_PRICES, symbol).height < min(2, before.height):
            raise UserError(f"That would leave {symbol} without a return. Set the close instead.")
        update_supplied_days(transaction, symbol)
        update_returns(transaction, asset, before)
        transaction.update(
            market.ASSETS, pl.DataFrame([asset | {"state": state_of(transaction, symbol)}]), symbol
        )
        return _summary(transaction, symbol, day, vendor_close)


def storable(text: str) -> str | None:
    """A terminal can pass bytes that are no Unicode."""
    return text.encode(errors="replace").decode().strip() or None


def person(name: str | None) -> str | None:
    with suppress(OSError, KeyError):  # a container's user may have no login
        name = name or getpass.getuser()
    return storable(name or "")


def _asset_with_prices(transaction: Transaction, symbol: str) -> dict[str, Any]:
    asset = describe_asset(transaction, symbol)
    if asset is None or not transaction.has_rows(market.DAILY_PRICES, symbol):
        priced = transaction.sql("SELECT DISTINCT symbol FROM stored.daily_prices ORDER BY 1 LIMIT 20")[
            "symbol"
        ]
        others = f" Prices are stored for {', '.join(priced)}." if len(priced) else ""
        raise UserError(
            f"{symbol} has no daily prices to correct. Ready-made returns are mended in their file.{others}"
            if asset
            else f"There is no asset {symbol!r}.{others}"
        )
    if has_lost_files(transaction, asset):
        raise UserError(f"Some files of {symbol} were lost. Restore them with `volengine run` first.")
    return asset


def _check_new_day(
    transaction: Transaction, asset: dict[str, Any], dates: pl.Series, day: date, action: Action
) -> None:
    """The day has no stored row: it is missing, was set aside, is in a rejected batch, or is mistyped."""
    symbol = asset["symbol"]
    is_waiting = transaction.view(market.VALIDATIONS, [symbol]).filter(input="prices", status="failed").height
    if asset["calendar"]:
        is_open = day >= dates[0] and sessions(asset["calendar"], day, day).height > 0
    else:
        is_open = day >= dates[0] and day.isoweekday() in dates.tail(250).dt.weekday()
    if not has_ended(pl.Series([day]), asset["calendar"])[0]:
        raise UserError(
            f"The session of {day} has not ended, so {symbol} has no close for it. Check the date."
        )
    newest = max(dates[-1], transaction.read(market.DAILY_PRICES, symbol)["date"][-1])
    is_far = (day - newest).days > _FURTHEST_AHEAD[spacing_of(dates.tail(30))]
    if (
        is_far
        and is_open
        and action == "set"
        and not is_waiting
        and not _follows(asset["calendar"], newest, day)
    ):
        raise UserError(
            f"The prices of {symbol} end on {newest}, {(day - newest).days} days before {day}. Check the date, or "
            "set the days in between first."
        )
    if not is_open or not (action == "set" or is_waiting):
        raise UserError(
            f"{symbol} has no price on {day}{'' if is_open else ', which is not one of its trading days'}. "
            f"Its prices run from {dates[0]} to {dates[-1]}. Check the date."
        )


def _follows(calendar: str | None, newest: date, day: date) -> bool:
    """Whether only a holiday lies between the two."""
    return bool(calendar) and sessions(str(calendar), newest + timedelta(1), day).height == 1


def _check_close(close: float, prices: pl.DataFrame, day: date) -> None:
    if not (math.isfinite(close) and close > 0):
        raise UserError(f"A close must be a number above zero, and {close:g} is not.")
    earlier, later = prices.filter(pl.col("date") < day), prices.filter(pl.col("date") > day)
    near = [*earlier["close"].tail(2), *later["close"].head(2)]
    if near and all(abs(math.log(close) - math.log(other)) > math.log(_SLIP) for other in near):
        raise UserError(
            f"{close:g} is over {_SLIP} times above or below the closes around it, such as {near[0]:g}. "
            "Check the number."
        )


def _summary(transaction: Transaction, symbol: str, day: date, vendor_close: float | None) -> str:
    if held := transaction.read(market.WITHHELD_PRICES, symbol).filter(date=day, cause="held").to_dicts():
        return f"{symbol}: {describe_withheld(held[0])}"
    closes = transaction.read(market.DAILY_PRICES, symbol).select(
        "date", "close", change=pl.col("close").pct_change()
    )
    state = f"no close is used for {day}"
    for _, close, change in closes.filter(date=day).rows():
        state = f"the close on {day} is {close:.10g}" + (f", a move of {change:+.2%}" if change else "")
    theirs = f"The vendor's is {vendor_close:.10g}" if vendor_close else "None of the vendor's is stored"
    undo = f" `{correct_command(symbol, day)} --undo` takes this back."
    is_in_force = day in transaction.view(market.CORRECTIONS, [symbol])["date"]
    return f"{symbol}: {state}. {theirs}. The next run uses this.{undo if is_in_force else ''}"
