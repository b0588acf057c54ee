"""The forecast of record: tonight's figures, the returns against it, and its backtests."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from reports.analysis.family import Row
from reports.analysis.outlook import Outlook, outcomes
from reports.analysis.recorded import RecordedResults
from reports.model import cells, words
from reports.model.chart import Chart, Series
from reports.model.document import Block, Figure, KeyFigures, Paragraph, ReportTable, TableCell, TableColumn
from reports.model.names import BREACH, MEASURED, OUTLOOK, PALE_BREACH, PALE_OUTLOOK, REFERENCE
from volengine.dynamics.risk import LEVELS

NO_FIGURE = "the outlook has no figure for this horizon"
RECENT_PERIODS = 500


def outlook_section(asset: RecordedResults, outlook: Outlook) -> Iterator[Block]:
    yield _key_figures(outlook, asset.period)
    if outlook.target_day:
        closed = outlook.closed_weekdays
        holiday = (
            f" They cover {words.count(closed, 'weekday')} on which the market is shut." if closed else ""
        )
        text = f"The next day's figures run to the close of {words.day(outlook.target_day)}.{holiday}"
        yield Paragraph(text, "warning" if closed else "muted")
    if outlook.approved_model:
        yield Paragraph(f"This asset's forecast of record comes from {outlook.approved_model}.", "muted")
    if not (recent := outcomes(asset).tail(RECENT_PERIODS)).is_empty():
        yield breaches_figure(asset, recent, f"last {words.count(recent.height, asset.period)}")
    yield Figure(
        "Forecast volatility",
        [_history(asset), _term_structure(asset)],
        "Annualised. The term structure gives the average volatility expected from now until each horizon.",
    )
    yield _by_horizon(asset, outlook)
    if not asset.outlook_backtests.is_empty():
        yield _backtests(asset)


def traffic_light(outlook: Outlook, period: str) -> TableCell:
    if outlook.traffic_light is None:
        return cells.missing("the record is too short for a traffic light")
    count = f"{outlook.recent_breaches} in {words.count(outlook.recent_nobs or 0, period)}"
    return replace(cells.verdict(outlook.traffic_light), below=[TableCell(count)])


def _key_figures(outlook: Outlook, period: str) -> KeyFigures:
    def figure(fraction: float | None, decimals: int, note: str) -> TableCell:
        return replace(cells.percent(fraction, decimals), below=[TableCell(note)])

    def loss(fraction: float | None, note: str) -> TableCell:
        return replace(cells.loss(fraction, outlook.exposure), below=[TableCell(note)])

    change = (
        "annualised"
        if outlook.change is None
        else f"{words.fixed(100 * outlook.change, 1, signed=True)} points on the {period}"
    )
    shortfall = outlook.expected_shortfall
    beyond = "" if shortfall is None else f"shortfall {cells.loss(shortfall, outlook.exposure).text}"
    light = traffic_light(outlook, period)
    breaches = f"breached: {light.below[0].text}" if light.below else "too short a record"
    figures = {
        f"Volatility, next {period}": figure(outlook.volatility, 1, change),
        "Rank in its history": figure(outlook.rank, 0, f"of {period}s were no higher"),
    }
    figures.setdefault("Volatility, next month", figure(outlook.month_volatility, 1, "annualised"))
    figures[f"1% VaR, 1 {period}"] = loss(outlook.value_at_risk, beyond)
    if outlook.ten_day_value_at_risk is not None:
        figures["1% VaR, 10 days"] = loss(outlook.ten_day_value_at_risk, "over ten trading days")
    figures["Traffic light"] = replace(light, below=[TableCell(breaches)])
    return KeyFigures(list(figures.items()))


def breaches_figure(asset: RecordedResults, rows: pl.DataFrame, span: str) -> Figure:
    """`rows` are some of `outcomes`."""
    returns, limit = 100 * rows["outcome_return"].to_numpy(), -100 * rows["var_1pct"].to_numpy()
    published, breached = rows["published"].to_numpy(), rows["breached"].fill_null(False).to_numpy()
    series = [
        Series("Return", returns, MEASURED, width=0.9),
        Series("VaR worked out afterwards", np.where(published, np.nan, limit), PALE_OUTLOOK),
        Series("VaR as published", np.where(published, limit, np.nan), OUTLOOK, width=2.6),
        *(
            Series(name, np.where(breached & wanted, returns, np.nan), colour, "dots", width=width)
            for name, wanted, colour, width in (
                ("Breach of a worked-out VaR", ~published, PALE_BREACH, 5),
                ("Breach of a published VaR", published, BREACH, 8),
            )
        ),
    ]
    return Figure(
        f"Returns against the 1% VaR, {span}",
        [Chart(f"{asset.frequency.capitalize()} {asset.return_name}", rows["day"].to_numpy(), series, "%")],
        f"Each VaR, drawn as a loss, uses only what was known the {asset.period} before. "
        f"Published by then: {published.sum():,}. Worked out afterwards: {(~published).sum():,}.",
    )


def _history(asset: RecordedResults) -> Chart:
    rows = asset.outlook_record
    line = Series("Volatility", 100 * rows["annual_volatility"].to_numpy(), OUTLOOK, width=0.9)
    return Chart(f"For the next {asset.period}, on each date", rows["date"].to_numpy(), [line], "%")


def _term_structure(asset: RecordedResults) -> Chart:
    record, horizons = asset.run.last_outlooks(asset.symbol), asset.outlook["horizon"]
    days = record["date"].unique().sort().to_list()

    def made_on(day: object) -> np.ndarray:
        rows = horizons.to_frame().join(record.filter(date=day), "horizon", "left", maintain_order="left")
        return 100 * rows["annual_volatility"].to_numpy()

    series = [Series(f"Made on {words.day(day)}", made_on(day), REFERENCE, dash=(4, 3)) for day in days[:-1]]
    series.append(Series(f"Made on {words.day(days[-1])}", made_on(days[-1]), OUTLOOK, width=2.2))
    return Chart(
        "Term structure",
        horizons.to_numpy(),
        series,
        "%",
        x_title=f"{asset.period.capitalize()}s ahead",
        x_ticks=[(horizon, str(horizon)) for horizon in horizons],
        rules=[0],  # or a difference of a tenth of a point would fill the chart
    )


def _by_horizon(asset: RecordedResults, outlook: Outlook) -> ReportTable:
    measures = {
        f"{column}_{suffix}": f"{100 * level:g}% {name}"
        for column, name in (("var", "VaR"), ("es", "ES"))
        for suffix, level in LEVELS.items()
    }
    return ReportTable(
        "risk",
        f"Risk after {words.day(outlook.day)}",
        [TableColumn("Horizon", "name"), TableColumn("Volatility"), *map(TableColumn, measures.values())],
        [
            [
                TableCell(words.count(row["horizon"], asset.period), row["horizon"]),
                cells.percent(row["annual_volatility"], 1, NO_FIGURE),
                *(cells.loss(row[column], row["exposure"], NO_FIGURE) for column in measures),
            ]
            for row in asset.outlook.to_dicts()
        ],
        "The 1% Value at Risk (VaR) is the loss that should be exceeded one time in a hundred, and the expected "
        "shortfall (ES) is the average loss when it is. Both are "
        f"{'in money,' if outlook.exposure else f'of the {asset.return_name}'} over the whole horizon.",
    )


def _backtests(asset: RecordedResults) -> ReportTable:
    def line(row: Row) -> list[TableCell]:
        few = "too few outcomes or breaches to tell"
        return [
            TableCell(words.count(row["horizon"], asset.period), row["horizon"]),
            cells.verdict(row["verdict"]),
            *(cells.number(row[name], 0, few) for name in ("nobs", "published_nobs", "breaches")),
            cells.percent(row["breach_rate"], 2, few),
            cells.number(row["es_ratio"], 2, few),
            TableCell(words.sentence(row["reason"])),
        ]

    return ReportTable(
        "outlook-backtests",
        "Backtests of the 1% VaR and expected shortfall, over the whole record",
        [
            *(TableColumn(title, "name") for title in ("Horizon", "Verdict")),
            *map(TableColumn, ("Forecasts", "Published", "Breaches", "Rate", "Loss/ES")),
            TableColumn("Why", "text"),
        ],
        list(map(line, asset.outlook_backtests.to_dicts())),
        "The rate should be 1%. Loss/ES, the loss over the expected shortfall, should average 1 on the breaches.",
    )
