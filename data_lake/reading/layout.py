"""A table's names and first rows, and which of its columns say when and of what."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

from data_lake.errors import UserError
from data_lake.reading.numbers import looks_like_null, looks_like_number
from data_lake.reading.times.clocks import looks_like_time
from data_lake.reading.times.stamps import could_be_date, counts_months, looks_like_date
from data_lake.reading.vocabulary import date_part, names_lasting_id, role_of, words

Row = list[str]


@dataclass
class Layout:
    """Columns are positions from 0. `groups` is a second header row, such as one of tickers.

    `headings` are all the rows just above the data, any of which may have a name for a column. `legend` has
    further names for a column, under its own.
    """

    first_row: int
    header_row: int | None
    names: Row
    groups: Row
    headings: list[Row]
    title: str
    sample: list[Row]
    legend: dict[str, Row] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.dates = [i for i in range(self.width) if self.holds(i, looks_like_date) or self._holds_months(i)]
        self.numbers = [
            i for i in range(self.width) if i not in self.dates and self.holds(i, looks_like_number, True)
        ]

    @property
    def width(self) -> int:
        return len(self.names)

    def label(self, position: int) -> str:
        return self.names[position] or f"column {position + 1}"

    def role(self, position: int) -> str | None:
        return (role_of(self.names[position]) or (None,))[0]

    def holds(self, position: int, test: Callable[[str], bool], if_empty: bool = False) -> bool:
        cells = [row[position] for row in self.sample if not looks_like_null(row[position])]
        cells = cells[:: len(cells) // 12 + 1]
        return sum(map(test, cells)) >= len(cells) / 2 if cells else if_empty and bool(self.names[position])

    def headed(self, name: str | None, positions: list[int], among_several: bool = False) -> list[int]:
        """Those of the columns that have this name in the header or the legend.

        Above several series, a line such as `Base,USD` is a title, although its value stands above the first.
        """
        rows = [row for row in self.headings if not among_several or any(row[positions[0] + 1 :])]
        names = {i: [*(row[i] for row in rows), *self.legend.get(self.names[i], [])] for i in positions}
        return [i for i in positions if words(name or "") and words(name or "") in map(words, names[i])]

    def find(self, column: str) -> int:
        """The position of a column that the user gave by name or by number."""
        for form in (str, words):
            if form(column) and form(column) in (names := [form(name) for name in self.names]):
                return names.index(form(column))
        if column.isdecimal() and 1 <= int(column) <= self.width:
            return int(column) - 1
        known = ", ".join(map(self.label, range(min(self.width, 30))))
        raise UserError(f"It has no column {column!r}. Give --columns a position, or one of: {known}.")

    def date_column(self, allowed: range) -> int | None:
        """Of several, the one that tells the most rows apart, such as a timestamp beside a date."""
        if len(self.dates) == 1 and self.names[self.dates[0]].upper().startswith("TIME_PERIOD"):
            return self.dates[0]
        ranked = sorted(allowed, key=lambda i: role_of(self.names[i]) or ("", 0))
        named = [i for i in ranked if self.role(i) in ("date", "time") and self.holds(i, could_be_date)]
        found = named + [position for position in self.dates if position in allowed]
        if candidates := [i for i in found if i == found[0] or not self.holds(i, _could_be_clock)]:
            return max(candidates, key=lambda i: len({row[i] for row in self.sample}).bit_length())
        counting = next((position for position in allowed[:3] if self._counts_time(position)), None)
        unread = (i for i in allowed if self.role(i) == "date" and self.holds(i, lambda cell: len(cell) > 3))
        if counting is None and (odd := next(unread, None)) is not None:
            example = self.sample[len(self.sample) // 2][odd]
            raise UserError(
                f"Dates such as {example!r} are in no known spelling. Give --date-format, such as %Y-%j."
            )
        return counting

    def date_parts(self) -> list[int]:
        """The columns of the year, the month and any day, in a table that keeps them apart."""
        if self.dates:
            return []
        names = [date_part(name) for name in self.names]
        if {0, 1} <= set(names):
            return [names.index(part) for part in range(3) if part in names]
        patterns = (r"(1[89]|20)\d\d", r"0?[1-9]|1[0-2]", r"0?[1-9]|[12]\d|3[01]")
        for order in ([0, 1, 2], [2, 1, 0], [2, 0, 1], [0, 1]):
            if self.width > len(order) and all(map(self._is_always, order, patterns)):
                return order
        return []

    def identity_column(self, symbol: int | None) -> int | None:
        """A lasting id of the security, in a table that has its ticker too."""
        return next((i for i, name in enumerate(self.names) if i != symbol and names_lasting_id(name)), None)

    def time_column(self, date: int) -> int | None:
        for position in sorted(set(range(self.width)) - {date}, key=lambda i: (abs(i - date), -i)):
            is_named = self.role(position) == "time"
            is_beside = position == date + 1 and not self.names[position] and len(self.numbers) > 5
            if (is_named or abs(position - date) == 1) and self.holds(position, looks_like_time):
                return position
            if (is_named or is_beside) and self.holds(position, _is_compact_time if is_beside else _is_count):
                return position
        return None

    def minute_column(self, time: int) -> int | None:
        """The minutes, in a table that keeps them apart from the hours."""
        names = [words(name) for name in self.names[time : time + 2]]
        return time + 1 if names in (["hour", "minute"], ["hour", "min"]) else None

    def symbol_column(self, taken: set[int | None]) -> int | None:
        """A column named as one, else the first of text."""
        free = [position for position in range(self.width) if position not in {*taken, *self.dates}]
        named = sorted((role_of(self.names[i]), i) for i in free if self.role(i) == "symbol")
        texts = (
            i for i in free if i not in self.numbers and self.holds(i, lambda cell: not looks_like_time(cell))
        )
        return named[0][1] if named else next(texts, None)

    def _is_always(self, position: int, pattern: str) -> bool:
        cells = (row[position].removesuffix(".0") for row in self.sample)
        return sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > max(2, 0.9 * len(self.sample))

    def _holds_months(self, position: int) -> bool:
        is_likely = self.role(position) == "date" or (position == 0 and not self.role(position))
        return is_likely and counts_months([row[position] for row in self.sample if row[position]])

    def _counts_time(self, position: int) -> bool:
        """An unnamed column of numbers is taken for dates only if it runs one way, as prices do not."""
        # In a tall header, `Code` labels its row and not the dates below it.
        is_label = words(self.names[position]) == "code" and len(
            {row[position] for row in self.sample}
        ) == len(self.sample)
        if (self.role(position) and not is_label) or not self.holds(position, could_be_date):
            return False
        counts = [
            float(match[0]) for row in self.sample if (match := re.match(r"-?\d+(\.\d+)?", row[position]))
        ]
        rises = Counter(a < b for a, b in pairwise(counts) if a != b)
        return self.width > 1 and min(rises[True], rises[False]) <= len(counts) / 20


def _is_count(cell: str) -> bool:
    return bool(re.fullmatch(r"\d{1,6}(\.0)?|0\.\d+", cell))


def _could_be_clock(cell: str) -> bool:
    return _is_count(cell) or looks_like_time(cell)


def _is_compact_time(cell: str) -> bool:
    return bool(re.fullmatch(r"[0-2]?\d[0-5]\d(00)?", cell))
