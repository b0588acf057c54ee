"""Where the table lies in a file: its header, its first row, and the columns that say when and what."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from data_lake.errors import UserError
from data_lake.reading.grid import NotATableError
from data_lake.reading.numbers import looks_like_null, looks_like_number
from data_lake.reading.options import ReadOptions
from data_lake.reading.times.clocks import looks_like_time
from data_lake.reading.times.stamps import could_be_date, looks_like_date
from data_lake.reading.vocabulary import role_of, words

Row = list[str]
_HEADER_ROWS = 6


@dataclass
class Layout:
    """Columns are positions from 0. `groups` is a second header row, such as one of tickers."""

    first_row: int
    header_row: int | None
    names: Row
    groups: Row
    title: str
    sample: list[Row]

    def __post_init__(self) -> None:
        self.dates = [i for i in range(self.width) if self.holds(i, looks_like_date)]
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
        names = [words(name) for name in self.names]
        parts = [names.index(name) for name in ("year", "month", "day") if name in names]
        return parts if {"year", "month"} <= set(names) and not self.dates else []

    def time_column(self, date: int) -> int | None:
        for position in sorted(set(range(self.width)) - {date}, key=lambda i: (abs(i - date), -i)):
            is_named = self.role(position) == "time"
            is_beside = position == date + 1 and not self.names[position] and len(self.numbers) > 5
            if (is_named or abs(position - date) == 1) and self.holds(position, looks_like_time):
                return position
            if (is_named or is_beside) and self.holds(position, _is_compact_time if is_beside else _is_count):
                return position
        return None

    def symbol_column(self, taken: set[int | None]) -> int | None:
        """A column named as one, else the first of text."""
        free = [position for position in range(self.width) if position not in {*taken, *self.dates}]
        named = sorted((role_of(self.names[i]), i) for i in free if self.role(i) == "symbol")
        texts = (
            i for i in free if i not in self.numbers and self.holds(i, lambda cell: not looks_like_time(cell))
        )
        return named[0][1] if named else next(texts, None)

    def _counts_time(self, position: int) -> bool:
        """An unnamed column of numbers is taken for dates only if it runs one way, as prices do not."""
        if self.role(position) or not self.holds(position, could_be_date):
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


def find_layout(head: list[Row], options: ReadOptions) -> Layout:
    filled = [i for i, row in enumerate(head) if any(row) and not _is_comment(row)]
    given = options.header_row
    if given and (given > len(head) or not any(head[given - 1])):
        raise UserError(f"--header-row {given} names an empty line, or one beyond the first {len(head)}.")
    if any(
        len(row) > 5 and all(map(looks_like_date, row[-4:])) and not any(map(looks_like_number, row))
        for row in head[:5]
    ):
        raise UserError("Its dates run across the columns. Transpose it, so that each date has a row.")
    first = _first_data_row(head, [i for i in filled if i >= (given or 0)])
    above = [i for i in range(first) if any(head[i])][-_HEADER_ROWS:]
    rows = [head[i] for i in filled if i >= first]
    width = Counter(_filled_width(row) for row in rows).most_common(1)[0][0]
    header = _header_row(head, above, width) if given is None else given - 1 if given else None
    if header is None:
        names, groups = [""] * Counter(map(len, rows)).most_common(1)[0][0], list[str]()
    else:
        names, groups = _names(head, header, above, rows[0], width)
        # Rows between the header and the first good one are data too, with something missing or wrong.
        first = next((i for i in range(header + 1, first) if re.match(r"\W*\d", "".join(head[i]))), first)
    sample = [(row + [""] * len(names))[: len(names)] for row in rows]
    title = " ".join(cell for row in head[: header or 0] for cell in row)
    return Layout(first, header, names, (groups + [""] * len(names))[: len(names)], title, sample)


def _is_comment(row: Row) -> bool:
    return row[0].startswith("#") and not looks_like_null(row[0])


def _filled_width(row: Row) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def _first_data_row(head: list[Row], filled: list[int]) -> int:
    """The first row of values that is followed by more of the same shape."""
    shapes = [_shape(head[i]) for i in filled]
    found = Counter(shape for shape in shapes if shape is not None)
    if not found:
        raise NotATableError(
            "It holds no rows of numbers. If it does, give --delimiter, --encoding or --header-row."
        )
    dated = Counter({shape: count for shape, count in found.items() if shape >= 0})
    usual = (dated if dated.total() > found.total() / 4 else found).most_common(1)[0][0]
    for position, shape in enumerate(shapes):
        following = shapes[position + 1 : position + 4]
        has_header_below = any(_role_count(head[i]) > 1 for i in filled[position + 1 : position + 4])
        if shape == usual and (not following or usual in following) and not has_header_below:
            return filled[position]
    return filled[shapes.index(usual)]


def _shape(row: Row) -> int | None:
    """The position of a row's date; -1 for numbers without one; None for a row that is not data."""
    cells = row[:12]
    date = next((i for i, cell in enumerate(cells) if looks_like_date(cell)), None)
    if date is not None:
        others = (cell for i, cell in enumerate(cells) if i != date)
        return (
            date
            if any(looks_like_number(cell) or (looks_like_null(cell) and date == 0) for cell in others)
            else None
        )
    numbers = sum(map(looks_like_number, cells))
    is_data = numbers and numbers >= sum(not looks_like_null(cell) for cell in cells) / 2
    return -1 if is_data and not any(role_of(cell) for cell in cells if len(cell) > 1) else None


def _role_count(row: Row) -> int:
    return sum(len(cell) < 40 and role_of(cell) is not None for cell in row[:40])


def _header_row(head: list[Row], above: list[int], width: int) -> int | None:
    """The row with the most known names, else the nearest that is about as wide as the data."""
    wide = [
        i for i in above if _filled_width(head[i]) >= min(width, 2) and not any(map(looks_like_date, head[i]))
    ]
    best = max(
        wide, key=lambda i: (_role_count(head[i][1:]), _filled_width(head[i]) >= width - 1, i), default=None
    )
    if best is None or (not _role_count(head[best]) and _filled_width(head[best]) < width - 1):
        return None
    return best


def _names(head: list[Row], header: int, above: list[int], first: Row, width: int) -> tuple[Row, Row]:
    names = [head[header][0].lstrip("# \ufeff"), *head[header][1:]]
    date = _shape(first)
    named_date = next((i for i, name in enumerate(names) if (role_of(name) or ("",))[0] == "date"), -1)
    if len(names) == width - 1 and date == named_date + 1:
        names.insert(0, "")  # R writes no name above its row names
    neighbours = [
        head[i] for i in sorted(above, key=lambda i: (abs(i - header), -i)) if 0 < abs(i - header) <= 2
    ]
    for row in neighbours:  # pandas puts the index's name on a row of its own
        if _filled_width(row) == 1 and role_of(row[0]) and len(row[0]) > 1:
            names[0] = row[0]
    groups = next((row for row in neighbours if len(row) == len(names) and any(row[1:])), [])
    return names, groups
