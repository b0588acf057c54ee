"""Downloads over HTTP."""

import logging
import time
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from uuid import uuid4

import httpx

from data_lake.reading.formats.unpacking import MAX_BYTES, check_unpacked
from data_lake.sources import request as policy
from data_lake.sources.locations import SourceDownError
from data_lake.sources.redaction import redact
from data_lake.sources.request import Request, TransientError, patiently

LONGEST_DOWNLOAD = 1800.0
_RETRIED = {408, 425, 429, 500, 502, 503, 504}


def _without_keys(record: logging.LogRecord) -> bool:
    record.msg, record.args = redact(record.getMessage()), ()
    return True


logging.getLogger("httpx").addFilter(_without_keys)  # it logs each request's URL


def download(url: str, request: Request) -> Path:
    target = request.folder / uuid4().hex
    try:
        patiently(lambda: _get(url, target), httpx.URL(url).netloc.decode(), request.run_id)
    except (httpx.HTTPError, httpx.InvalidURL, httpx.UnsupportedProtocol, UnicodeError) as error:
        raise SourceDownError(str(error)) from None
    return target


def _get(url: str, target: Path) -> None:
    deadline = time.monotonic() + LONGEST_DOWNLOAD
    try:
        # With httpx's own User-Agent: FRED is reported to leave unfamiliar ones waiting.
        with httpx.stream("GET", url, timeout=policy.TIMEOUT, follow_redirects=True) as response:
            _check_status(response)
            with target.open("wb") as file:
                for block in response.iter_bytes():
                    file.write(block)
                    check_unpacked(file.tell(), response.num_bytes_downloaded, MAX_BYTES)
                    if time.monotonic() > deadline:
                        raise SourceDownError(f"the download took over {LONGEST_DOWNLOAD / 60:.0f} minutes")
    except httpx.TimeoutException:
        raise TransientError(f"no answer within {policy.TIMEOUT:g} seconds") from None
    except (httpx.NetworkError, httpx.RemoteProtocolError, httpx.ProxyError) as error:
        raise TransientError(f"the connection failed ({error})") from None


def _check_status(response: httpx.Response) -> None:
    status = response.status_code
    answer = f"it answered {status} {httpx.codes.get_reason_phrase(status)}"
    if status in _RETRIED:
        raise TransientError(answer, _retry_after(response.headers.get("Retry-After", "0")), status == 429)
    if status != 200:
        raise SourceDownError(answer)
    if int(response.headers.get("Content-Length", 0)) > MAX_BYTES:
        raise SourceDownError(f"its file is over the limit of {MAX_BYTES // 2**30} GiB")


def _retry_after(header: str) -> float:
    """The header holds seconds or a date."""
    if header.strip().isdecimal():
        return float(header)
    try:
        return (parsedate_to_datetime(header) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError):
        return 0.0
