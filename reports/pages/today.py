"""The page of the day so far, from the views `nowcast` and `intraday_pnl`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import polars as pl

from reports.model import cells, words
from reports.model.chart import Chart, Series
from reports.model.document import (
    Block,
    Figure,
    Page,
    Paragraph,
    ReportTable,
    Section,
    TableCell,
    TableColumn,
)
from reports.sections.daily_pattern import clock, clock_ticks
from reports.sections.outlook import OUTLOOK, REFERENCE

_NEARLY_USED = 0.75


def today_page(
    sessions: pl.DataFrame, books: pl.DataFrame, alerts: pl.DataFrame, zones: Mapping[str, str]
) -> Page:
    """`sessions` are the rows of each asset's newest session, and `zones` its time zone."""
    if sessions.is_empty():
        return Page("today", "Today", "", [], [Paragraph("No bars of a session in progress have come yet.")])
    newest = sessions.unique("symbol", keep="last").sort("var_used", "symbol", descending=[True, False])
    blocks: list[Block] = [_assets(newest, zones)]
    sections = [Section("Assets", blocks), *([Section("Books", [_books(books)])] if books.height else [])]
    paths = [_paths(sessions.filter(symbol=symbol), zones[symbol]) for symbol in newest["symbol"]]
    last = max(newest["time"])
    subtitle = f"The newest bar is that of {words.day(last.date())}, {last:%H:%M} UTC"
    notices = [Paragraph(text, "bad") for text in alerts["message"]]
    return Page("today", "Today", subtitle, [*sections, Section("The day so far", paths)], notices)


def _used(share: float | None) -> TableCell:
    cell = cells.percent(share, 0)
    return replace(cell, tone="bad" if share > 1 else "warning") if share and share > _NEARLY_USED else cell


def _assets(newest: pl.DataFrame, zones: Mapping[str, str]) -> ReportTable:
    def row(asset: dict[str, Any]) -> list[TableCell]:
        time = pl.Series([asset["time"]]).dt.convert_time_zone(zones[asset["symbol"]])[0]
        var = cells.percent(asset["var_1pct"], 2)
        why = "No night has published this VaR, so it was worked out from the daily prices."
        return [
            TableCell(
                asset["symbol"],
                is_strong=True,
                below=[TableCell(f"{words.day(asset['date'])}, {time:%H:%M}")],
            ),
            cells.percent(asset["move"], 2, signed=True),
            _used(asset["var_used"]),
            var if asset["is_published"] else replace(var, footnote=why),
            cells.number(asset["volatility_ratio"], 1),
            cells.percent(asset["rest_var_1pct"], 2),
            cells.percent(asset["next_var_1pct"], 2),
        ]

    titles = (
        "Move",
        "VaR used",
        "Last night's VaR",
        "Volatility, times expected",
        "VaR to the close",
        "VaR, next day",
    )
    caption = (
        "The time is the start of the newest bar, on the market's own clock. Moves are log returns since the last "
        "close, and each Value at Risk (VaR) is at 1%. Volatility is that since the open, over what last night's "
        "outlook and the usual pattern of the day implied by that hour."
    )
    columns = [TableColumn("Asset", "name", ["Newest bar"]), *map(TableColumn, titles)]
    return ReportTable(
        "assets", "The day against last night's VaR", columns, [*map(row, newest.to_dicts())], caption
    )


def _books(books: pl.DataFrame) -> ReportTable:
    rows = [
        [
            TableCell(book["symbol"], is_strong=True, below=[TableCell(words.day(book["date"]))]),
            cells.money(book["pnl_amount"], "It has weights, and no amounts."),
            cells.percent(book["pnl"], 2, signed=True),
            _used(book["var_used"]),
            cells.percent(book["coverage"], 0),
        ]
        for book in books.to_dicts()
    ]
    columns = [
        TableColumn("Book", "name", ["Date"]),
        *map(TableColumn, ("P&L", "Return", "VaR used", "With bars")),
    ]
    caption = (
        "For last night's positions. Those without bars, as in a market that is not yet open, stand still."
    )
    return ReportTable("books", "Profit and loss so far", columns, rows, caption)


def _paths(rows: pl.DataFrame, zone: str) -> Figure:
    local = rows["time"].dt.convert_time_zone(zone)
    minutes = (local - local[0]).dt.total_minutes().to_numpy() + 60.0 * local[0].hour + local[0].minute
    mark: Literal["line", "dots"] = "line" if rows.height > 1 else "dots"

    def chart(title: str, series: list[Series], unit: str, rule: float) -> Chart:
        names = [*map(clock, minutes)]
        return Chart(
            title,
            minutes,
            series,
            unit,
            x_ticks=clock_ticks(minutes),
            x_names=names,
            rules=[0, rule],
            is_low=True,
        )

    limit = -100 * rows["var_1pct"].to_numpy()
    move = [
        Series("Move", 100 * rows["move"].to_numpy(), OUTLOOK, mark, width=2),
        Series("Last night's 1% VaR", limit, REFERENCE, mark, dash=(4, 3)),
    ]
    ratio = [Series("Times expected", rows["volatility_ratio"].fill_null(np.nan).to_numpy(), OUTLOOK, mark)]
    charts = [
        chart("Since the last close", move, "%", 0),
        chart("Volatility, times what was expected by that hour", ratio, "", 1),
    ]
    return Figure(f"{rows['symbol'][0]} on {words.day(rows['date'][0])}", charts)
