"""Yahoo Finance, through yfinance: `yahoo:^GSPC` for days, `yahoo:^GSPC@5m` for bars."""

import math
from datetime import UTC, date, datetime, time, timedelta
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

from data_lake.errors import UserError
from data_lake.sources.locations import SourceDownError
from data_lake.sources.request import Document, Request
from data_lake.sources.yahoo_client import Client

# Minutes in a bar, days that Yahoo keeps and days per request, each a day within its limit.
BARS = {"1m": (1, 29, 7), "2m": (2, 59, 59), "5m": (5, 59, 59), "15m": (15, 59, 59), "1h": (60, 729, 729)}
_BEGINNING = date(1900, 1, 1)
_DAYS_PER_REQUEST = timedelta(99 * 365)  # Yahoo refuses over 100 years for some symbols
_LONGEST_CLOSURE = timedelta(365)
_PRICES = ["Open", "High", "Low", "Close"]
_COLUMNS = [*_PRICES, "Adj Close", "Volume"]
# In logs. A smaller split cannot be told from a night's move.
_CLEAR_SPLIT = 0.15


def fetch(name: str, request: Request) -> Document:
    symbol, _, interval = name.partition("@")
    interval = interval or ("5m" if request.wants_bars else "1d")
    if interval not in ("1d", *BARS):
        raise UserError(f"Yahoo has no interval {interval!r}. Give one of 1d, {', '.join(BARS)}.")
    client, now = Client(symbol, interval, request.run_id), datetime.now(UTC)
    if interval == "1d":
        is_rate = symbol.upper().endswith("=X")
        rows = _days(client, request.start(_BEGINNING), now, is_rate)
        # After a split Yahoo restates every earlier price.
        if request.since and any(day >= request.since for day in _splits(rows).index):
            rows = _days(client, _BEGINNING, now, is_rate)
        split, options = max(_splits(rows).index, default=None), {"interval": "daily"}
        options |= {"close_at": "start"} if is_rate else {}
    else:
        rows = _finished_bars(client, interval, request, now)
        split = max((moment.date() for moment in _splits(rows).index), default=None)
        options = {"interval": "intraday", "label": "start"}
    if rows.empty:
        raise SourceDownError(client.complaint)
    target = request.folder / uuid4().hex
    rows.filter(_COLUMNS).to_csv(target, index_label="Date")
    return Document(target, f"yahoo:{name}", options | {"decimal": "."}, split)


def _days(client: Client, first: date, now: datetime, is_rate: bool) -> pd.DataFrame:
    """Asks backwards from today, for as long as the history may go on."""
    start = max(first, now.date() - _DAYS_PER_REQUEST)
    pieces = [client.history(start, None)]
    quote = {} if pieces[0].empty else client.quote()
    while start > first and not pieces[0].empty and pieces[0].index[0].date() < start + _LONGEST_CLOSURE:
        start, end = max(first, start - _DAYS_PER_REQUEST), start
        pieces.insert(0, client.history(start, end))
    rows = _joined([piece.set_axis(piece.index.date) for piece in pieces if not piece.empty])
    unfinished = quote["end"].date() if "end" in quote and now < quote["end"] else date.max
    is_closed = "time" in quote and "price" in quote and quote["time"].date() < unfinished
    if is_rate:  # a row has the price at which its day started, so today's has yesterday's close
        rows = rows.dropna(subset="Close") if len(rows) else rows
        if is_closed and len(rows) and rows.index[-1] == quote["time"].date():
            rows.loc[rows.index[-1] + timedelta(1), ["Open", "Close"]] = _as_charted(quote["price"])
        return rows
    return (
        _with_last_close(rows[rows.index < unfinished], quote) if is_closed else rows[rows.index < unfinished]
    )


def _with_last_close(rows: pd.DataFrame, quote: dict[str, Any]) -> pd.DataFrame:
    """In the night, the row of the last session can be empty or missing, while the quote has its prices."""
    day, known = quote["time"].date(), rows["Close"].dropna()
    if known.empty or day <= known.index[-1]:
        return rows
    rows = rows.copy()
    for column, name in {"High": "high", "Low": "low", "Close": "price", "Adj Close": "price"}.items():
        if column in rows and name in quote:
            rows.loc[day, column] = _as_charted(quote[name])
    return rows


def _as_charted(price: float) -> float:
    """In single precision, or the row that comes later would count as a revision."""
    return float(np.float32(price))


def _finished_bars(client: Client, interval: str, request: Request, now: datetime) -> pd.DataFrame:
    minutes, kept, per_request = BARS[interval]
    oldest = now - timedelta(kept)
    start = max(datetime.combine(request.start(oldest.date()), time(), UTC), oldest)
    pieces = []
    while start < now:
        end = min(start + timedelta(per_request), now)
        if not (piece := client.history(start, end)).empty:
            pieces.append(piece)
        start = end
    if not pieces:
        return pd.DataFrame()
    rows = _joined(pieces).drop(columns="Adj Close", errors="ignore")
    # The newest trade comes as a bar of its own, stamped to the second.
    return _on_one_scale(rows[(rows.index + timedelta(minutes=minutes) <= now) & (rows.index.second == 0)])


def _on_one_scale(bars: pd.DataFrame) -> pd.DataFrame:
    """Restate the bars before a split, if Yahoo has not done so yet."""
    bars = bars.astype({"Volume": float})
    for moment, ratio in _splits(bars).items():
        is_before = bars.index < moment.normalize()
        before, after = (bars["Close"][side].dropna() for side in (is_before, ~is_before))
        if len(before) and len(after) and abs(math.log(ratio)) > _CLEAR_SPLIT:
            step = after.head(5).median() / before.tail(5).median()
            if step > 0 and abs(math.log(step * ratio)) < abs(math.log(step)):
                bars.loc[is_before, _PRICES] /= ratio
                bars.loc[is_before, "Volume"] *= ratio
    return bars


def _joined(pieces: list[pd.DataFrame]) -> pd.DataFrame:
    rows = pd.concat(pieces) if pieces else pd.DataFrame()
    return rows[~rows.index.duplicated(keep="last")]


def _splits(rows: pd.DataFrame) -> pd.Series:
    """New shares for each old one, by the row from which they trade."""
    ratios = rows.get("Stock Splits", pd.Series(dtype=float))
    return ratios[ratios > 0]
