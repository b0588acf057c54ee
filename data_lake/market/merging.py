"""Merges a batch with the rows that were delivered before. Bars are handled a month at a time, to save memory."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables.schema import Table

# Vendors recompute adjusted closes in single precision, so that they flicker from one download to the next.
ADJUSTED_CLOSE_FLICKER = 2e-6
_TOLERANCE = 1e-12


@dataclass
class Changes:
    added: int = 0
    revised: int = 0
    partitions: list[str] = field(default_factory=list)


def _by_partition(rows: pl.DataFrame, key: str) -> Iterator[tuple[str, pl.DataFrame]]:
    if key == "date":
        yield "", rows
        return
    start = 0
    for length, month in rows[key].dt.truncate("1mo").rle().struct.unnest().iter_rows():
        yield f"{month:%Y-%m}", rows.slice(start, length)
        start += length


def merge(transaction: Transaction, table: Table, symbol: str, rows: pl.DataFrame) -> Changes:
    """Add new rows and revise changed values. A row that the batch lacks stays, and a null replaces no value."""
    key, changes = table.key[0], Changes()
    for partition, fresh in _by_partition(rows, key):
        kept = stored = transaction.read(table, symbol, [partition])
        fresh = _with_rebased(fresh, stored) if "adj_close" in fresh.columns else fresh
        fresh = table.conform(fresh.with_columns(symbol=pl.lit(symbol)))
        if "seconds" in fresh.columns:
            fresh, kept = _without_coarser(fresh, stored), _without_coarser(stored, fresh)
        merged, revised = _combine(kept, fresh, table)
        if not merged.equals(stored):
            transaction.update(table, merged, symbol, partition)
            changes.added += merged.height - kept.height
            changes.revised += revised
            changes.partitions.append(partition)
    return changes


def _combine(stored: pl.DataFrame, fresh: pl.DataFrame, table: Table) -> tuple[pl.DataFrame, int]:
    """The merged rows, and how many of them were revised."""
    key = table.key[0]
    if fresh.head(stored.height).equals(stored):  # rows are only added at the end
        return fresh, 0
    names = [name for name in table.schema if name not in ("symbol", key)]
    both = stored.join(fresh, on=["symbol", key], how="full", coalesce=True, suffix="_new").sort(key)
    values, revised = [], []
    for name in names:
        old, new = pl.col(name), pl.col(f"{name}_new")
        if table.schema[name] != pl.Float64:
            values.append(new.fill_null(old).alias(name))
            continue
        is_revised = _differs(name, _TOLERANCE)
        if name == "adj_close":  # however small, a change that comes with a revised close is no flicker
            has_new_close = _differs("close", _TOLERANCE).fill_null(False)
            is_revised &= _differs(name, ADJUSTED_CLOSE_FLICKER) | has_new_close
        values.append(pl.when(is_revised).then(new).otherwise(old.fill_null(new)).alias(name))
        revised.append(is_revised)
    return both.select("symbol", key, *values), both.filter(pl.any_horizontal(revised)).height


def _differs(name: str, tolerance: float) -> pl.Expr:
    return (pl.col(f"{name}_new") - pl.col(name)).abs() > tolerance * pl.col(name).abs()


def _with_rebased(rows: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
    """Each dividend restates all adjusted closes, so those outside the batch are carried to its basis."""
    factor = (pl.col("adj_close") / pl.col("close")) / (pl.col("adj_close_old") / pl.col("close_old"))
    overlap = rows.join(stored, on="date", suffix="_old").sort("date").select("date", factor=factor)
    overlap = overlap.filter(pl.col("factor").is_finite() & (pl.col("factor") > 0))
    if overlap.is_empty():
        return rows
    outside = stored.join(rows, on="date", how="anti").join_asof(overlap, on="date", strategy="nearest")
    rebased = outside.filter((pl.col("factor") - 1).abs() > 10 * ADJUSTED_CLOSE_FLICKER)
    rebased = rebased.select("date", "close", pl.col("adj_close") * pl.col("factor"))
    return pl.concat([rows, rebased], how="diagonal").sort("date")


def _without_coarser(bars: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
    """Drop the bars whose time is also covered by shorter ones."""
    if others.is_empty() or (bars["seconds"] <= others["seconds"].min()).all():
        return bars
    inner = others.select(next="timestamp", next_seconds="seconds")
    is_covered = (pl.col("next") < pl.col("timestamp") + pl.duration(seconds="seconds")) & (
        pl.col("next_seconds") < pl.col("seconds")
    )
    joined = bars.join_asof(inner, left_on="timestamp", right_on="next", strategy="forward")
    return joined.filter(~is_covered.fill_null(False)).select(bars.columns)


def clear(transaction: Transaction, table: Table, symbol: str) -> None:
    for partition in transaction.partitions(table, symbol):
        transaction.update(table, table.empty(), symbol, partition)


def last_rows(snapshot: Snapshot, table: Table, symbol: str, count: int) -> pl.DataFrame:
    rows = table.empty()
    for partition in reversed(snapshot.partitions(table, symbol)):
        if (rows := pl.concat([snapshot.read(table, symbol, [partition]), rows])).height >= count:
            break
    return rows.tail(count)
