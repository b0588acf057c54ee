"""Value at Risk and expected shortfall: tonight's figures, and how they fared in the past."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from reports.analysis.asset import LONG_HORIZON, VAR_LEVEL, AssetResults, miscoverage
from reports.analysis.family import Row
from reports.analysis.headline import average_volatility
from reports.model import cells, words
from reports.model.chart import Chart, Series
from reports.model.document import Appendix, Block, Figure, ReportTable, TableCell, TableColumn, Tone
from reports.model.names import BREACH, MEASURED, colour, full_name, model_cell
from volengine.dynamics.risk import LEVELS

_HORIZONS = (1, 5, LONG_HORIZON)
_ZONES: dict[str, Tone] = {"green": "good", "yellow": "warning", "red": "bad"}
_INFINITE = "the model's forecast is not finite"


def risk(asset: AssetResults) -> Iterator[Block]:
    if asset.risk_model:
        yield _tonight(asset, asset.risk_model)
        if not (history := asset.risk_history.drop_nulls("var")).is_empty():
            yield _breaches(asset, asset.risk_model, history)
    levels = asset.table("var_backtests")["level"].unique().sort().to_list()
    if VAR_LEVEL in levels:
        yield _backtests(asset, VAR_LEVEL)
    if others := [level for level in levels if level != VAR_LEVEL]:
        yield Appendix(
            f"Backtests at {words.listed(map(_level, others))}",
            [_backtests(asset, level) for level in others],
        )


def _level(level: float) -> str:
    return f"{100 * level:g}%"


def _tonight(asset: AssetResults, model: str) -> ReportTable:
    measures = {
        f"{column}_{suffix}": f"{_level(level)} {name}"
        for column, name in (("var", "VaR"), ("es", "ES"))
        for suffix, level in LEVELS.items()
    }

    def figure(value: float | None, decimals: int, horizon: int) -> TableCell:
        return cells.percent(value, decimals, asset.why_no_forecast(model, horizon) or _INFINITE)

    rows = [
        [
            TableCell(words.count(horizon, asset.period), horizon),
            figure(average_volatility(asset, model, horizon), 1, horizon),
            *(figure(asset.forecasts[model, horizon][column], 2, horizon) for column in measures),
        ]
        for horizon in sorted(horizon for each, horizon in asset.forecasts if each == model)
        if horizon in _HORIZONS or horizon > LONG_HORIZON
    ]
    return ReportTable(
        "risk",
        f"Risk after {words.day(asset.main.end)}, from {full_name(model)}",
        [
            TableColumn("Horizon", "name"),
            TableColumn("Annualised volatility"),
            *map(TableColumn, measures.values()),
        ],
        rows,
        "Value at Risk (VaR) and expected shortfall (ES) are losses in the log return over the whole horizon.",
    )


def _breaches(asset: AssetResults, model: str, history: pl.DataFrame) -> Figure:
    returns, limit = 100 * history["return"].to_numpy(), -100 * history["var"].to_numpy().astype(float)
    series = [
        Series("Return", returns, MEASURED, width=0.8),
        Series("1% VaR, as a return", limit, colour(model), width=1.1),
        Series("Breach", np.where(returns < limit, returns, np.nan), BREACH, "dots", width=5),
    ]
    return Figure(
        f"Breaches of the 1% VaR of {full_name(model)}",
        [Chart(f"{asset.frequency.capitalize()} log return", history["date"].to_numpy(), series, "%")],
        f"Each VaR was made the {asset.period} before, with parameters estimated on earlier data only.",
    )


def _backtests(asset: AssetResults, level: float) -> ReportTable:
    rows = sorted(asset.table("var_backtests").filter(level=level).to_dicts(), key=miscoverage)
    titles = (
        f"{asset.period.capitalize()}s",
        "Breaches",
        "Expected",
        "Kupiec p",
        "Independence p",
        "Coverage p",
        "Loss over ES",
        "ES p",
    )
    return ReportTable(
        f"backtests-{100 * level:g}".replace(".", "-"),
        f"Backtests of the {_level(level)} VaR, closest first",
        [TableColumn("Model", "name"), *map(TableColumn, titles), TableColumn("Basel zone", "name")],
        [_backtest(row, row["model"] == asset.risk_model) for row in rows],
        "Kupiec tests the number of breaches and Christoffersen their independence; coverage is both "
        "together. Loss over ES averages the breaches and should be 1. The Basel zone is that of the last "
        f"250 {asset.period}s. Red marks a rejection at 1%, amber at 5%.",
    )


def _backtest(row: Row, is_chosen: bool) -> list[TableCell]:
    few = "too few breaches to tell"
    zone = row["traffic_light"]
    return [
        replace(model_cell(row["model"]), is_strong=is_chosen),
        cells.number(row["nobs"], 0),
        cells.number(row["breaches"], 0),
        cells.number(row["expected_breaches"], 1),
        *(
            cells.p_value(row[f"{test}_p_value"], few)
            for test in ("kupiec", "independence", "christoffersen")
        ),
        cells.number(row["es_ratio"], 2, few),
        cells.p_value(row["es_p_value"], few),
        TableCell(zone, tone=_ZONES[zone]) if zone else cells.missing("too short a record for a zone"),
    ]
