"""Fingerprints of the engine's source, so that nothing computed by other code is reused."""

import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parent


def fingerprint(*patterns: str) -> str:
    files = sorted(path for pattern in patterns for path in _PACKAGE.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes().replace(b"\r", b"") for path in files)).hexdigest()[:16]


ENGINE_VERSION = fingerprint("**/*.py")
