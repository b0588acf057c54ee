"""What a desk reads: risk and limits by book, profit and loss against the VaR, and scenarios."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from reports.analysis.family import Row
from reports.analysis.recorded import PortfolioResults
from reports.model import cells, words
from reports.model.chart import Chart, Series
from reports.model.document import Block, Figure, Paragraph, ReportTable, TableCell, TableColumn, Tone
from reports.model.names import BREACH, MEASURED, OUTLOOK, REFERENCE
from reports.sections.outlook import RECENT_PERIODS

_LIMIT_TONES: dict[str | None, Tone] = {"over": "bad", "near": "warning"}


def desks_table(rows: pl.DataFrame, link: Callable[[str], str]) -> ReportTable:
    """`rows` are of the view `books`, in one currency. A firm comes after its desks, as their total."""
    names, currency = set(rows["symbol"]), rows["currency"][0]

    def line(row: Row) -> list[TableCell]:
        is_total = any(name.startswith(f"{row['symbol']}/") for name in names)
        dates = [TableCell(words.day(row["date"]))]
        name = TableCell(
            f"{row['symbol']}, total" if is_total else row["symbol"], below=dates, link=link(row["symbol"])
        )
        first = "this is the record's first date"
        used = TableCell() if row["var_limit"] is None else cells.percent(row["limit_use"], 0)
        figures = [
            name,
            *(cells.money(row[column]) for column in ("exposure", "var_1pct_amount")),
            *(cells.number(row[column], 0, first, signed=True) for column in ("market", "trades")),
            TableCell() if row["var_limit"] is None else cells.money(row["var_limit"]),
            replace(used, tone=_LIMIT_TONES.get(row["limit_state"], "")),
            cells.money(row["es_1pct_amount"]),
            cells.money(row["stressed_var_amount"], "it holds nothing, or its data is monthly"),
        ]
        if row["left_out_amount"]:
            figures[
                1
            ].footnote = f"{row['symbol']} is incomplete: {words.money(row['left_out_amount'])} is left out."
        return [replace(cell, is_strong=is_total) for cell in figures]

    titles = (
        "Exposure",
        "1% VaR",
        "Change: market",
        "Change: trades",
        "Limit",
        "Used",
        "1% ES",
        "Stressed VaR",
    )
    return ReportTable(
        "books",
        f"Risk by book, in {currency}" if currency else "Risk and limit, in money",
        [TableColumn("Book", "name", ("as of",)), *map(TableColumn, titles)],
        [
            line(row)
            for row in sorted(rows.to_dicts(), key=lambda row: [*row["symbol"].split("/"), chr(0x10FFFF)])
        ],
        "VaR and expected shortfall (ES) are over one period. A total is less than the sum of its desks where they "
        "diversify each other. The VaR's change in a day is what the market did to the old positions, plus "
        "what the trades added. Stressed VaR is over ten days at 1%, in the worst year for today's positions.",
    )


def profit_and_loss(book: PortfolioResults) -> Iterator[Block]:
    record = book.record
    rows = (
        book.run.portfolio_table("pnl", book.symbol)
        .filter(pl.col("date") <= record["last_date"])
        .tail(RECENT_PERIODS)
    )
    if rows["actual"].count():
        actual = rows["actual"].to_numpy()
        breached = np.where(rows["actual_breached"].fill_null(False).to_numpy(), actual, np.nan)
        series = [
            Series("Hypothetical", rows["hypothetical"].to_numpy() / 1e3, MEASURED, width=0.9),
            Series("Actual", actual / 1e3, REFERENCE, width=0.9),
            Series("1% VaR", -rows["var_1pct_amount"].to_numpy() / 1e3, OUTLOOK),
            Series("Actual loss beyond it", breached / 1e3, BREACH, "dots", width=6),
        ]
        yield Figure(
            "Profit and loss against the 1% VaR",
            [
                Chart(
                    f"Thousands of {record['currency'] or 'money'}",
                    rows["date"].to_numpy(),
                    series,
                    decimals=0,
                )
            ],
            "The hypothetical P&L is what the evening's positions would have made if left alone. The actual one is "
            "the desk's own, with its trading during the day.",
        )
    for row in book.run.portfolio_table("actual_backtests", book.symbol).to_dicts():
        light = f" Its traffic light is {row['traffic_light']}, with {row['recent_breaches']} in {row['recent_nobs']}."
        text = f"Against the actual P&L, the backtest's verdict is “{row['verdict']}”. {row['reason']}"
        yield Paragraph(
            text + light if row["traffic_light"] else text, "bad" if row["verdict"] == "failed" else ""
        )
    if record["replay_nobs"]:
        yield Paragraph(
            f"Had today's positions been held over the last {words.count(record['replay_nobs'], book.period)}, their "
            f"1% VaR would have been breached on {record['replay_breaches']} of them. The book did not hold them then, "
            "so this moves no traffic light.",
            "muted",
        )


def scenarios(book: PortfolioResults, exposure: float | None) -> Iterator[Block]:
    if (rows := book.run.portfolio_table("scenario_losses", book.symbol)).height:
        yield ReportTable(
            "scenarios",
            "What today's positions would lose in each scenario",
            [TableColumn("Scenario", "text"), TableColumn("Shocks", "text"), TableColumn("Loss")],
            [
                [TableCell(row["scenario"]), TableCell(row["shocks"]), cells.loss(row["loss"], exposure)]
                for row in rows.sort("loss", descending=True).to_dicts()
            ],
            "The other assets move as their correlations imply. A negative loss is a gain.",
        )
