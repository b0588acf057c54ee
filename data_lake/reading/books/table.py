"""Finds the table in a file, and parts its lines from the titles, headings and footers."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from data_lake.errors import UserError
from data_lake.reading.books.columns import find_columns
from data_lake.reading.formats.binary import SheetGrid, sheet_names
from data_lake.reading.formats.text import TextGrid
from data_lake.reading.formats.unpacking import check_size, signature, unpack
from data_lake.reading.grid import Grid, as_text
from data_lake.reading.numbers import looks_like_null, looks_like_number
from data_lake.reading.options import ReadOptions
from data_lake.reading.reader import open_grid
from data_lake.reading.times.stamps import looks_like_date

_HEADING = re.compile(
    r"(?i)equit(y|ies)|stocks|bonds|futures|options|funds|etfs|cash|longs?|shorts?|notes?|disclaimers?|.*:"
)
_TICKER = re.compile(r"[^\sa-z]+( [A-Z]{1,2})?( Equity| Index)?|[^\sA-Z]+")


@dataclass
class Line:
    """`cells` are by role. `numbers` and `day` are filled in once the whole file has shown its conventions."""

    number: int
    row: list[str]
    cells: dict[str, str]
    problem: str | None = None
    numbers: dict[str, float] = field(default_factory=dict)
    day: date = date.min
    currency: str | None = None

    def __getitem__(self, role: str) -> str:
        text = self.cells.get(role, "")
        is_name = role in ("identifier", "book") and text.isalpha()  # NA is a ticker, and a region
        return "" if looks_like_null(text) and not is_name else text

    @property
    def book(self) -> str | None:
        return "/".join(filter(None, map(str.strip, self["book"].split("/")))) or None

    @property
    def is_short(self) -> bool:
        """Some files give the sign only to the quantity, or only in a Side column."""
        return self["side"].lower() in ("short", "s", "sell", "sold") or self.numbers.get("quantity", 0) < 0


@dataclass
class Table:
    names: dict[str, str]
    delimiter: str | None
    is_text: bool
    lines: list[Line] = field(default_factory=list)
    notes: dict[int, str] = field(default_factory=dict)  # titles, headings and footers, by line
    header: int = 0


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Errors name the file, and a key of the settings where the market data reader would name a flag."""
    try:
        yield
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror or error}.") from None
    except UserError as error:
        text = re.sub(r'--(date-order|decimal) "?(\w+|[.,])"?', r'\1 = "\2"', str(error))
        if text != str(error):
            text = (
                text.replace("date-order", "date_order").removesuffix(".") + " under [books] in the settings."
            )
        text = re.sub(r"(Give|Name one with) --.*", "Save the table alone, as CSV in UTF-8.", text)
        raise UserError(f"Cannot read {path}. {text}") from None


def read_table(path: Path, needs: list[set[str]], example: str) -> Table:
    """The header is the first row that has a role from each of `needs`."""
    check_size(path)
    with TemporaryDirectory(prefix="volengine-") as scratch:
        found = [
            (grid, header)
            for grid in _grids(unpack(path, Path(scratch), None))
            if (header := next((i for i, row in enumerate(grid.head) if _is_header(row, needs)), None))
            is not None
        ]
        if not found:
            raise UserError(f"No line names the columns that are needed. Give it a header such as {example}.")
        if len(found) > 1 and isinstance(found[0][0], SheetGrid):
            raise UserError("Several of its sheets hold such a table. Put the lines on one sheet.")
        return _split(*max(found, key=lambda pair: len(find_columns(pair[0].head[pair[1]]))), needs)


def _grids(path: Path) -> list[Grid]:
    """Every sheet, or the text under every delimiter: a file of few numbers shows its own only in the header."""
    if signature(path).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return [SheetGrid(path, ReadOptions(sheet=name)) for name in sheet_names(path)]
    return [open_grid(path, ReadOptions(delimiter=delimiter)) for delimiter in ",;\t|"]


def _is_header(row: list[str], needs: list[set[str]]) -> bool:
    if any(map(looks_like_number, row)):
        return False
    roles = find_columns(row).keys()
    return all(roles & need for need in needs)


def _split(grid: Grid, header: int, needs: list[set[str]]) -> Table:
    names = grid.head[header]
    columns, width = find_columns(names), max(i for i, name in enumerate(names, 1) if name)
    table = Table({role: names[i] for role, i in columns.items()}, grid.delimiter, isinstance(grid, TextGrid))
    table.header, table.notes = header + 1, {i: " ".join(row) for i, row in enumerate(grid.head[:header], 1)}
    for batch in grid.batches(header, width):
        for number, row in zip(batch["line"], as_text(batch.drop("line")), strict=True):
            line = Line(number, row, {role: row[i] for role, i in columns.items()})
            if number <= table.header or all(map(looks_like_null, row)):
                continue
            if _is_header(row, needs):
                if find_columns(row) != columns:
                    raise UserError(f"Line {number} begins a table with other columns. Keep one table in it.")
            elif _is_note(line):
                table.notes[number] = " ".join(row)
            else:
                if row[width] and table.is_text:
                    line.problem = "it has more or fewer cells than the header"
                table.lines.append(line)
    return table


def _is_note(line: Line) -> bool:
    first, *others = [cell for cell in line.row if cell and cell != "0 (cut short)"] or [""]
    if re.fullmatch(r"(?i).*\bas (of|at) \w+ \d\w*,\d{4}", ",".join([first, *others])):
        return True  # the comma before the year has made it look like an amount
    if any(looks_like_number(cell) or looks_like_null(cell) for cell in (first, *others)):
        return False
    if not others and (_HEADING.fullmatch(first) or looks_like_date(first)):
        return first != "CASH" or not line["identifier"]
    if _TICKER.fullmatch(line["identifier"] or line["isin"]) and not any(map(looks_like_date, others[:1])):
        return False
    if line["description"] and not {"identifier", "isin"} & line.cells.keys() and len(first.split()) < 5:
        return False  # where securities have only names, a short text may be one
    if not others:  # unless it is a whole line with another delimiter
        return not re.search(r"[;|\t][-(]?\d|,\S*,[-(]?\d", first)
    is_label = first.endswith(":") or (len(others) == 1 and looks_like_date(others[0]))
    return is_label or (
        len(first.split()) > 2 and not looks_like_date(first) and len(" ".join(line.row)) > 40
    )
