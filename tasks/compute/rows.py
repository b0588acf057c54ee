"""Collects the rows of a batch's results."""

from collections import defaultdict
from typing import Any

import polars as pl

from data_lake.tables.runs import RESULT_KEYS
from data_lake.tables.schema import Table
from tasks.planning.jobs import VERSION, require_version


class Rows:
    def __init__(self, symbol: str, version: str) -> None:
        require_version(VERSION, version)
        self._symbol = symbol
        self._records: dict[Table, list[dict[str, Any]]] = defaultdict(list)
        self._frames: dict[Table, list[pl.DataFrame]] = defaultdict(list)

    def finish(self, key: str) -> None:
        self.add(RESULT_KEYS, key, [{}])

    def add(self, table: Table, key: str, rows: list[dict[str, Any]] | pl.DataFrame, **labels: str) -> None:
        """`labels` are columns that have one value in all these rows."""
        labels["result_key"] = key
        if isinstance(rows, list):
            self._records[table] += [{"symbol": self._symbol, **labels, **row} for row in rows]
        else:
            self.add_keyed(table, rows.with_columns(pl.lit(x).alias(name) for name, x in labels.items()))

    def add_keyed(self, table: Table, rows: pl.DataFrame) -> None:
        """For rows that already hold their result's key."""
        self._frames[table].append(table.conform(rows.with_columns(symbol=pl.lit(self._symbol))))

    def tables(self) -> dict[Table, pl.DataFrame]:
        """A figure that does not exist is null: NaN would sort above every number and spoil every average."""
        for table, records in self._records.items():
            self._frames[table].append(table.conform(pl.DataFrame(records, schema=table.schema)))
        floats = pl.col(pl.Float32, pl.Float64)
        finite = pl.when(floats.is_finite()).then(floats).name.keep()
        return {table: pl.concat(frames).with_columns(finite) for table, frames in self._frames.items()}
