"""Yahoo Finance, through yfinance: `yahoo:^GSPC` for days, `yahoo:^GSPC@5m` for bars."""

from datetime import UTC, date, datetime, time, timedelta
from uuid import uuid4

import pandas as pd
import yfinance as yf
from yfinance.data import YfData
from yfinance.exceptions import YFRateLimitError, YFTickerMissingError

from data_lake.errors import UserError
from data_lake.sources import request as policy
from data_lake.sources.locations import SourceDownError
from data_lake.sources.request import Document, Request, TransientError, patiently

# Minutes in a bar, days that Yahoo keeps and days per request, each a day within its limit.
BARS = {"1m": (1, 29, 7), "2m": (2, 59, 59), "5m": (5, 59, 59), "15m": (15, 59, 59), "1h": (60, 729, 729)}
_BEGINNING = date(1900, 1, 1)
_COLUMNS = ["Open", "High", "Low", "Close", "Adj Close", "Volume"]


def fetch(name: str, request: Request) -> Document:
    symbol, _, interval = name.partition("@")
    interval = interval or ("5m" if request.wants_bars else "1d")
    if interval not in ("1d", *BARS):
        raise UserError(f"Yahoo has no interval {interval!r}. Give one of 1d, {', '.join(BARS)}.")
    yf.config.debug.hide_exceptions = False  # or most failures come back as an empty table
    client, now, restated = _Client(symbol, interval, request.run_id), datetime.now(UTC), False
    if interval == "1d":
        rows = client.history(request.since or _BEGINNING, None)
        # After a split Yahoo restates every earlier price.
        if restated := bool(request.since and "Stock Splits" in rows and rows["Stock Splits"].any()):
            rows = client.history(_BEGINNING, None)
        rows = _finished_days(rows, client, now)
        options = {"interval": "daily"}
    else:
        rows = _finished_bars(client, interval, request.since, now)
        options = {"interval": "intraday", "label": "start"}
    if rows.empty:
        raise SourceDownError(client.complaint)
    target = request.folder / uuid4().hex
    rows[~rows.index.duplicated(keep="last")].filter(_COLUMNS).to_csv(target, index_label="Date")
    return Document(target, f"yahoo:{name}", options | {"decimal": "."}, restated)


class _Client:
    def __init__(self, symbol: str, interval: str, run_id: str | None) -> None:
        self.ticker, self._interval, self._run_id = yf.Ticker(symbol), interval, run_id
        self.complaint = "it sent no finished rows"

    def history(self, start: date, end: datetime | None) -> pd.DataFrame:
        return patiently(lambda: self._attempt(start, end), "yahoo", self._run_id)

    def _attempt(self, start: date, end: datetime | None) -> pd.DataFrame:
        YfData().cache_get.cache_clear()  # it would answer a retry with the failure before
        try:
            return self.ticker.history(
                start=start, end=end, interval=self._interval, auto_adjust=False, timeout=policy.TIMEOUT
            )
        except YFTickerMissingError as error:  # an unknown symbol, or merely a week of holidays
            self.complaint = str(error)
            return pd.DataFrame()
        except YFRateLimitError:
            raise TransientError("it answered 429 Too Many Requests", wait=5 * policy.PAUSES[0]) from None
        except Exception as error:  # yfinance lets through whatever its transport and parsers raise
            raise TransientError(
                f"{type(error).__name__}: {error}", affects_host=isinstance(error, OSError)
            ) from None


def _finished_days(rows: pd.DataFrame, client: _Client, now: datetime) -> pd.DataFrame:
    """While the market is open, the last row is today so far."""
    if rows.empty:
        return rows
    session = client.ticker.get_history_metadata().get("currentTradingPeriod", {}).get("regular", {})
    rows = rows.set_axis(rows.index.date)
    if "end" in session and now < session["end"]:
        return rows[rows.index < session["end"].date()]
    return rows


def _finished_bars(client: _Client, interval: str, since: date | None, now: datetime) -> pd.DataFrame:
    minutes, kept, per_request = BARS[interval]
    start = max(datetime.combine(since or _BEGINNING, time(), UTC), now - timedelta(kept))
    pieces = []
    while start < now:
        end = min(start + timedelta(per_request), now)
        if not (piece := client.history(start, end)).empty:
            pieces.append(piece)
        start = end
    if not pieces:
        return pd.DataFrame()
    rows = pd.concat(pieces).drop(columns="Adj Close", errors="ignore")
    # The newest trade comes as a bar of its own, stamped to the second.
    return rows[(rows.index + timedelta(minutes=minutes) <= now) & (rows.index.second == 0)]
