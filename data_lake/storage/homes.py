"""From what the user calls a home to its folder on this machine, and from that folder to its storage."""

import os
import re
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote, unquote

from data_lake.errors import UserError
from data_lake.storage.files import digest
from data_lake.storage.storage import Folder, Storage

# A cache is named after its address, so that any process which is given the folder finds the bucket.
_CACHE = quote("s3://", safe="")


def resolve_home(home: str | Path | None = None) -> Path:
    text = str(home or os.environ.get("VOLENGINE_HOME") or "volengine-home")
    if not (
        address := re.fullmatch(r"([A-Za-z][\w+.-]+):[/\\]+(.*)", text, re.S)
    ):  # a Path keeps only one slash
        return Path(text).expanduser().resolve()
    if address[1].lower() != "s3":
        raise UserError(f"A home cannot be at {address[1]}://. Give a local folder, or s3://bucket/prefix.")
    place = address[2].replace("\\", "/").rstrip("/")
    if (
        not re.fullmatch(r"[\w.-]+(/[\w.=+-]+)*", place, re.A)
        or {".", ".."} & {*place.split("/")}
        or len(place) > 160
    ):
        raise UserError(  # not repeated, since it may hold a key
            "Give a home in S3 as s3://bucket/prefix, in at most 160 letters, digits and . _ - = +. Keys belong in "
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "volengine")
    caches = Path(os.environ.get("VOLENGINE_CACHE") or default).expanduser().resolve()
    return caches / f"homes-{digest(endpoint())[:8]}" / quote(f"s3://{place}", safe="")


def endpoint() -> str:
    names = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
    return next(filter(None, map(os.environ.get, names)), "")


def storage_of(folder: Path) -> Storage:
    if not folder.name.startswith(_CACHE):
        return Folder(folder, str(folder))
    return _bucket(
        folder, os.getpid(), os.environ.get("AWS_ACCESS_KEY_ID"), os.environ.get("AWS_SECRET_ACCESS_KEY")
    )


@lru_cache(maxsize=16)
def _bucket(folder: Path, *_: object) -> Storage:
    """One for each process and set of keys, since it holds connections."""
    if find_spec("obstore") is None:
        raise UserError("A home in S3 needs the package obstore. Install volengine with the extra `s3`.")
    from data_lake.storage.bucket import Bucket

    return Bucket(folder, unquote(folder.name), endpoint())
