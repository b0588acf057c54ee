"""The copies of inputs under `raw/`, each named by the digest of the input's bytes.

`<digest>.gz` is a whole file in gzip. `<digest>.patch.gz` is a file that differs little from an earlier whole
one, as a vendor's does from night to night: a line of JSON, then the bytes that go between the first `head`
and the last `tail` bytes of the copy `base`. A name without an ending is the file as it came.

`python -m data_lake.storage.raw HOME/raw/NAME > FILE` gives back the original of any of them.
"""

import gzip
import json
import shutil
import sys
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from data_lake.errors import UserError
from data_lake.storage.files import content_digest

ENDINGS = ("", ".gz", ".patch.gz")
_LARGEST_PATCHED = 16 * 2**20
# A patch never rests on another, so it grows each night. At this share of the file, a whole copy is kept.
_LARGEST_SHARE = 0.1
_SAMPLE = 2**16


def write_copy(source: Path, draft: Path, base: Path | None) -> str:
    """Write the smallest kind of copy, and return its ending. `base` is an earlier whole copy."""
    is_small = source.stat().st_size <= _LARGEST_PATCHED
    if is_small and base and (patch := _patch(source.read_bytes(), base)):
        draft.write_bytes(gzip.compress(patch, mtime=0))
        return ".patch.gz"
    with source.open("rb") as original:
        sample = original.read(_SAMPLE)
        if len(zlib.compress(sample, 1)) > 0.9 * len(sample):  # it is packed already
            shutil.copyfile(source, draft)
            return ""
        original.seek(0)
        with draft.open("wb") as file, gzip.GzipFile("", "wb", 6 if is_small else 1, file, 0) as packed:
            shutil.copyfileobj(original, packed)
    return ".gz"


def read_copy(path: Path) -> bytes:
    """The input's own bytes, checked against the digest in the name."""
    digest, _, ending = path.name.partition(".")
    with suppress(OSError, EOFError, ValueError, KeyError, zlib.error):
        content = gzip.decompress(path.read_bytes()) if ending else path.read_bytes()
        if ending == "patch.gz":
            line, _, middle = content.partition(b"\n")
            patch = json.loads(line)
            base = read_copy(path.with_name(patch["base"]))
            content = base[: patch["head"]] + middle + base[len(base) - patch["tail"] :]
        if content_digest(content) == digest:
            return content
    raise UserError(f"{path} is damaged or missing. `volengine prune --damaged` restores it from its copy.")


def _patch(content: bytes, base: Path) -> bytes | None:
    try:
        old = read_copy(base) if base.stat().st_size <= _LARGEST_PATCHED else b""
    except (OSError, UserError):
        return None
    head = _shared_start(old, content)
    tail = _shared_start(old[head:][::-1], content[head:][::-1])
    middle = content[head : len(content) - tail]
    if len(middle) > _LARGEST_SHARE * len(content):
        return None
    return json.dumps({"base": base.name, "head": head, "tail": tail}).encode() + b"\n" + middle


def _shared_start(one: bytes, other: bytes) -> int:
    size = min(len(one), len(other))
    differs = np.frombuffer(one[:size], np.uint8) != np.frombuffer(other[:size], np.uint8)
    return int(differs.argmax()) if differs.any() else size


if __name__ == "__main__":
    try:
        sys.stdout.buffer.write(read_copy(Path(sys.argv[-1])))
    except UserError as error:
        sys.exit(f"Error: {error}")
