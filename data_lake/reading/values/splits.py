"""Jumps that look like a split which nothing in the file adjusts for."""

import numpy as np
import polars as pl

_RATIOS = np.array([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])
_BEFORE, _AFTER, _MOST_NAMED = 60, 5, 5


def split_warning(rows: pl.DataFrame) -> str | None:
    """`rows` are prices, oldest first. A crash differs from a split in its wide range and its unquiet sequel."""
    rows = rows.filter(pl.col("close") > 0)
    change = pl.col("close").log().diff()
    if "adj_close" in rows.columns:
        change = pl.when(pl.col("adj_close") > 0).then("adj_close").log().diff().fill_null(change)
    moves = rows.select(change.fill_null(0)).to_series().to_numpy()
    ranges = np.zeros(len(moves))
    if {"high", "low"} <= set(rows.columns):
        spans = (rows["high"] / rows["low"]).log().to_numpy()
        ranges = np.where(np.isfinite(spans), spans, 0.0)
    found = []
    for row in np.flatnonzero(np.abs(moves[:-1]) > 0.35)[:1000].tolist():
        before, after = moves[max(row - _BEFORE, 1) : row], moves[row + 1 : row + 1 + _AFTER]
        near = np.abs(np.concatenate([before, moves[row + 1 : row + 1 + _BEFORE - len(before)]]))
        usual = max(1.5 * float(np.median(near[near > 0])), 0.005) if near.any() else 0.005
        size = abs(moves[row])
        # A fall by two thirds is rarely a crash, whatever surrounds it.
        unrest = max(np.abs(after).mean(), np.abs(before[-1:]).sum() / 2) * (moves[row] > -1)
        is_calm = unrest < (2 if size < 0.5 else 3) * usual and ranges[row] < size / 3
        is_undone = np.abs(np.append(before[-_AFTER:], after.cumsum()) + moves[row]).min() < size / 3
        if is_calm and not is_undone and (name := _split_name(float(moves[row]), usual)):
            when = rows["date"][row] if "date" in rows.columns else f"line {rows['line'][row]}"
            found.append(f"{when} ({rows['close'][row - 1]:g} to {rows['close'][row]:g}, {name})")
    if not found:
        return None
    listed = ", ".join(found[:_MOST_NAMED]) + (", ..." if len(found) > _MOST_NAMED else "")
    return (
        f"The close jumps as at a split, and stays there, on {listed}. If it is a split, that return is false: "
        "use adjusted prices, or add a column of returns or of adjustment factors."
    )


def _split_name(move: float, usual: float) -> str | None:
    """`usual` is the size of a day's move. The smaller the ratio, the more often a true move comes near it."""
    ratio = float(_RATIOS[np.abs(np.log(_RATIOS) - abs(move)).argmin()])
    is_near = abs(np.log(ratio) - abs(move)) < min(0.01 + 3 * usual, 0.035 if ratio < 2 else 0.13)
    if -10 < move < -1 and not is_near:
        ratio, is_near = round(np.exp(-move)), True
    least = 20 if ratio < 2 or (move > 0 and ratio < 3) else 12
    if not is_near or abs(move) < least * usual or (move > 0 and ratio % 1):
        return None
    new, old = (2 * ratio, 2) if ratio % 1 else (ratio, 1)
    return f"{new:g} for {old}" if move < 0 else f"{old} for {new:g}"
