"""Merges rows into an asset's tables, which are kept in a file per year, or per month for bars."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables.market import DAILY_PRICES
from data_lake.tables.schema import Table

# Vendors recompute adjusted closes in single precision, so that they flicker from one download to the next.
ADJUSTED_CLOSE_FLICKER = 2e-6
_TOLERANCE = 1e-12


@dataclass
class Changes:
    added: int = 0
    revised: int = 0
    partitions: list[str] = field(default_factory=list)
    revisions: list[pl.DataFrame] = field(default_factory=list)


def by_partition(rows: pl.DataFrame, key: str) -> Iterator[tuple[str, pl.DataFrame]]:
    """The slices of sorted rows that belong in each file."""
    start = 0
    periods = rows[key].dt.year() if key == "date" else rows[key].dt.truncate("1mo")
    for length, period in periods.rle().struct.unnest().iter_rows():
        yield f"{period}" if key == "date" else f"{period:%Y-%m}", rows.slice(start, length)
        start += length


def merge(transaction: Transaction, table: Table, symbol: str, rows: pl.DataFrame) -> Changes:
    """Add new rows and replace changed values. Nothing is removed, and a null never replaces a value."""
    key, changes = table.key[0], Changes()
    if key == "date":  # small enough to read at once, which is quicker than by the year
        everything = transaction.read(table, symbol)
        rows = _with_rebased(rows, everything) if "adj_close" in rows.columns else rows
        years = dict(by_partition(everything, key))
    for partition, fresh in _conformed_partitions(table, symbol, rows):
        stored = (
            years.get(partition, table.empty())
            if key == "date"
            else transaction.read(table, symbol, [partition])
        )
        if fresh.equals(stored):
            continue
        kept = stored
        if "seconds" in fresh.columns:
            fresh, kept = _without_coarser(fresh, stored), _without_coarser(stored, fresh)
        merged, revisions = _combine(kept, fresh, table)
        if not merged.equals(stored):
            transaction.put(table, merged, symbol, partition)
            changes.added += merged.height - kept.height
            changes.partitions.append(partition)
            if revisions.height:
                changes.revised += revisions[key].n_unique()
                changes.revisions.append(revisions)
    return changes


def _conformed_partitions(
    table: Table, symbol: str, rows: pl.DataFrame
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Daily rows are conformed all at once, which is quicker, and bars a month at a time, which saves memory."""
    key = table.key[0]
    for piece in [rows] if key == "date" else (month for _, month in by_partition(rows, key)):
        yield from by_partition(table.conform(piece.with_columns(symbol=pl.lit(symbol))), key)


def _combine(stored: pl.DataFrame, fresh: pl.DataFrame, table: Table) -> tuple[pl.DataFrame, pl.DataFrame]:
    key = table.key[0]
    if fresh.head(stored.height).equals(stored):  # rows are only added at the end
        return fresh, pl.DataFrame()
    names = [name for name in table.schema if name not in ("symbol", key)]
    both = stored.join(fresh, on=["symbol", key], how="full", coalesce=True, suffix="_new").sort(key)
    values, revisions = [], []
    for name in names:
        old, new = pl.col(name), pl.col(f"{name}_new")
        if table.schema[name] != pl.Float64:
            values.append(new.fill_null(old).alias(name))
            continue
        is_revised = _differs(name, _TOLERANCE)
        if name == "adj_close":  # however small, a change that comes with a revised close is no flicker
            is_revised &= _differs(name, ADJUSTED_CLOSE_FLICKER) | _differs("close", _TOLERANCE).fill_null(
                False
            )
        values.append(pl.when(is_revised).then(new).otherwise(old.fill_null(new)).alias(name))
        revisions.append(
            both.lazy().filter(is_revised).select(key, field=pl.lit(name), old_value=old, new_value=new)
        )
    return both.select("symbol", key, *values), pl.concat(revisions).collect()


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
    rebased = rebased.select("date", "close", "from_bars", pl.col("adj_close") * pl.col("factor"))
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


def replace_rows(transaction: Transaction, table: Table, symbol: str, rows: pl.DataFrame) -> None:
    """Make `rows` the asset's whole daily table, writing only the years that differ."""
    wanted = dict(_conformed_partitions(table, symbol, rows))
    stored = dict(by_partition(transaction.read(table, symbol), "date"))
    for year in {part.partition for part in transaction.parts(table, symbol)} - wanted.keys():
        transaction.remove(table, symbol, year)
    for year, piece in wanted.items():
        if year not in stored or not piece.equals(stored[year]):
            transaction.put(table, piece, symbol, year)


def clear(transaction: Transaction, table: Table, symbol: str) -> None:
    for part in transaction.parts(table, symbol):
        transaction.remove(table, symbol, part.partition)


def own_prices(snapshot: Snapshot, symbol: str) -> pl.DataFrame:
    """The daily prices that were not built from bars."""
    return snapshot.read(DAILY_PRICES, symbol, where=~pl.col("from_bars"))


def last_rows(snapshot: Snapshot, table: Table, symbol: str, count: int) -> pl.DataFrame:
    """The newest rows, from no more than the last two files."""
    return snapshot.read(table, symbol, [part.partition for part in snapshot.parts(table, symbol)[-2:]]).tail(
        count
    )
