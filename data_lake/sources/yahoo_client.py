"""One request to Yahoo, which tells a span that has no prices from a request that failed."""

import re
import threading
from datetime import date
from itertools import count
from typing import Any

import pandas as pd
import yfinance as yf
from curl_cffi.requests import Session
from yfinance.exceptions import YFRateLimitError, YFTickerMissingError, YFTzMissingError

from data_lake.sources import request as policy
from data_lake.sources.locations import SourceDownError
from data_lake.sources.request import TransientError, patiently

# What Yahoo says of an unknown symbol, and of dates before a listing.
_NO_PRICES = re.compile(r"no data found|data doesn't exist", re.IGNORECASE)
_REFUSED = {400, 404, 422}


class _Latest(threading.local):
    status = 200


class _Session(Session):
    """Notes the status of each answer about prices, since yfinance reports any JSON error as a missing ticker."""

    latest = _Latest()

    def request(self, method: Any, url: str, *arguments: Any, **options: Any) -> Any:
        response = super().request(method, url, *arguments, **options)
        if "/chart/" in url:
            self.latest.status = response.status_code
            if response.status_code >= 500:  # raised here, so that yfinance does not remember the answer
                raise TransientError(f"it answered {response.status_code}", affects_host=False)
        return response


_SESSION = _Session(impersonate="chrome")
_attempts = count()


class Client:
    """`complaint` is what to tell the user if no request brings a row."""

    def __init__(self, symbol: str, interval: str, run_id: str | None) -> None:
        yf.config.debug.hide_exceptions = False  # or most failures come back as an empty table
        self._ticker, self._interval, self._run_id = yf.Ticker(symbol, session=_SESSION), interval, run_id
        self.complaint = "it sent no finished rows"

    def history(self, start: date, end: date | None) -> pd.DataFrame:
        """Empty only if Yahoo has no prices for the span. Any other failure is raised."""
        return patiently(lambda: self._attempt(start, end), "yahoo", self._run_id)

    def quote(self) -> dict[str, Any]:
        """From the latest answer: the newest trade's `time` and `price`, its day's `high` and `low`, and the
        `start` and `end` of today's trading. Any may be missing.
        """
        given = self._ticker.get_history_metadata()
        names = {"time": "Time", "price": "Price", "high": "DayHigh", "low": "DayLow"}
        trade = {name: value for name, key in names.items() if (value := given.get(f"regularMarket{key}"))}
        return trade | given.get("currentTradingPeriod", {}).get("regular", {})

    def _attempt(self, start: date, end: date | None) -> pd.DataFrame:
        # yfinance remembers answers, failures too, by their arguments. A timeout never used before is asked anew.
        timeout = policy.TIMEOUT + next(_attempts) * 1e-9
        _SESSION.latest.status = 200
        try:
            return self._ticker.history(
                start=start, end=end, interval=self._interval, auto_adjust=False, timeout=timeout
            )
        except YFTickerMissingError as error:
            return self._nothing(error, _SESSION.latest.status)
        except YFRateLimitError:
            raise TransientError("it answered 429 Too Many Requests", wait=5 * policy.PAUSES[0]) from None
        except TransientError:
            raise
        except Exception as error:  # yfinance lets through whatever its transport and parsers raise
            raise TransientError(
                f"{type(error).__name__}: {error}", affects_host=isinstance(error, OSError)
            ) from None

    def _nothing(self, error: YFTickerMissingError, status: int) -> pd.DataFrame:
        reason = getattr(error, "yahoo_reason", None)
        is_empty = _NO_PRICES.search(reason) if reason else status in (200, 404)
        if is_empty and isinstance(error, YFTzMissingError):  # no prices were asked for at all
            raise SourceDownError(str(error))
        if is_empty:  # an unknown symbol, or merely a week of holidays
            self.complaint = str(error)
            return pd.DataFrame()
        answer = f"it answered {status}" + (f" ({reason})" if reason else "")
        if status in _REFUSED:
            raise SourceDownError(answer)
        raise TransientError(answer, affects_host=False)
