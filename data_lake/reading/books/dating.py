"""The date of each line: from its column, or else from a title, a footer or the file's name."""

import re
from datetime import date
from typing import Literal

import polars as pl

from data_lake.errors import UserError
from data_lake.reading.books.table import Table
from data_lake.reading.books.totals import is_total_label
from data_lake.reading.options import ReadOptions
from data_lake.reading.times.dates import readings
from data_lake.reading.times.stamps import StampReader

DateOrder = Literal["dmy", "mdy", "ymd"]
_MONTH = r"[^\W\d_]{3,9}"
_DATE = re.compile(
    rf"(?<![^\W_])(?=((?:\d{{1,4}}([-/._])\d\d?\2\d{{2,4}}|\d\d?[-. ]*{_MONTH}[-., ]*\d{{4}}|\d\d?-{_MONTH}-\d\d"
    rf"|{_MONTH}[-. ]+\d\d?[-, ]+\d{{4}})(?!\d)))"
)
_DIGITS = re.compile(r"(?<!\d)(?:\d{4}([-_.]?)\d\d\1\d\d|\d\d([-_.]?)\d\d\2\d{4})(?=(?:\d{6})?(?!\d))")
_AS_OF = re.compile(
    r"(?i)\b(as (of|at)|stichtag|(valuation|position|business|report) date)\W*$|^\W*dat(e|um)\W*$"
)
_PRINTED = re.compile(r"(?i)(print|generat|download|export|creat|\brun\b)\D*$")
_UNRELATED = re.compile(r"(?i)(inception|launch|since|matur|expir|opened|settle)\D*$")


def read_dates(table: Table, file_name: str, order: DateOrder | None) -> date:
    """Fills in each line's `day`, and gives the last."""
    dated = [line for line in table.lines if line["date"] and not is_total_label(line["date"])]
    days = _parse([line["date"] for line in dated], order) if dated else []
    for line, found in zip(dated, days, strict=True):
        if found is None:
            raise UserError(
                f"{line['date']!r} on line {line.number} is not a date. "
                "Correct it, or check date_order under [books] in the settings."
            )
        line.day = found
    day, has_several = dated[0].day if dated else _stated_date(table, file_name, order), len(set(days)) > 1
    for line in table.lines:
        is_holding = any(line[role] for role in ("identifier", "isin", "description", "book"))
        if line.day == date.min and has_several and is_holding and not any(map(is_total_label, line.row)):
            raise UserError(f"Line {line.number} has no date, and the other lines have several. Fill it in.")
        day = line.day = day if line.day == date.min else line.day
    return day


def _parse(texts: list[str], order: DateOrder | None) -> list[date | None]:
    # 20240328 is year first, whatever the order of the other dates.
    cells = pl.Series(texts).str.replace(r"^((?:19|20)\d\d)(0\d|1[0-2])(\d\d)(\.0)?$", "$1-$2-$3")
    reader = StampReader([cells], ReadOptions(date_order=order, era="western"), "")
    return reader.read(cells, None)["local"].dt.date().to_list()


def _stated_date(table: Table, file_name: str, order: DateOrder | None) -> date:
    end = table.lines[-1].number if table.lines else table.header
    found = [
        (text, before, number < end)
        for number, note in table.notes.items()
        for text, before in _dates_in(note)
        if not _UNRELATED.search(before)
    ]
    named = [text for text, _ in _dates_in(file_name)]
    choices = (
        [text for text, before, is_above in found if is_above and _AS_OF.search(before)],
        [text for text, before, is_above in found if is_above and not _PRINTED.search(before)],
        [text for text, before, _ in found if _AS_OF.search(before)],
        named,
        [text for text, before, _ in found if _PRINTED.search(before)],
        [text for text, before, _ in found if len(before.split()) < 4],
    )
    texts = list(dict.fromkeys(next(filter(None, choices), [])))
    if not texts:
        raise UserError("It gives no date. Add a date column, or put a date such as 2024-03-28 in its name.")
    meanings = [set(readings(text).values()) for text in (*texts, *named)]
    if not order and len(agreed := set.intersection(*meanings)) == 1 and min(map(len, meanings)) == 1:
        return agreed.pop()
    days = set(_parse(texts, order))
    if len(days) > 1:
        raise UserError(f"It gives several dates: {', '.join(texts)}. Add a date column.")
    if (day := days.pop()) is None:
        raise UserError(
            f"The date {texts[0]} does not fit date_order under [books] in the settings. Correct one."
        )
    return day


def _dates_in(text: str) -> list[tuple[str, str]]:
    """Each date, and the text before it."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    spans = {match.span(1) for match in _DATE.finditer(text)} | {m.span() for m in _DIGITS.finditer(text)}
    text, kept = text.replace("_", "-"), list[tuple[int, int]]()
    # The longest first, or desk_2_28_03_2024 would be a day in 2003.
    for start, end in sorted(spans, key=lambda span: (span[0] - span[1], span)):
        if readings(text[start:end]) and all(end <= left or start >= right for left, right in kept):
            kept.append((start, end))
    return [(text[start:end], text[:start]) for start, end in sorted(kept)]
