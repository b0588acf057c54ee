"""A file as rows of cells, before anything is known of what they mean."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import polars as pl

from data_lake.errors import UserError

HEAD_ROWS = 400


class NotATableError(UserError):
    """The content is something else altogether, such as the error page of a service that is down."""


class Decision(NamedTuple):
    """Something the reader settled, and the option that overrides it."""

    subject: str
    choice: str
    option: str = ""


class Grid(Protocol):
    head: list[list[str]]
    delimiter: str | None
    decisions: list[Decision]

    def batches(self, first_row: int, width: int) -> Iterator[pl.DataFrame]:
        """The rows from `head[first_row]` on: `line`, and `width + 1` columns named by position."""


def numbered(cells: pl.DataFrame, first_line: int, width: int) -> pl.DataFrame:
    present = cells.columns[: width + 1]
    return cells.select(
        *(pl.col(name).alias(str(position)) for position, name in enumerate(present)),
        *(pl.lit(None, pl.String).alias(str(position)) for position in range(len(present), width + 1)),
    ).with_row_index("line", first_line)


def each_column(rows: pl.DataFrame, change: Callable[[pl.Series], pl.Series]) -> pl.DataFrame:
    """Empties `rows` as it goes, so that millions of them are never in memory twice."""
    return pl.DataFrame([change(rows.drop_in_place(name)) for name in rows.columns])


def as_text(cells: pl.DataFrame) -> list[list[str]]:
    return [[(cell or "").strip() for cell in row] for row in cells.cast(pl.String).iter_rows()]
