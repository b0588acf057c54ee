"""Conditional volatility against other measures of it, and how far the models disagree."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from reports.analysis.asset import AssetResults
from reports.model import cells, words
from reports.model.chart import Chart, Series
from reports.model.document import Block, Figure, ReportTable, TableColumn
from reports.model.names import MEASURED, colour, full_name, model_cell, model_line
from volengine.fitting.samples.idle import traded_rows
from volengine.forecasting.baselines import historical
from volengine.inference.residuals import skewness_and_kurtosis

_MEASURES = {
    "realized": "Realized, with the overnight return",
    "range_variance": "Range-based, from highs and lows",
}
_HISTORICAL_PERIODS = 25
_RECENT_PERIODS = 252


def _history_figure(asset: AssetResults, model: str, rows: pl.DataFrame) -> Figure:
    series = [line for line in _lines(asset, model, rows) if line.colour != colour("historical-25")]
    gaps = asset.path(model).filter(pl.col("variance").is_null())["reason"].drop_nulls().unique()
    return Figure(
        f"Conditional volatility from {full_name(model)}",
        [Chart("Annualised", rows["date"].to_numpy(), series, "%")],
        " ".join(f"The line has gaps where {reason}." for reason in gaps),
    )


def volatility(asset: AssetResults) -> Iterator[Block]:
    if not asset.model:
        return
    rows = _with_measures(asset, asset.model)
    yield _history_figure(asset, asset.model, rows)
    rows = rows.tail(_RECENT_PERIODS)
    absent = [name for name in ("realized", "implied") if name not in rows.columns]
    lacking = f" This asset has no {' or '.join(absent)} volatility for these dates." if absent else ""
    yield Figure(
        f"Conditional volatility against other measures, last {rows.height} {asset.period}s",
        [Chart("Annualised", rows["date"].to_numpy(), _lines(asset, asset.model, rows), "%")],
        f"Conditional and historical volatility use only earlier {asset.period}s; implied volatility is as "
        "at the close." + lacking,
    )
    yield from (_long_run(asset, model) for model in asset.long_run_models)
    if len(asset.featured) > 1:
        yield _differences(asset)
    yield _summary_table(asset)


def _long_run(asset: AssetResults, model: str) -> Figure:
    rows = asset.path(model)
    lines = [
        Series("Conditional volatility", 100 * rows["annual_volatility"].to_numpy(), MEASURED, width=0.8),
        Series("Long-run component", 100 * asset.annual(rows["long_run_variance"]), colour(model), width=2.0),
    ]
    share = asset.main.fits[model]["variance_ratio"]
    driven = (
        ""
        if share is None
        else f" It follows the driver, and explains {words.percent(share, 0)} of the variation in log variance."
    )
    return Figure(
        f"The long-run component under the volatility, from {full_name(model)}",
        [Chart("Annualised", rows["date"].to_numpy(), lines, "%")],
        "Volatility returns quickly to the long-run component, which itself moves slowly." + driven,
    )


def _with_measures(asset: AssetResults, model: str) -> pl.DataFrame:
    traded = traded_rows(asset.series)
    past = pl.Series(historical(traded["return"].to_numpy(), _HISTORICAL_PERIODS)).shift(1)
    series = asset.series.join(traded.select("date", historical=past), on="date", how="left")
    return (
        asset.path(model).select("date", "annual_volatility").join(series, on="date", maintain_order="left")
    )


def _lines(asset: AssetResults, model: str, rows: pl.DataFrame) -> list[Series]:
    """The best measure that covers at least a quarter of the rows lies behind the others."""
    coverage = {name: rows[name].count() / rows.height for name in _MEASURES if name in rows.columns}
    measures = sorted(coverage, key=lambda name: coverage[name] < 0.25)[:1]
    lines = [
        Series(_MEASURES[name], 100 * asset.annual(rows[name]), MEASURED, width=0.8) for name in measures
    ]
    name = f"Historical, {_HISTORICAL_PERIODS} {asset.period}s"
    lines.append(Series(name, 100 * asset.annual(rows["historical"]), colour("historical-25"), dash=(4, 2)))
    if "implied" in rows.columns:
        lines.append(Series("Implied", 100 * rows["implied"].to_numpy(), colour("implied"), width=0.8))
    width = 2.0 if rows.height <= _RECENT_PERIODS else 1.2
    return [*lines, model_line(model, 100 * rows["annual_volatility"].to_numpy(), width)]


def _differences(asset: AssetResults) -> Figure:
    main = asset.main
    papers = [
        model
        for name in ("free-both", "square-sym", "egarch", "log-rot")
        if (model := main.find(name)) in asset.featured
    ]
    models = list(dict.fromkeys(filter(None, [*papers, *asset.featured])))[:3]
    daily = asset.side_by_side(models, "annual_volatility")
    monthly = daily.group_by_dynamic("date", every="1mo").agg(pl.all().mean())
    dates, levels = monthly["date"].to_numpy(), 100 * monthly.drop("date").to_numpy().T

    def against_first(values: np.ndarray) -> list[Series]:
        return [model_line(model, y) for model, y in zip(models[1:], values, strict=True)]

    base = full_name(models[0])
    return Figure(
        "How far the models disagree",
        [
            Chart("Annualised volatility", dates, list(map(model_line, models, levels)), "%", is_low=True),
            Chart(
                f"Difference from {base}, in points",
                dates,
                against_first(levels[1:] - levels[0]),
                rules=[0],
                is_low=True,
            ),
            Chart(
                f"Relative difference from {base}",
                dates,
                against_first(100 * (levels[1:] / levels[0] - 1)),
                "%",
                rules=[0],
                is_low=True,
            ),
        ],
        "Averages within calendar months, as in Hentschel's Figure 4.",
        is_stacked=True,
    )


def _summary_table(asset: AssetResults) -> ReportTable:
    rows = []
    for model in asset.featured:
        variance = asset.path(model)["variance"].drop_nulls().to_numpy().astype(float)
        levels = asset.annual(
            np.array([variance.mean(), variance.min(), np.median(variance), variance.max()])
        ).tolist()
        shape = (variance.std(ddof=1) / variance.mean(), *skewness_and_kurtosis(variance))
        rows.append([model_cell(model), *map(cells.percent, levels), *map(cells.number, shape)])
    titles = ("Mean", "Lowest", "Median", "Highest", "Standard deviation over mean", "Skewness", "Kurtosis")
    return ReportTable(
        "variance-summary",
        "The conditional variance of each model",
        [TableColumn("Model", "name"), *map(TableColumn, titles)],
        rows,
        "The first four figures are shown as annualised volatilities; the others are of the variance itself.",
    )
