"""The forecasts from the last day, and the out-of-sample league."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from reports.analysis.asset import AssetResults
from reports.analysis.family import Row
from reports.analysis.findings import PROXIES
from reports.model import cells, words
from reports.model.chart import Chart
from reports.model.document import Appendix, Block, Figure, Paragraph, ReportTable, TableCell, TableColumn
from reports.model.names import model_cell, model_curve

_MOST_OTHER_HORIZONS = 2
_SAME_LOSSES = "its losses equal the best model's"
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
    unranked = asset.table("forecast_scores").filter(pl.col("rank").is_null())
    if rivals := unranked.sort("model", "horizon").to_dicts():
        yield _short_rivals(asset, rivals)
    if others:
        title = f"The full league over {words.listed(map(str, others))} {asset.period}s"
        yield Appendix(title, [_league(asset, horizon, []) for horizon in others])


def _term_structure(asset: AssetResults) -> Figure:
    horizons = np.array(sorted({horizon for _, horizon in asset.forecasts}))

    def figures(model: str, column: str, steps: np.ndarray) -> np.ndarray:
        return np.array(
            [asset.forecasts.get((model, h), {}).get(column) for h in steps.tolist()], dtype=float
        )

    def on_that_period(model: str) -> np.ndarray:
        if model not in asset.feedback_models:  # whose `variance` is of the news, not of the return
            return figures(model, "variance", horizons)
        before = np.where(horizons == 1, 0, figures(model, "scored_variance", horizons - 1))
        return figures(model, "scored_variance", horizons) - before

    def until_then(model: str) -> np.ndarray:
        return figures(model, "scored_variance", horizons) / horizons

    def chart(title: str, variance: Callable[[str], np.ndarray]) -> Chart:
        curves = [model_curve(model, 100 * asset.annual(variance(model))) for model in asset.featured]
        return Chart(title, horizons, curves, "%", x_title=f"{asset.period.capitalize()}s ahead")

    return Figure(
        f"Term structure of the forecasts made on {words.day(asset.main.end)}",
        [
            chart(f"Volatility on that {asset.period}", on_that_period),
            chart("Average volatility until then", until_then),
        ],
        " ".join(["Annualised.", *_gaps(asset, int(horizons[-1]))]),
    )


def _gaps(asset: AssetResults, longest: int) -> Iterator[str]:
    for model in asset.featured:
        if reason := asset.why_no_forecast(model, longest):
            yield f"The line of {model} is cut short or missing, because {reason}."


def _league(asset: AssetResults, horizon: int, other_horizons: list[int]) -> ReportTable:
    league = asset.league(horizon)
    others = {each: {row["model"]: row for row in asset.league(each)} for each in other_horizons}
    titles = ("Rank", "QLIKE", "Gap to best", "DM p", "MCS p", "MSE over best's", "MZ slope", "MZ R²", "MZ p")
    best = league[0]
    has_missing = any(row["missing"] for row in league)
    if_missing = " A missing forecast, one that failed or meant nothing, counts as the worst of its day."
    return ReportTable(
        f"league-{horizon}",
        f"Out-of-sample league, {words.count(horizon, asset.period)} ahead",
        [
            TableColumn("Model", "name"),
            *map(TableColumn, titles),
            *([TableColumn("Missing")] if has_missing else []),
            *(TableColumn(f"Rank over {each} {asset.period}s") for each in others),
        ],
        [
            [
                *_scores(row, best),
                *([cells.number(row["missing"], 0)] if has_missing else []),
                *(_rank(rows.get(row["model"])) for rows in others.values()),
            ]
            for row in league
        ],
        f"Every competitor is scored on the same {best['nobs']:,} forecasts, made from "
        f"{words.span(best['first_date'], best['last_date'])}, against {_proxy(best)}. The 90% model confidence set "
        "(MCS) holds those that the data cannot tell from the best: their MCS p is above 0.1. DM is the "
        "Diebold-Mariano test against the best. MZ is the Mincer-Zarnowitz regression of the outcome on the "
        "forecast, and its p tests an intercept of 0 with a slope of 1."
        + (if_missing if has_missing else "")
        + "".join(
            f" The last forecast of {row['model']} stood on "
            f"{words.count(row['carried'], asset.period)} that its series lacks."
            for row in league
            if row["carried"]
        ),
        colour_key="Shaded ranks are in the confidence set.",
    )


def _proxy(row: Row) -> str:
    if row["proxy_nobs"] in (None, row["nobs"]):  # null in results that were stored without the column
        return PROXIES[row["proxy"]]
    return (
        f"{PROXIES[row['proxy']]} for {row['proxy_nobs']:,} of them and the best measure at hand for the rest"
    )


def _short_rivals(asset: AssetResults, rivals: list[Row]) -> ReportTable:
    return ReportTable(
        "short-rivals",
        "Rivals with a shorter record, each against the league's best",
        [
            *(TableColumn(title, "name") for title in ("Rival", "Horizon", "Against", "Forecasts made")),
            *map(TableColumn, ("Forecasts", "Missing", "Gap to best", "DM p")),
        ],
        [
            [
                model_cell(row["model"]),
                TableCell(words.count(row["horizon"], asset.period), row["horizon"]),
                model_cell(row["versus"]),
                TableCell(words.span(row["first_date"], row["last_date"])),
                cells.number(row["nobs"], 0),
                cells.number(row["missing"], 0),
                cells.number(row["qlike_gap"], 4),
                _plain(row["dm_p_value"], _SAME_LOSSES),
            ]
            for row in rivals
        ],
        f"These cover only some of the league's {asset.period}s, so they have no rank. Each is compared with the "
        f"best on the {asset.period}s that both have. A gap in QLIKE below zero means that the rival did better.",
    )


def _plain(p: float | None, why: str) -> TableCell:
    return replace(cells.p_value(p, why), tone="muted" if p is None else "")


def _rank(row: Row | None) -> TableCell:
    if row is None:
        return cells.missing("it covers too few of the days at this horizon")
    return replace(
        cells.number(row["rank"], 0), is_strong=row["in_mcs"], fill="#CFE3F2" if row["in_mcs"] else ""
    )


def _scores(row: Row, best: Row) -> list[TableCell]:
    constant = "the forecast or the outcome does not vary"
    return [
        model_cell(row["model"]),
        _rank(row),
        cells.number(row["qlike"], 4),
        cells.number(row["qlike_gap"], 4),
        TableCell("best", tone="muted") if row is best else _plain(row["dm_p_value"], _SAME_LOSSES),
        _plain(row["mcs_p_value"], cells.NOT_DEFINED),
        cells.number(row["mse"] / best["mse"] if row["mse"] and best["mse"] else None),
        cells.number(row["mz_slope"], 2, constant),
        cells.number(row["mz_r_squared"], 2, constant),
        _plain(row["mz_p_value"], constant),
    ]
