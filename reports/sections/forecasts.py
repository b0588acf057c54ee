"""The forecasts from the last day, and the out-of-sample league."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from reports.analysis.asset import AssetResults
from reports.analysis.family import Row
from reports.analysis.findings import PROXIES
from reports.model import cells, words
from reports.model.chart import Chart
from reports.model.document import Appendix, Block, Figure, Paragraph, ReportTable, TableCell, TableColumn
from reports.model.names import model_cell, model_curve

_MOST_OTHER_HORIZONS = 2
_NO_SCORES = (
    "There are no out-of-sample results for this asset. They need moving windows (“rolling” in the settings) and "
    "enough returns after the first of them."
)


def forecasts(asset: AssetResults) -> Iterator[Block]:
    if asset.model:
        yield _term_structure(asset)
    horizons = asset.table("forecast_scores")["horizon"].unique().sort().to_list()
    if not horizons:
        yield Paragraph(_NO_SCORES, "muted")
        return
    first, *others = horizons
    yield _league(asset, first, others[-_MOST_OTHER_HORIZONS:])
    if others:
        title = f"The full league over {words.listed(map(str, others))} {asset.period}s"
        yield Appendix(title, [_league(asset, horizon, []) for horizon in others])


def _term_structure(asset: AssetResults) -> Figure:
    horizons = np.array(sorted({horizon for _, horizon in asset.forecasts}))

    def chart(title: str, column: str, divisor: np.ndarray | int) -> Chart:
        curves = []
        for model in asset.featured:
            variance = np.array(
                [asset.forecasts.get((model, h), {}).get(column) for h in horizons.tolist()], dtype=float
            )
            curves.append(model_curve(model, 100 * asset.annual(variance / divisor)))
        return Chart(title, horizons, curves, "%", x_title=f"{asset.period.capitalize()}s ahead")

    return Figure(
        f"Term structure of the forecasts made on {words.day(asset.main.end)}",
        [
            chart(f"Volatility on that {asset.period}", "variance", 1),
            chart("Average volatility until then", "cumulative_variance", horizons),
        ],
        "Annualised.",
    )


def _league(asset: AssetResults, horizon: int, other_horizons: list[int]) -> ReportTable:
    league = asset.league(horizon)
    others = {each: {row["model"]: row for row in asset.league(each)} for each in other_horizons}
    titles = ("Rank", "QLIKE", "Gap to best", "DM p", "MCS p", "MSE over best's", "MZ slope", "MZ R²", "MZ p")
    best = league[0]
    return ReportTable(
        f"league-{horizon}",
        f"Out-of-sample league, {words.count(horizon, asset.period)} ahead",
        [
            TableColumn("Model", "name"),
            *map(TableColumn, titles),
            *(TableColumn(f"Rank over {each} {asset.period}s") for each in others),
        ],
        [
            [*_scores(row, best), *(_rank(rows.get(row["model"])) for rows in others.values())]
            for row in league
        ],
        f"{best['nobs']:,} forecasts made from {words.span(best['first_date'], best['last_date'])}, scored "
        f"against {PROXIES[best['proxy']]}. Shaded ranks are in the 90% model confidence set (MCS): the "
        "data cannot tell them from the best. DM is the Diebold-Mariano test against the best. MZ is the "
        "Mincer-Zarnowitz regression of the outcome on the forecast, and its p tests an intercept of 0 "
        "with a slope of 1.",
    )


def _rank(row: Row | None) -> TableCell:
    if row is None:
        return cells.missing("too few of its forecasts could be scored at this horizon")
    return replace(cells.number(row["rank"], 0), is_strong=row["in_mcs"], fill="#CFE3F2" * row["in_mcs"])


def _scores(row: Row, best: Row) -> list[TableCell]:
    def plain(p: float | None, why: str) -> TableCell:
        return replace(cells.p_value(p, why), tone="muted" if p is None else "")

    constant = "the forecast or the outcome does not vary"
    return [
        model_cell(row["model"]),
        _rank(row),
        cells.number(row["qlike"], 4),
        cells.number(row["qlike_gap"], 4),
        TableCell("best", tone="muted")
        if row is best
        else plain(row["dm_p_value"], "its losses equal the best model's"),
        plain(row["mcs_p_value"], cells.NOT_DEFINED),
        cells.number(row["mse"] / best["mse"] if row["mse"] and best["mse"] else None),
        cells.number(row["mz_slope"], 2, constant),
        cells.number(row["mz_r_squared"], 2, constant),
        plain(row["mz_p_value"], constant),
    ]
