"""Finds the table in a file: its first row, and the rows above it that name its columns."""

import re
from collections import Counter

from data_lake.errors import UserError
from data_lake.reading.grid import NotATableError
from data_lake.reading.layout import Layout, Row
from data_lake.reading.numbers import looks_like_null, looks_like_number
from data_lake.reading.options import ReadOptions
from data_lake.reading.times.stamps import looks_like_date
from data_lake.reading.vocabulary import role_of, words

_HEADER_ROWS = 12
# Rows of a tall header that describe the columns without naming them.
_DESCRIPTION = re.compile(r"curr|ccy|freq|units?\b|source|scale|multiplier|type|start|end\b|last |publi")


def find_layout(head: list[Row], options: ReadOptions) -> Layout:
    if sdmx := _sdmx_layout(head):
        return sdmx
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
    legend = [] if header is None else _legend(head, header)
    above = [i for i in above if i > max(legend, default=-1)]
    if header is None:
        names, groups = [""] * Counter(map(len, rows)).most_common(1)[0][0], list[str]()
        while first > (given or 0) and _is_damaged_data(head[first - 1], width):
            first -= 1
    else:
        names, groups = _names(head, header, above, rows[0], width)
        # Rows between the header and the first good one are data too, with something missing or wrong.
        first = next((i for i in range(header + 1, first) if _may_be_data(head[i])), first)
    sample = [(row + [""] * len(names))[: len(names)] for row in rows]
    title = " ".join(cell for row in head[: header or 0] for cell in row)
    groups, *headings = (
        (row + [""] * len(names))[: len(names)] for row in (groups, *(head[i] for i in above if i < first))
    )
    return Layout(
        first, header, names, groups, headings, title, sample, {head[i][0]: head[i] for i in legend}
    )


def _legend(head: list[Row], header: int) -> list[int]:
    """The rows above the table that each begin with a column's name, and go on to describe it."""
    codes = {name for name in head[header][1:] if name and not role_of(name)}
    return [i for i, row in enumerate(head[:header]) if any(row[1:]) and row[0] in codes]


def _sdmx_layout(head: list[Row]) -> Layout | None:
    """The CSV of central banks' portals has one value a row. All else is codes and labels, whatever it looks like."""
    for header, names in enumerate(head[:5]):
        codes = [name.partition(":")[0].upper() for name in names]  # as in `OBS_VALUE: Observation value`
        if "TIME_PERIOD" in codes and "OBS_VALUE" in codes:
            sample = [(row + [""] * len(names))[: len(names)] for row in head[header + 1 :] if any(row)]
            if not sample:
                raise NotATableError("It has no rows below its header.")
            layout = Layout(header + 1, header, names, [""] * len(names), [names], "", sample)
            layout.dates, layout.numbers = [codes.index("TIME_PERIOD")], [codes.index("OBS_VALUE")]
            return layout
    return None


def _may_be_data(row: Row) -> bool:
    has_bad_date = any(row[:1]) and (looks_like_null(row[0]) or bool(re.search(r"\d", row[0])))
    return bool(re.match(r"\W*\d", "".join(row))) or (has_bad_date and any(map(looks_like_number, row)))


def _is_damaged_data(row: Row, width: int) -> bool:
    return _may_be_data(row) and sum(map(looks_like_number, row)) >= max(1, width // 2)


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
    """The row with the most known names, else the nearest that is about as wide as the data and names things."""
    wide = [
        i for i in above if _filled_width(head[i]) >= min(width, 2) and not any(map(looks_like_date, head[i]))
    ]

    def merit(i: int) -> tuple[int, ...]:
        row = head[i]
        known, is_full = _role_count(row[1:]), _filled_width(row) >= width - 1
        names_date = is_full and (role_of(row[0]) or ("",))[0] == "date"
        is_name = not _DESCRIPTION.match(words(row[0]))
        return known if 2 * known >= width - 1 else 0, names_date, known, is_full, is_name, i

    best = max(wide, key=merit, default=None)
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
        head[i] for i in sorted(above, key=lambda i: (abs(i - header), -i)) if 0 < abs(i - header) <= 3
    ]
    for row in neighbours:  # pandas puts the index's name on a row of its own
        if _filled_width(row) == 1 and role_of(row[0]) and len(row[0]) > 1:
            names[0] = row[0]
    rows = [row for row in neighbours if len(row) == len(names) and any(row[1:])]
    # Not a row that says the names again in other words, if another tells the columns apart.
    telling = (
        row
        for row in rows
        if len(set(zip(row[1:], names[1:], strict=True))) > len(set(names[1:]))
        and not _DESCRIPTION.match(words(row[0]))
    )
    return names, next(telling, rows[0] if rows else [])
