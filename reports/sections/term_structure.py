"""What is published beside the outlook: other levels and sides, volatility to a date, and the variance premium."""

from collections.abc import Iterator
from datetime import timedelta

import polars as pl

from reports.analysis.recorded import RecordedResults
from reports.model import cells, words
from reports.model.chart import Chart, Series
from reports.model.document import Block, Figure, ReportTable, TableCell, TableColumn
from reports.model.names import BREACH, MEASURED, OUTLOOK

_PREMIUM_SPAN = timedelta(30)


def other_levels(results: RecordedResults) -> Iterator[Block]:
    if (rows := results.run.table("outlook_levels", results.symbol)).is_empty():
        return
    horizons = [words.count(horizon, results.period) for horizon in rows["horizon"].unique().sort()]
    yield ReportTable(
        "levels",
        f"Value at Risk after {words.day(rows['date'][0])}, at the levels and sides of the settings",
        [
            *(TableColumn(title, "name") for title in ("Position", "Level")),
            *(TableColumn(title, below=("expected shortfall",)) for title in horizons),
        ],
        [
            [TableCell(str(side)), TableCell(f"{100 * level:g}%"), *map(_var_and_shortfall, own.to_dicts())]
            for (side, level), own in rows.group_by("side", "level", maintain_order=True)
        ],
        "The level is the chance of a loss beyond the VaR, and the expected shortfall is beneath. A short position "
        "loses when the price rises. A level of 0.1% is breached once in four years, so few days stand behind it.",
    )


def _var_and_shortfall(row: dict) -> TableCell:
    cell = cells.loss(row["var"], row["exposure"])
    cell.below = [cells.loss(row["es"], row["exposure"])]
    return cell


def to_a_date(results: RecordedResults) -> Iterator[Block]:
    if not (ahead := results.run.table("term_structure", results.symbol)).is_empty():
        line = Series("Volatility", 100 * ahead["annual_volatility"].to_numpy(), OUTLOOK, width=2.0)
        yield Figure(
            f"Volatility from {words.day(ahead['date'][0])} to each date of the coming year",
            [Chart("Annualised", ahead["target_date"].to_numpy(), [line], "%", rules=[0])],
            "The average volatility expected until the close of each session, such as an option's expiry. The view "
            "“term_structure” also has it by calendar days, as options are quoted.",
        )
    last = results.record["last_date"]
    rows = results.run.table("variance_premium", results.symbol).filter(pl.col("date") <= last)
    if rows.is_empty():
        return
    rows = rows.with_columns(pl.when(pl.col("date") + _PREMIUM_SPAN <= last).then(pl.col("^realized_.*$")))
    dates, newest = rows["date"].to_numpy(), rows.row(-1, named=True)

    def series(name: str, column: str, colour: str, scale: float = 100) -> Series:
        return Series(name, scale * rows[column].to_numpy(), colour, width=0.9)

    volatilities = [
        series("What then came", "realized_volatility", MEASURED),
        series("Implied", "implied_volatility", BREACH),
        series("Forecast", "forecast_volatility", OUTLOOK),
    ]
    premiums = [
        series("Less what then came", "realized_premium", MEASURED, 1e4),
        series("Less the forecast", "premium", OUTLOOK, 1e4),
    ]
    today = ""
    if newest["forecast_volatility"] is not None:
        today = (
            f" On {words.day(newest['date'])}, options implied {words.percent(newest['implied_volatility'])} against "
            f"a forecast of {words.percent(newest['forecast_volatility'])}."
        )
    yield Figure(
        "The variance risk premium, over the next 30 days",
        [
            Chart("Volatility, annualised", dates, volatilities, "%"),
            Chart("Implied variance, in squared points", dates, premiums, decimals=0, rules=[0]),
        ],
        "The premium is implied variance less forecast variance: what sellers of options charge for bearing the "
        f"risk. This forecast is made without implied volatility, so it differs from the outlook.{today}",
        is_stacked=True,
    )
