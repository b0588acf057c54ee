"""Fingerprints of the engine's source, so that no code compiled from other source is loaded from disk."""

import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def fingerprint(*patterns: str) -> str:
    files = sorted(path for pattern in patterns for path in _PACKAGE.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes().replace(b"\r", b"") for path in files)).hexdigest()[:16]
