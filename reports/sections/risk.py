"""The outlook's whole record of breaches, and how each model's own Value at Risk would have fared."""

from collections.abc import Iterator

from reports.analysis.asset import AssetResults
from reports.analysis.family import Row
from reports.analysis.outlook import outcomes
from reports.model import cells, words
from reports.model.document import Appendix, Block, ReportTable, TableCell, TableColumn
from reports.model.names import model_cell
from reports.sections.outlook import RECENT_PERIODS, breaches_figure


def risk(asset: AssetResults) -> Iterator[Block]:
    if (rows := outcomes(asset)).height > RECENT_PERIODS:
        yield breaches_figure(asset, rows, "over the outlook's whole record")
    levels = asset.table("var_backtests")["level"].unique().sort().to_list()
    if levels:
        yield Appendix(
            f"Backtests of each model's own VaR, at {words.listed(map(_level, levels))}",
            [_backtests(asset, level) for level in levels],
        )


def _level(level: float) -> str:
    return f"{100 * level:g}%"


def _miscoverage(backtest: Row) -> float:
    """How far the number of breaches is from the expected, as a share of it."""
    return float(abs(backtest["breaches"] / backtest["expected_breaches"] - 1))


def _backtests(asset: AssetResults, level: float) -> ReportTable:
    rows = sorted(asset.table("var_backtests").filter(level=level).to_dicts(), key=_miscoverage)
    has_missing = any(row["missing"] for row in rows)
    if_missing = " A missing VaR, one that failed or meant nothing, counts as the lowest of its day."
    titles = (
        f"{asset.period.capitalize()}s",
        *(["Missing"] if has_missing else []),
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
        f"Backtests of each model's own {_level(level)} VaR, closest first",
        [TableColumn("Model", "name"), *map(TableColumn, titles), TableColumn("Basel zone", "name")],
        [_backtest(row, has_missing) for row in rows],
        "For comparison only: the models' VaRs were never published. Kupiec tests the number of breaches and "
        "Christoffersen their independence; coverage is both together. Loss over ES averages the breaches and "
        f"should be 1. The Basel zone is that of the last 250 {asset.period}s."
        + (if_missing if has_missing else "")
        + _days_tested(rows),
        colour_key=cells.REJECTION_COLOURS,
    )


def _days_tested(rows: list[Row]) -> str:
    widest = max(rows, key=lambda row: row["nobs"])
    if widest["first_date"] is None:  # in results that were stored without the column
        return ""
    spans = {row["model"]: words.span(row["first_date"], row["last_date"]) for row in rows}
    usual = spans[widest["model"]]
    others = "".join(f"; those of {model}, from {span}" for model, span in spans.items() if span != usual)
    return f" The forecasts were made from {usual}{others}."


def _backtest(row: Row, has_missing: bool) -> list[TableCell]:
    few = "too few breaches to tell"
    zone = row["traffic_light"]
    return [
        model_cell(row["model"]),
        cells.number(row["nobs"], 0),
        *([cells.number(row["missing"], 0)] if has_missing else []),
        cells.number(row["breaches"], 0),
        cells.number(row["expected_breaches"], 1),
        *(
            cells.p_value(row[f"{test}_p_value"], few)
            for test in ("kupiec", "independence", "christoffersen")
        ),
        cells.number(row["es_ratio"], 2, few),
        cells.p_value(row["es_p_value"], few),
        cells.verdict(zone) if zone else cells.missing("too short a record for a zone"),
    ]
