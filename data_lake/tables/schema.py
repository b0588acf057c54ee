"""How a table is declared. Parquet files, SQL views, checks and the table reference all derive from it."""

from dataclasses import dataclass
from functools import cached_property

import polars as pl
from polars.datatypes import DataTypeClass

TIMESTAMP = pl.Datetime("us", "UTC")

_SQL_TYPES: dict[DataTypeClass, str] = {
    pl.String: "VARCHAR",
    pl.Binary: "BLOB",
    pl.Boolean: "BOOLEAN",
    pl.Int32: "INTEGER",
    pl.Int64: "BIGINT",
    pl.Float32: "FLOAT",
    pl.Float64: "DOUBLE",
    pl.Date: "DATE",
    pl.Datetime: "TIMESTAMPTZ",
}


@dataclass(frozen=True)
class Column:
    name: str
    dtype: pl.DataType | DataTypeClass
    description: str
    required: bool = False
    formula: str | None = None  # SQL, for a column that is not stored

    @property
    def sql_type(self) -> str:
        return _SQL_TYPES[self.dtype.base_type()]


@dataclass(frozen=True)
class View:
    """A query on `stored.<table>` that yields at least these columns."""

    columns: tuple[Column, ...]
    sql: str


@dataclass(frozen=True)
class Table:
    """Rows kept in Parquet or, if it has a `query`, worked out from other tables. In SQL it is `stored.<name>`.

    `key` names the columns that identify a row, and its order. The rows of a `versioned` table never change: a
    new version is appended, and `versions.<name>` has them all. In any other, `time` names the column that says
    when a row became known.

    A public table is the SQL view `history.<name>` and the view `<name>`, which the query `latest` may narrow.
    Where users should see other columns or rows than are stored, `history` says how they are put together.
    """

    name: str
    description: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    latest: str | None = None
    public: bool = True
    history: View | None = None
    query: str | None = None
    versioned: bool = False
    time: str | None = None
    recomputable: bool = False  # any other table's files are kept twice

    def __hash__(self) -> int:
        return hash(self.name)

    @property
    def file_columns(self) -> tuple[Column, ...]:
        return (*self.columns, KNOWN_AT, CHANGE) if self.versioned else self.columns

    @cached_property
    def file_schema(self) -> pl.Schema:
        return pl.Schema({column.name: column.dtype for column in self.file_columns})

    @property
    def shown_columns(self) -> tuple[Column, ...]:
        return self.history.columns if self.history else self.columns

    @cached_property
    def schema(self) -> pl.Schema:
        return pl.Schema({column.name: column.dtype for column in self.columns})

    def empty(self) -> pl.DataFrame:
        return self._no_rows.clone()

    @cached_property
    def _no_rows(self) -> pl.DataFrame:
        return pl.DataFrame(schema=self.schema)

    def conform(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Order, type and sort the rows as declared, adding absent optional columns as nulls."""
        if unknown := set(frame.columns) - set(self.schema):
            raise ValueError(f"{self.name} has no column {', '.join(sorted(unknown))}")
        if frame.is_empty():
            return self.empty()
        if list(frame.schema.items()) != list(self.schema.items()):
            present = set(frame.columns)
            frame = frame.with_columns(
                (pl.col(c.name) if c.name in present else pl.lit(None)).cast(c.dtype).alias(c.name)
                for c in self.columns
            )[self.schema.names()]
        for column in self.columns:
            if column.required and frame[column.name].has_nulls():
                raise ValueError(f"{self.name}.{column.name} needs a value in every row")
        if self.key and not self._is_in_order(frame):
            frame = frame.sort(self.key)
            same_as_previous = pl.all_horizontal(pl.col(k).eq_missing(pl.col(k).shift()) for k in self.key)
            if frame.select(same_as_previous.slice(1).any()).item():
                raise ValueError(f"{self.name} has two rows with the same {', '.join(self.key)}")
        return frame

    def _is_in_order(self, frame: pl.DataFrame) -> bool:
        """Whether each row's key is above the one before it, which is far quicker to see than to bring about."""
        tied = pl.Series([True])
        for name in self.key:
            later, earlier = frame[name].slice(1), frame[name].head(frame.height - 1)
            if frame[name].has_nulls() or (tied & (later < earlier)).any():
                return False
            tied &= later == earlier
        return not tied.any()


SYMBOL = Column("symbol", pl.String, "The asset's name.", required=True)
KNOWN_AT = Column("known_at", TIMESTAMP, "When this version was stored.", required=True)
CHANGE = Column(
    "change",
    pl.String,
    "`added`; `late` if it filled a gap between stored rows; `revised`; or `removed`, which has no values.",
    required=True,
)
