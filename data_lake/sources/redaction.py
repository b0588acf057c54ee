"""Keeps the keys in URLs out of logs, tables and reports."""

import re
from urllib.parse import unquote

_URL = re.compile(r"(https?://)([^\s/?#]*@)?([^\s/?#\"<>]*)([^\s?#\"<>]*)([?#][^\s\"<>]*)?", re.IGNORECASE)
# A long run of letters and digits in a path is more likely a token than a name.
_TOKEN = re.compile(r"(?<=[/=])(?=[\w-]*\d)(?:[\w-]*[A-Za-z0-9]{16,}[\w-]*|[0-9a-fA-F-]{32,})")
_PIECE = re.compile(r"[^/?&#=:@]{6,}")


def redact(text: str) -> str:
    """Mask, in every URL, the user and password, each value of the query, and tokens in the path."""
    return _URL.sub(_mask, text)


def scrub(text: str, url: str) -> str:
    """`redact`, and also mask the URL's keys where they stand alone, as when a server repeats them."""
    kept = set(_PIECE.findall(redact(url)))
    for piece in sorted(set(_PIECE.findall(url)) - kept, key=len, reverse=True):
        text = text.replace(piece, "***").replace(unquote(piece), "***")
    return redact(text)


def _mask(url: re.Match[str]) -> str:
    scheme, credentials, host, path, query = url.groups("")
    masked = re.sub(r"([?&#])([\w.\[\]-]{1,30}=)?[^&#]*", r"\1\2***", query)
    return f"{scheme}{credentials and '***@'}{host}{_TOKEN.sub('***', path)}{masked}"
