"""The overview's map of correlations, and the pairs that have moved most."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from reports.model import cells, words
from reports.model.document import Block, Paragraph, ReportTable, TableCell, TableColumn

_MOST_IN_THE_MAP, _MOST_MOVES = 24, 8
# Blue and orange, which colour blindness leaves apart.
_RISING, _NONE, _FALLING = np.array([96, 165, 215]), np.array([247, 249, 251]), np.array([235, 160, 80])
_STRONGEST_CHANGE = 0.25


def correlation_map(rows: pl.DataFrame, assets: Sequence[str]) -> Iterator[Block]:
    """`rows` are those of `correlations`."""
    if rows.is_empty():
        return
    both_ways, once = rows.filter(horizon=10), rows.filter(pl.col("symbol") < pl.col("other"))
    symbols = _similar_together(both_ways)
    shown = [
        symbols[i] for i in np.linspace(0, len(symbols) - 1, min(len(symbols), _MOST_IN_THE_MAP), dtype=int)
    ]
    pairs = both_ways.rows_by_key(["symbol", "other"], named=True, unique=True)

    def tile(row: int, column: int) -> TableCell:
        if row == column:
            return TableCell()
        pair = pairs[shown[row], shown[column]]
        if row > column:
            return _tile(pair["correlation"], 1.0, signed=False)
        return _tile(pair["month_change"], _STRONGEST_CHANGE, signed=True)

    selection = ""
    if len(shown) < len(symbols):
        selection = (
            f" These are {len(shown)} of {len(symbols)} assets, evenly spread; "
            "the view “correlations” has them all."
        )
    yield ReportTable(
        "correlations",
        f"Correlations over the next ten days, and their change in a month, after {words.day(rows['date'][0])}",
        [TableColumn("Asset", "name"), *(TableColumn(symbol, "tile") for symbol in shown)],
        [[TableCell(symbol), *(tile(i, j) for j in range(len(shown)))] for i, symbol in enumerate(shown)],
        "In hundredths. Below the diagonal is the correlation, and above it the change in the last 21 trading days. "
        "Over ten days it no longer matters that markets close at different hours, which makes one day's "
        f"correlation too low.{selection}",
        "heat",
        "Blue is positive and orange negative.",
        is_matrix=True,
    )
    yield _largest_moves(once.filter(horizon=10), once.filter(horizon=1))
    if absent := [symbol for symbol in assets if symbol not in symbols]:
        yield Paragraph(
            f"Left out: {words.listed(absent, 12)}. Correlations cover up to 100 of a night's daily assets, "
            "without those that are much later or newer than the rest.",
            "muted",
        )


def _similar_together(both_ways: pl.DataFrame) -> list[str]:
    """A chain, from the asset least like the others, each time to the most correlated of those left."""
    order = [
        both_ways.group_by("symbol").agg(pl.mean("correlation")).sort("correlation", "symbol")["symbol"][0]
    ]
    neighbours = both_ways.sort("correlation", "other", descending=True).rows_by_key("symbol", named=True)
    while left := [row["other"] for row in neighbours[order[-1]] if row["other"] not in order]:
        order.append(left[0])
    return order


def _tile(value: float, strongest: float, signed: bool) -> TableCell:
    share = min(abs(value) / strongest, 1)
    red, green, blue = np.rint(_NONE + share * ((_RISING if value > 0 else _FALLING) - _NONE)).astype(int)
    return TableCell(
        words.fixed(100 * value, 0, signed), 100 * value, fill=f"#{red:02X}{green:02X}{blue:02X}"
    )


def _largest_moves(ten_days: pl.DataFrame, one_day: pl.DataFrame) -> ReportTable:
    rows = ten_days.join(one_day.select("symbol", "other", one_day="correlation"), ["symbol", "other"])
    rows = rows.sort(-pl.col("month_change").abs(), "symbol", "other").head(_MOST_MOVES)
    titles = ("Over 1 day", "Over 10 days", "Change in a day", "Change in a month")
    return ReportTable(
        "correlation-moves",
        "The correlations that moved most in a month",
        [TableColumn("Asset", "name"), TableColumn("With", "name"), *map(TableColumn, titles)],
        [
            [
                *(TableCell(row[name]) for name in ("symbol", "other")),
                *(cells.number(row[name]) for name in ("one_day", "correlation")),
                *(cells.number(row[name], signed=True) for name in ("change", "month_change")),
            ]
            for row in rows.to_dicts()
        ],
        "The changes are in the ten-day correlation, as tonight's model has it for those days.",
    )
