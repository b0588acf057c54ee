"""Column widths and a type size with which a table fits the printed page.

Worked out here from the font's own widths, since Typst would set every cell twice to do it, and would
still let a table overflow.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from reports.formats.fonts import character_widths
from reports.model.document import ReportTable, TableCell, TableColumn

_LARGEST_TYPE = 7.4
# In ems.
_PADDING, _SWATCH, _MARK, _SPARKLINE, _LONGEST_NAME, _NARROWEST_TEXT, _TILE = (
    1.0,
    1.1,
    0.55,
    6.5,
    15.0,
    9.0,
    1.7,
)
_LONG_WORD = re.compile(r"[^\s/\u2e80-\uffff]{14,}")
_CAPITALS, _LEADING, _INSETS, _SMALL = 0.66, 0.3, 0.95, 0.86  # as in the font and the template
_MOST_LINES_KEPT_TOGETHER, _CAPTION_LINE = 14, 160


@dataclass(frozen=True)
class TableLayout:
    """In points. `header_height` is that of the heat map's upright titles.

    A row's height is that of its text, or None if Typst must find it, which means setting the row twice.
    """

    size: float
    widths: list[float]
    heights: list[float | None]
    header_height: float
    is_long: bool  # too long to keep on one page


def lay_out(table: ReportTable, width: float) -> TableLayout:
    cells = [[row[i] for row in table.rows] for i in range(len(table.columns))]
    least, most = zip(
        *(_needs(column, own, table) for column, own in zip(table.columns, cells, strict=True)), strict=True
    )
    size = min(_LARGEST_TYPE, width / sum(least))
    spare = width / size - sum(least)
    wanted = [high - low for low, high in zip(least, most, strict=True)]
    granted = min(1.0, spare / sum(wanted)) if any(wanted) else 0.0
    rest = (spare - granted * sum(wanted)) / len(least)
    widths = [size * (low + granted * extra + rest) for low, extra in zip(least, wanted, strict=True)]
    if table.style == "grid":
        widths[1:] = [sum(widths[1:]) / len(widths[1:])] * len(widths[1:])
    lines = sum(
        max(
            len(cell.below) + math.ceil(size * _cell_ems(cell) / room)
            for cell, room in zip(row, widths, strict=True)
        )
        for row in table.rows
    )
    lines += sum(map(len, [table.coloured_caption, *table.footnotes()])) // _CAPTION_LINE
    header_height = size * (1 + max(_ems(column.title) for column in table.columns))
    heights = [_height(row, widths, size) for row in table.rows]
    return TableLayout(size, widths, heights, header_height, is_long=lines > _MOST_LINES_KEPT_TOGETHER)


@lru_cache(maxsize=4096)
def breakable(text: str) -> str:
    """Lets a line break anywhere inside a word that is too long for a narrow column."""
    return _LONG_WORD.sub(
        lambda word: "\u200b".join(word[0]) if _ems(word[0]) > _LONGEST_NAME - _SWATCH else word[0], text
    )


def _height(row: Sequence[TableCell], widths: list[float], size: float) -> float | None:
    """Of a row that is sure not to wrap, and holds only plain text in letters whose widths are known."""
    for cell, room in zip(row, widths, strict=True):
        if cell.footnote or cell.sparkline or size * (_cell_ems(cell) + _INSETS) > room:
            return None
    text = "".join(line.text for cell in row for line in (cell, *cell.below))
    if not (text.strip() and text.isprintable() and set(text) <= character_widths().keys()):
        return None
    below = max(sum(bool(line.text) for line in cell.below) for cell in row)
    return size * (_CAPITALS + below * (_LEADING + _SMALL * _CAPITALS))


def _needs(column: TableColumn, cells: list[TableCell], table: ReportTable) -> tuple[float, float]:
    """The narrowest that the column can be, and the width at which none of its cells wraps."""
    if table.style == "heat" and column.kind == "tile":
        return _TILE, _TILE
    widest = max(map(_cell_ems, cells), default=0)
    cap = {"text": _NARROWEST_TEXT, "name": _LONGEST_NAME}.get(column.kind, widest)
    words = [word for cell in cells for word in cell.text.split(" ")] if column.kind == "text" else []
    unbroken = min(_LONGEST_NAME, max(map(_ems, words), default=0))
    least = max(min(widest, cap), unbroken, *map(_ems, column.title.split(" ")))
    return least + _PADDING, max(widest, least) + _PADDING


def _cell_ems(cell: TableCell) -> float:
    widest = _ems(cell.text) + (_SWATCH if cell.swatch else 0) + (_MARK if cell.footnote else 0)
    for line in cell.below:
        widest = max(widest, _SMALL * _ems(line.text))
    return max(widest, _SPARKLINE) if cell.sparkline else widest


@lru_cache(maxsize=4096)
def _ems(text: str) -> float:
    widths = character_widths()
    return sum(widths.get(character, 1.0) for character in text)
