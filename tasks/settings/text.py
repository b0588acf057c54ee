"""From the bytes of a settings file, as editors on any system save them, to its TOML content."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from data_lake.assets import ATTACHMENTS
from data_lake.errors import UserError

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_PATH = re.compile(rf"""(\b(?:source|{"|".join(ATTACHMENTS)})["']?[ \t]*=[ \t]*")([^"\n]+)(?=")""")
_ESCAPED_ON_PURPOSE = re.compile(r"(?:[^\\]|\\\\|\\u[0-9a-fA-F]{4}|\\U000[0-9a-fA-F]{5})*")


def read_toml(file: Path) -> dict[str, Any]:
    try:
        text = _decoded(file.read_bytes())
    except OSError as error:
        raise UserError(
            f"Cannot read {file}: {error.strerror}. `volengine init` writes a settings file."
        ) from None
    except UnicodeDecodeError:
        raise UserError(f"{file} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.") from None
    text = re.sub(r"\r\n?", "\n", text)
    try:
        return tomllib.loads(_PATH.sub(_with_literal_backslashes, text))
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        has_backslash = bool(line and "\\" in text.split("\n")[int(line[1]) - 1])
        remedy = (
            r". Put text that holds a backslash in single quotes: 'data\ftse.csv'." if has_backslash else ""
        )
        raise UserError(f"{file} is not valid TOML: {error}{remedy}") from None


def _decoded(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding)
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be")
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252")


def _with_literal_backslashes(match: re.Match[str]) -> str:
    r"""TOML would read the `\f` of "data\ftse.csv" as a form feed, which no path holds."""
    key, path = match.groups()
    return match[0] if _ESCAPED_ON_PURPOSE.fullmatch(path) else key + path.replace("\\", "\\\\")
