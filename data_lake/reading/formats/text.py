"""Delimited text: its encoding, its delimiter, and its rows in batches."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import polars as pl

from data_lake.errors import UserError
from data_lake.reading.grid import HEAD_ROWS, Decision, NotATableError, numbered
from data_lake.reading.numbers import looks_like_null, looks_like_number
from data_lake.reading.options import ReadOptions
from data_lake.reading.times.stamps import looks_like_date

BATCH_CHARACTERS = 2**24
_LONGEST_LINE = 2**20
_LINES_IN_A_RECORD = 8
_SPACED_THOUSANDS = re.compile(r"(?<![\d.,/-])\d{1,3}[^\S\t]\d{3}(?!\d)")
_DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "spaces"}


class TextGrid:
    def __init__(self, path: Path, options: ReadOptions, encoding: str) -> None:
        self._path, self._is_wrapped, self._encoding = path, False, encoding
        lines = next(self._blocks(2**20), "").split("\n")[:HEAD_ROWS]
        _refuse_other_formats("\n".join(lines).strip())
        if all(map(_is_wrapped, filter(None, lines))):
            self._is_wrapped, lines = True, [_unwrap(line) for line in lines]
        self.delimiter: str | None = options.delimiter or _detect_delimiter(lines)
        self._fields = _plain_fields(lines) if self.delimiter == "\t" else None
        if self._fields:
            lines = [_with_tabs(line, self._fields) for line in lines]
        self.head = [[cell.strip() for cell in row] for row in _records(lines, self.delimiter)]
        self.decisions = [
            Decision("encoding", self._encoding, "--encoding"),
            Decision("delimiter", _DELIMITERS.get(self.delimiter, self.delimiter), "--delimiter"),
        ]

    def batches(self, first_row: int, width: int) -> Iterator[pl.DataFrame]:
        line = first_row + 1
        for block in self._blocks(BATCH_CHARACTERS, first_row):
            if self._is_wrapped:
                block = "\n".join(map(_unwrap, block.split("\n")))
            if self._fields and (" " in block or "\t\t" in block):
                block = "\n".join(_with_tabs(line, self._fields) for line in block.split("\n"))
            cells = _split(block, str(self.delimiter), width + 1)
            if not block.endswith("\n") and _is_cut_short(block, str(self.delimiter)):
                cells[-1, width] = "0 (cut short)"  # a number beyond the last column makes the row unreadable
            yield numbered(cells, line, width)
            line += cells.height

    def _blocks(self, size: int, skip: int = 0) -> Iterator[str]:
        with self._path.open(encoding=self._encoding, errors="replace") as file:
            try:
                for _ in range(skip):
                    file.readline()
                while block := file.read(size):
                    rest = file.readline(_LONGEST_LINE)
                    if len(rest) == _LONGEST_LINE:
                        raise UserError("It has a line of over a million characters, so it is not a table.")
                    yield (block + rest).rstrip("\x00\x1a")
            except UnicodeError as error:
                raise UserError(f"It is not in {self._encoding} ({error}). Give --encoding.") from None


def _refuse_other_formats(start: str) -> None:
    if not start:
        raise NotATableError("It is empty.")
    if re.match(r"<(!doctype|html|head|body|table|\?xml|h1|div|meta)", start, re.IGNORECASE):
        raise NotATableError(
            "It is a web page or XML, not a table: perhaps an error page. Export the data as CSV."
        )
    if start.startswith("%PDF") or len(re.findall(r"[\x00-\x08]", start[:2000])) > 10:
        raise NotATableError("It is not text, Parquet or a workbook. Export the data as CSV.")


def _is_wrapped(line: str) -> bool:
    """A spreadsheet that opened a file as one column saves each line in quotes."""
    return bool(re.fullmatch(r'"([^"]|"")*"', line)) and bool(re.search(r"[,;\t]", line))


def _unwrap(line: str) -> str:
    return line[1:-1].replace('""', '"') if _is_wrapped(line) else line


def _detect_delimiter(lines: list[str]) -> str:
    """The first that splits most lines into several values. Commas and spaces also occur inside values."""
    filled = [line for line in lines if line.strip()]
    sample = [line for line in filled if re.search(r"\d", line)][-200::5] or filled
    if all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in sample) and "," not in filled[0]:
        return ";"  # one column with decimal commas

    def splits(delimiter: str) -> int:
        rows = _records(sample, delimiter)
        return sum(len(row) > 1 and any(map(_is_value, row)) for row in rows)

    counts = {delimiter: splits(delimiter) for delimiter in _DELIMITERS}
    most = max(counts.values())
    if counts["\t"] and sum(any(map(_is_several, line.split("\t"))) for line in sample) > len(sample) / 2:
        return " "
    return next(d for d, count in counts.items() if count >= most / 2) if most > len(sample) / 4 else ";"


def _is_value(cell: str) -> bool:
    cell = cell.strip()
    return looks_like_date(cell) or (looks_like_number(cell) and not looks_like_null(cell))


def _is_several(cell: str) -> bool:
    parts = cell.split()
    is_one = looks_like_date(cell) or _SPACED_THOUSANDS.search(cell)
    return len(parts) > 1 and all(map(_is_value, parts)) and not is_one


def _plain_fields(lines: list[str]) -> int | None:
    """The number of fields, if the lines with tabs mostly have one word in each."""
    rows = [line for line in lines if "\t" in line.strip()]
    plain = Counter(
        len(line.split()) for line in rows if line.split() == [c.strip() for c in line.split("\t")]
    )
    return plain.most_common(1)[0][0] if plain.total() > len(rows) / 2 else None


def _with_tabs(line: str, fields: int) -> str:
    """Mends a line that was lined up by hand, with spaces for a tab or with several tabs."""
    parts = line.split()
    is_mended = len(parts) == fields and '"' not in line and not _SPACED_THOUSANDS.search(line)
    has_own_cells = line.count("\t") == fields - 1 and not any(map(_is_several, line.split("\t")))
    return "\t".join(parts) if is_mended and not has_own_cells else line


def _records(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    """A row per line. A quoted cell may span a few lines, whose rows are then empty; a stray quote may not."""
    position = 0
    while position < len(lines):
        record = lines[position : position + 1]
        if record[0].count('"') % 2 and re.search(rf'(^|{re.escape(delimiter)})"[^"]*$', record[0]):
            following = lines[position + 1 : position + _LINES_IN_A_RECORD]
            closing = next((i for i, line in enumerate(following) if '"' in line), None)
            if closing is not None and following[closing].count('"') % 2:
                record += following[: closing + 1]
        text = " ".join(record).replace("\x00", "")
        if delimiter == " ":
            text = re.sub(r"(?i)\b(adj\.?) (close)", r"\1_\2", " ".join(text.split()))
        try:
            yield next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            yield [text[:100]]
        yield from [[]] * (len(record) - 1)
        position += len(record)


def _split(block: str, delimiter: str, width: int) -> pl.DataFrame:
    schema = {str(position): pl.String for position in range(width)}
    block = block.removesuffix("\n")
    if delimiter != " " and f'{delimiter} "' not in block:
        with suppress(pl.exceptions.PolarsError):
            cells = pl.read_csv(
                f"{block}\n".encode(),
                has_header=False,
                separator=delimiter,
                schema=schema,
                truncate_ragged_lines=True,
                missing_columns="insert",
                extra_columns="ignore",
            )
            if cells.height == block.count("\n") + 1:
                return cells
    rows = ((row + [""] * width)[:width] for row in _records(block.split("\n"), delimiter))
    return pl.DataFrame(rows, schema, orient="row").select(pl.all().replace("", None))


def _is_cut_short(block: str, delimiter: str) -> bool:
    """An interrupted download ends in mid-line, and its last number may have lost digits."""
    rows = list(_records(block.rsplit("\n", 4)[-4:], delimiter))
    return len(rows) > 1 and len(rows[-1]) < min(map(len, rows[:-1]))
