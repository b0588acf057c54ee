"""The encoding of a text file."""

import codecs
import re
from contextlib import suppress
from itertools import islice

from data_lake.reading.vocabulary import role_of

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    "cp1252",
    "gb18030",
    "cp932",
    "cp949",
    "cp950",
    "cp1251",
    "cp1250",
    "cp1254",
    "cp874",
    "mac-roman",
)


def detect_encoding(start: bytes) -> str:
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        return marked
    even, odd = start[:2000:2].count(0), start[1:2000:2].count(0)
    if max(even, odd) > len(start[:2000]) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    with suppress(UnicodeDecodeError):
        codecs.getincrementaldecoder("utf-8")().decode(start)
        return "utf-8"
    # Statistics are weak on a few words among digits, so first see which code page gives known column names.
    foreign = b"\n".join(islice((line for line in start.splitlines() if not line.isascii()), 20))[:5000]
    known = {
        name: sum(
            bool(role_of(cell)) and not cell.isascii() and not re.search('[^\\w\\s.()"<>\u0e31-\u0e4e]', cell)
            for cell in re.split(r"[\n\t;|,]", foreign.decode(name, "replace"))
        )
        for name in _CODE_PAGES
    }
    if any(known.values()) or not re.search(rb"[\x80-\xff]{3}", foreign):
        return max(known, key=lambda name: known[name])
    from charset_normalizer import from_bytes

    best = from_bytes(foreign, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else _CODE_PAGES[0]
