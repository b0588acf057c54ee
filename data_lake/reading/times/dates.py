"""Calendar dates in their many spellings, and the order of day, month and year."""

import re
from calendar import monthrange
from collections import defaultdict
from collections.abc import Iterable
from datetime import date

import numpy as np
import polars as pl

from data_lake.errors import UserError
from data_lake.reading.options import Era
from data_lake.reading.times.eras import guess_era, in_western_words, western_year
from data_lake.reading.vocabulary import fold, month_of

# `ym` is a month written as six digits, such as 192607.
ORDERS = ("ym", "dmy", "mdy", "ymd")
_YEARS = range(1700, 2200)
_SHAPE = re.compile(r"[\w\s,./()'-]{5,40}")
_FEWEST_FOR_SPACING = 24


def readings(text: str, era: Era = "western") -> dict[str, date]:
    """The date that the text means under each order in which it is one. A month stands for its last day."""
    text = in_western_words(fold(text))
    numbers, names = re.findall(r"[0-9]+", text), [month_of(word) for word in re.findall(r"[^\W\d_]+", text)]
    if None in names or not _SHAPE.fullmatch(text):
        return {}
    month = str(next(filter(None, reversed(names)), ""))
    if month and any(len(number) == 3 for number in numbers):
        return {}
    if month and len(numbers) == 2:
        first, last = numbers
        day_first = (first, month, last) if len(first) == 4 else (last, month, first)
        fields = dict.fromkeys(ORDERS, day_first) | ({} if len(last) == 4 else {"ymd": (first, month, last)})
    elif month and len(numbers) == 1:
        fields = dict.fromkeys(ORDERS, (numbers[0], month, ""))
    elif len(numbers) == 3:
        fields = _by_order(*numbers)
    elif len(numbers) == 2 and 4 in map(len, numbers) and not re.search(r"[.,]", text):
        year, month = sorted(numbers, key=len, reverse=True)
        fields = dict.fromkeys(ORDERS, (year, month, ""))
    else:
        fields = _compact(text.removesuffix(".0"))
    return {order: day for order, parts in fields.items() if (day := _date(*parts, era))}


def _by_order(first: str, second: str, third: str) -> dict[str, tuple[str, str, str]]:
    if len(first) == 4:
        return dict.fromkeys(ORDERS, (first, second, third))
    if len(third) == 3:
        return {}
    return {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}


def _compact(digits: str) -> dict[str, tuple[str, str, str]]:
    if not digits.isdecimal() or len(digits) not in (6, 7, 8):
        return {}
    if len(digits) == 6:
        return _by_order(digits[:2], digits[2:4], digits[4:]) | {"ym": (digits[:4], digits[4:], "")}
    if re.fullmatch(r"1[0-4]\d(0\d|1[0-2])\d\d", digits):  # Taiwan's 1120301
        return {"ymd": (digits[:3], digits[3:5], digits[5:])}
    digits = digits.zfill(8)  # a spreadsheet drops the leading zero
    return _by_order(digits[:2], digits[2:4], digits[4:]) | {"ymd": (digits[:4], digits[4:6], digits[6:])}


def _date(year: str, month: str, day: str, era: Era) -> date | None:
    if len(year) not in (2, 3, 4) or len(month) > 2 or len(day) > 2:
        return None
    number = western_year(year, era)
    try:
        found = date(number, int(month), int(day or monthrange(number, int(month))[1]))
    except ValueError:
        return None
    return found if number in _YEARS else None


def iso_dates(texts: pl.Series) -> pl.Series:
    """Null for any text that is not a date spelled like 2024-01-31."""
    text = pl.col("text")
    iso = pl.when(text.str.contains(r"^(1[7-9]|2[01])\d\d-\d\d-\d\d$")).then(text)
    return texts.to_frame("text").select(iso.str.to_date("%Y-%m-%d", strict=False, cache=False)).to_series()


class DateReader:
    """Turns texts into dates, working on each distinct text once."""

    def __init__(self, era: Era) -> None:
        self.era = era
        self._readings: dict[str, dict[str, date]] = {}

    def parse(self, texts: pl.Series, order: str) -> pl.Series:
        known = self._iso(texts)
        others = known.filter(pl.col("date").is_null())["text"]
        days = pl.Series([self._read(text).get(order) for text in others], dtype=pl.Date)
        known = pl.concat([known.drop_nulls(), pl.DataFrame({"text": others, "date": days})])
        return texts.replace_strict(known["text"], known["date"], default=None, return_dtype=pl.Date)

    def settle_order(self, samples: Iterable[pl.Series]) -> str:
        """The order that makes sense of the texts. Later batches are read only while it is in doubt."""
        rivals: dict[str, list[date]] = {}
        for texts in samples:
            for text in self._iso(texts).filter(pl.col("date").is_null())["text"]:
                self._read(text)
            if len(rivals := self._rivals()) <= 1:
                break
        return next(iter(rivals), "ymd") if len(rivals) <= 1 else self._break_tie(rivals)

    def settle_era(self, cells: pl.Series, order: str, context: str) -> None:
        """`context` is the text above the table."""
        texts = cells.drop_nulls().unique(maintain_order=True)
        texts = texts.filter(~texts.str.contains(r"(^|\D)(\d{4}|\d{8})(\D|$)"))
        sample = texts.gather_every(len(texts) // 400 + 1).to_list()

        def read(era: Era) -> list[date]:
            return [day for text in sample if (day := readings(text, era).get(order))]

        if (era := guess_era(sample, order, context, read)) != self.era:
            self.era, self._readings = era, {}

    def _read(self, text: str) -> dict[str, date]:
        if text not in self._readings:
            self._readings[text] = readings(text, self.era)
        return self._readings[text]

    @staticmethod
    def _iso(texts: pl.Series) -> pl.DataFrame:
        distinct = texts.drop_nulls().unique(maintain_order=True)
        return pl.DataFrame({"text": distinct, "date": iso_dates(distinct)})

    def _rivals(self) -> dict[str, list[date]]:
        """The orders that read the most texts, less those that merely repeat another's dates."""
        days = defaultdict(list)
        for options in self._readings.values():
            for order, day in options.items():
                days[order].append(day)
        self._refuse_mixture()
        most, rivals = max(map(len, days.values()), default=0), dict[str, list[date]]()
        for order in ("ym", "ymd", "dmy", "mdy"):
            # One mistyped date must not outvote the spacing of all the others.
            if len(days[order]) >= max(1, most - most // 200) and days[order] not in rivals.values():
                rivals[order] = days[order]
        return rivals

    def _refuse_mixture(self) -> None:
        only = {
            order: [text for text, options in self._readings.items() if options.keys() == {order}]
            for order in ("dmy", "mdy")
        }
        fewer, more = sorted(map(len, only.values()))
        if fewer > more // 20 and fewer + more > len(self._readings) / 10:
            raise UserError(
                f"Some dates put the day first ({only['dmy'][0]}) and some the month ({only['mdy'][0]}). "
                "Export the file again, or give --date-order dmy or mdy to set the others aside."
            )

    def _break_tie(self, rivals: dict[str, list[date]]) -> str:
        """By even spacing if there are enough dates to show it, else by a convention that hardly varies."""
        example = next(text for text, options in self._readings.items() if len(set(options.values())) > 1)
        if "ym" in rivals and (example.isdecimal() or len(rivals) == 2) and _unevenness(rivals["ym"]) < 0.05:
            return "ym"
        if len(self._readings) >= _FEWEST_FOR_SPACING:
            best, second = sorted(rivals, key=lambda order: _unevenness(rivals[order]))[:2]
            if 3 * _unevenness(rivals[best]) < _unevenness(rivals[second]):
                return best
        if "dmy" in rivals and re.fullmatch(r"\d\d?\. ?\d\d?\. ?\d{4}\.?", example):
            return "dmy"
        meanings = {order: day for order, day in self._readings[example].items() if order != "ym"}
        choices = " or ".join(
            f"--date-order {order} ({day})" for order, day in meanings.items() if order in rivals
        )
        raise UserError(f"The date {example} is ambiguous, and no other date settles it. Give {choices}.")


def _unevenness(days: list[date]) -> float:
    """The share of steps that are far longer than is usual in the file."""
    steps = np.diff(np.unique([day.toordinal() for day in days]))
    return float(np.mean(steps > max(12, 2.5 * min(np.median(steps), 31)))) if len(steps) else 0.0
