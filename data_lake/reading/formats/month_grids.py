"""Tables with a column for each month, and a row for each day or each year."""

import re

import polars as pl

from data_lake.errors import UserError
from data_lake.reading.formats.memory import MemoryGrid
from data_lake.reading.grid import Decision, Grid, as_text
from data_lake.reading.numbers import looks_like_null
from data_lake.reading.vocabulary import month_of, words

_YEAR = re.compile(r"(?<![\d.,])(?:1[89]|20)\d\d(?![.,]?\d)")
_MAX_ROWS = 20_000


def unfolded(grid: Grid) -> Grid:
    """The same values as one dated series, if the grid is such a table; otherwise the grid itself."""
    header = next((i for i, row in enumerate(grid.head[:40]) if _months(row)), None)
    if header is None:
        return grid
    months = _months(grid.head[header])
    labels = [_labels(row, min(months)) for row in grid.head[header + 1 : header + 13] if any(row)]
    if sum(any(pair) for pair in labels) <= len(labels) / 2:
        return grid
    cells = pl.concat(grid.batches(header, max(map(len, grid.head))), how="vertical_relaxed")
    if cells.height > _MAX_ROWS:
        raise UserError("It has a column for each month, and too many rows for that. Give each date a row.")
    has_days = any(day for _, day in labels)
    rows = _dated_values(grid.head[:header] + as_text(cells.drop("line")), has_days)
    layout = Decision("layout", f"{'days' if has_days else 'years'} by months")
    return MemoryGrid([["date", "value"], *rows], grid.delimiter, [*grid.decisions, layout])


def _dated_values(rows: list[list[str]], has_days: bool) -> list[list[str]]:
    """Tables may follow one another, each under its own year."""
    months, titled, year = dict[int, int](), set[str](), None
    values, others = [], []
    for row in filter(any, rows):
        if found := _months(row):
            titled |= set(_YEAR.findall(" ".join(row)))
            months, year, titled = found, titled.pop() if len(titled) == 1 else None, set()
            continue
        own_year, day = _labels(row, min(months)) if months else ("", "")
        filled = {i: row[i] for i in months if i < len(row) and not looks_like_null(row[i])}
        if not (day if has_days else own_year):
            titled |= set() if filled else set(_YEAR.findall(" ".join(row)))
            label = next(filter(None, row))
            # A row of averages is text. One whose day is mistyped has to be reported.
            is_text = not filled or (label[0].isalpha() and not re.search(r"\d", label))
            if months:
                others.append([label, ""] if is_text else [f"00 {label}", *list(filled.values())[:1]])
            continue
        if not (year := own_year or year):
            raise UserError("It is a table of days by months without one clear year. Put the year above it.")
        ending = f"-{int(day):02}" if has_days else ""
        values += [[f"{year}-{months[i]:02}{ending}", cell] for i, cell in filled.items()]
    return sorted(values, key=lambda row: row[0]) + others


def _months(row: list[str]) -> dict[int, int]:
    """The month of each column, if three or more follow in order after a column of labels."""
    found = {}
    for position, cell in enumerate(row[:20]):
        numbered = re.fullmatch(r"(\d\d?)[月월]", cell)
        if position and (month := int(numbered[1]) if numbered else month_of(words(cell[:20]))):
            found[position] = month
    order = list(found.values())
    return found if len(order) >= 3 and order == list(range(order[0], order[0] + len(order))) else {}


def _labels(row: list[str], count: int) -> tuple[str, str]:
    """The year and the day among the first cells, each empty if there is none."""
    cells = [cell.removesuffix(".0").rstrip("日일.") for cell in row[:count]]
    year = next(filter(_YEAR.fullmatch, cells), "")
    return year, next((cell for cell in cells if re.fullmatch(r"0?[1-9]|[12][0-9]|3[01]", cell)), "")
