"""From the text of a source to files on this machine."""

import os
import re
from dataclasses import replace
from functools import partial
from urllib.parse import quote

from data_lake.errors import UserError
from data_lake.sources.locations import SourceDownError, is_live, local_files
from data_lake.sources.redaction import redact, scrub
from data_lake.sources.request import Document, Request
from data_lake.sources.sharing import once_a_run

# `since` is empty for the whole history.
ADDRESSES = {
    "fred": "https://fred.stlouisfed.org/graph/fredgraph.csv?id={name}&cosd={since}",
    "french": "https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/ftp/{name}_CSV.zip",
    "cboe": "https://cdn.cboe.com/api/global/us_indices/daily_prices/{name}_History.csv",
}
_VARIABLE = re.compile(r"\$\{(VOLENGINE_\w+)\}")


def fetch(source: str, request: Request) -> list[Document]:
    if not is_live(source):
        return [Document(path, str(path)) for path in local_files(source)]
    service = source.partition(":")[0].lower()
    if service != "yahoo":
        since = request.since if "{since}" in ADDRESSES.get(service, "") else None
        request = replace(request, since=since, gaps=(), wants_bars=False)  # all that the address depends on
    try:
        return [once_a_run(source, request, partial(_fetch_live, source))]
    except SourceDownError as error:
        raise SourceDownError(f"Cannot fetch {redact(source)}: {str(error).rstrip('.')}.") from None


def _fetch_live(source: str, request: Request) -> Document:
    service, _, name = source.partition(":")
    if service.lower() == "yahoo":
        from data_lake.sources import yahoo

        return yahoo.fetch(name, request)
    from data_lake.sources.web import download

    url = _with_keys(source)
    if address := ADDRESSES.get(service.lower()):
        url = address.format(name=quote(name, safe=""), since=request.since or "").removesuffix("&cosd=")
    return Document(download(url, request), redact(source))


def without_keys(text: str, source: str) -> str:
    for variable in _VARIABLE.findall(source):
        text = text.replace(os.environ.get(variable) or "***", "***")
    return scrub(text, source)


def _with_keys(url: str) -> str:
    """Only variables named for volengine are filled in, so that a URL cannot carry off any other secret."""
    try:
        return _VARIABLE.sub(lambda variable: quote(os.environ[variable[1]], safe=""), url)
    except KeyError as error:
        raise UserError(f"{redact(url)} needs the environment variable {error.args[0]}. Set it.") from None
