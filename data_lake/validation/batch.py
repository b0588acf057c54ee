"""A batch: the rows of one kind that an input brings, in the store's units."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from data_lake.tables import market
from data_lake.tables.schema import Table

_MAIN_COLUMNS = {"returns": "log_return", "realized": "rv", "risk_free": "rate", "driver": "value"}


@dataclass
class InputBatch:
    """`rows` are sorted by `key`, and have `file`, a position in `sources`, and `line`, as `unreadable` does."""

    kind: str
    rows: pl.DataFrame
    unreadable: pl.DataFrame
    sources: list[str]
    notes: list[str] = field(default_factory=list)
    expectations: list[dict[str, Any]] = field(default_factory=list)  # from the asset's settings

    @property
    def table(self) -> Table:
        return market.DELIVERED[self.kind]

    @property
    def key(self) -> str:
        return self.table.key[0]

    @property
    def main(self) -> str:
        return _MAIN_COLUMNS.get(self.kind, "close")
