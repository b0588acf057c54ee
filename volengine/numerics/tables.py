"""Tables as plain arrays. Each Polars operation has a fixed cost, which outweighs the arithmetic of a small table."""

from collections.abc import Mapping

import numpy as np
import polars as pl

Arrays = dict[str, np.ndarray]  # a table's columns by name, with NaN where a figure is missing


def as_frame(table: Arrays) -> pl.DataFrame:
    return pl.DataFrame(table, nan_to_null=True)


def taken(table: Arrays, rows: np.ndarray) -> Arrays:
    return {name: values[rows] for name, values in table.items()}


def stacked(tables: Mapping[str, Arrays], label: str) -> pl.DataFrame:
    """One below another, with their names in the column `label`. A column that a table lacks is null in its rows."""
    heights = [len(next(iter(table.values()))) for table in tables.values()]
    names = dict.fromkeys(name for table in tables.values() for name in table)
    columns = {
        name: np.concatenate(
            [
                table[name] if name in table else np.full(height, np.nan)
                for table, height in zip(tables.values(), heights, strict=True)
            ]
        )
        for name in names
    }
    labels = pl.Series(label, list(tables), pl.String).gather(
        np.arange(len(tables), dtype=np.uint32).repeat(heights)
    )
    return as_frame(columns).hstack([labels])
