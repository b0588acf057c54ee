"""A table that was put together in memory."""

from collections.abc import Iterator

import polars as pl

from data_lake.reading.grid import HEAD_ROWS, Decision, numbered


class MemoryGrid:
    """The column names are row 0, so that a row's `line` is its number from 1."""

    def __init__(self, rows: list[list[str]], delimiter: str | None, decisions: list[Decision]) -> None:
        self._rows, self.head = rows, rows[:HEAD_ROWS]
        self.delimiter, self.decisions = delimiter, decisions

    def batches(self, first_row: int, width: int) -> Iterator[pl.DataFrame]:
        schema = {str(position): pl.String for position in range(width + 1)}
        rows = ((row + [""] * (width + 1))[: width + 1] for row in self._rows[first_row:])
        cells = pl.DataFrame(rows, schema, orient="row").select(pl.all().replace("", None))
        yield numbered(cells, first_row, width)
