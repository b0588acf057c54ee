"""Parquet files and workbooks."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import polars as pl
import polars.selectors as cs

from data_lake.errors import UserError
from data_lake.reading.formats.unpacking import MAX_ROWS, too_large
from data_lake.reading.grid import HEAD_ROWS, Decision, as_text, numbered
from data_lake.reading.options import ReadOptions
from data_lake.reading.times.stamps import could_be_date

_BATCH_CELLS = 4_000_000

logging.getLogger("fastexcel").setLevel(logging.ERROR)  # it warns of every empty column


@contextmanager
def _explaining_damage(kind: str) -> Iterator[None]:
    try:
        yield
    except UserError:
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0]
        raise UserError(f"It is a damaged or protected {kind} ({cause}). Export it again.") from None


class ParquetGrid:
    """The column names are row 0, so that a row's `line` is its number from 1."""

    delimiter: str | None = None

    def __init__(self, path: Path) -> None:
        self.decisions = [Decision("format", "Parquet")]
        with _explaining_damage("Parquet file"):
            rows = pl.scan_parquet(path, glob=False, hive_partitioning=False)
            self._height = rows.select(pl.len()).collect().item()
            if self._height > MAX_ROWS:
                raise too_large(f"more than {MAX_ROWS:,} rows")
            plain = rows.select(
                cs.numeric() | cs.temporal() - cs.duration() | cs.string() | cs.categorical() | cs.enum()
            )
            self._rows = plain.with_columns((cs.categorical() | cs.enum() | cs.time()).cast(pl.String))
            first = self._rows.head(HEAD_ROWS).collect()
        self.head = [[name.replace("__index_level_0__", "") for name in first.columns], *as_text(first)]

    def batches(self, first_row: int, width: int) -> Iterator[pl.DataFrame]:
        size = _BATCH_CELLS // (width + 1)
        for start in range(max(first_row - 1, 0), self._height, size):
            with _explaining_damage("Parquet file"):
                cells = self._rows.slice(start, size).collect()
            yield numbered(cells, start + 1, width)


def sheet_names(path: Path) -> list[str]:
    import fastexcel

    with _explaining_damage("workbook"):
        return fastexcel.read_excel(path.read_bytes()).sheet_names


class SheetGrid:
    delimiter: str | None = ","  # whatever the locale, a cell that holds a number comes with a decimal point

    def __init__(self, path: Path, options: ReadOptions) -> None:
        import fastexcel

        with _explaining_damage("workbook"):
            self._book = fastexcel.read_excel(path.read_bytes())
            names = self._book.sheet_names
            if options.sheet is not None and options.sheet not in names:
                raise UserError(
                    f"It has no sheet {options.sheet!r}. Give --sheet one of: {', '.join(names)}."
                )
            heads = {name: self._head(name) for name in names if options.sheet in (None, name)}
        dated = {name: sum(any(map(could_be_date, row)) for row in head) for name, head in heads.items()}
        tables = [name for name, count in dated.items() if count > max(dated.values()) / 4]
        if len(tables) > 1:
            raise UserError(f"Several sheets hold dated rows: {', '.join(tables)}. Name one with --sheet.")
        self._sheet = tables[0] if tables else max(heads, key=lambda name: len(heads[name]))
        self.head = heads[self._sheet]
        self.decisions = [Decision("format", "workbook"), Decision("sheet", self._sheet, "--sheet")]

    def _head(self, name: str) -> list[list[str]]:
        sheet = self._book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        return as_text(sheet.to_polars().head(HEAD_ROWS))

    def batches(self, first_row: int, width: int) -> Iterator[pl.DataFrame]:
        with _explaining_damage("workbook"):
            cells = self._load(first_row, None)
            # A column that mixes dates or numbers with text has to be read as text, or the text would be lost.
            texts = self._load(first_row, "string")
        columns = (
            min(pair, key=lambda column: column.null_count()) for pair in zip(cells, texts, strict=True)
        )
        typed = pl.DataFrame(list(columns)).with_columns(
            (cs.boolean() | cs.by_dtype(pl.Null)).cast(pl.String)
        )
        yield numbered(typed, first_row + 1, width)

    def _load(self, first_row: int, dtype: Literal["string"] | None) -> pl.DataFrame:
        return self._book.load_sheet(
            self._sheet, header_row=None, skip_rows=first_row, schema_sample_rows=None, dtypes=dtype
        ).to_polars()
