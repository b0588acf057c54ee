"""The message for a mistyped name."""

import difflib
from collections.abc import Collection


def unknown(kind: str, given: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(given.lower(), {name.lower(): name for name in known}, n=1)
    if close:
        meant = next(name for name in known if name.lower() == close[0])
        return f"unknown {kind} {given!r}. Did you mean {meant!r}?"
    return f"unknown {kind} {given!r}. Choose from: {', '.join(known)}"
