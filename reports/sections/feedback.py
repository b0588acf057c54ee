"""Campbell and Hentschel's volatility feedback."""

from collections.abc import Iterator

import polars as pl

from reports.analysis.asset import AssetResults
from reports.model import cells
from reports.model.chart import Chart
from reports.model.document import Block, Column, Figure, Paragraph, Table
from reports.model.names import model_cell, model_curve, model_line
from reports.sections.news import SHOCK_TITLE

_NO_DISCOUNT = "volatility is too persistent for the discount to be finite"
_NOT_NORMAL = "given only for normal errors"


def feedback(asset: AssetResults) -> Iterator[Block]:
    models = asset.feedback_models
    if not models:
        return
    yield Paragraph(
        "If investors want a premium for volatility, any large piece of news lowers prices by raising it. That "
        "deepens falls and dampens rises, so returns are skewed to the left when volatility is high."
    )
    charts = [
        _history(asset, "Volatility discount: how far volatility lowers the price", "discount", 100, "%"),
        _history(asset, "Conditional skewness of the return", "skewness", 1, ""),
        _history(asset, "Correlation of the return with the next variance", "correlation", 1, ""),
        _news_effect(asset),
    ]
    yield Figure(
        "Volatility feedback",
        [chart for chart in charts if chart.drawn],
        "Campbell and Hentschel's equations 9 and 15 to 18.",
    )
    titles = (
        "Mean discount",
        "Largest discount",
        "Latest discount",
        "Mean skewness",
        "Lowest skewness",
        "Mean excess kurtosis",
        "Largest chance of the other root",
    )
    rows = []
    for model in models:
        discount, skewness, kurtosis, root = (
            pl.col(name).cast(pl.Float64)
            for name in ("discount", "skewness", "excess_kurtosis", "discarded_root")
        )
        figures = (
            discount.mean(),
            discount.max(),
            discount.last(),
            skewness.mean(),
            skewness.min(),
            kurtosis.mean(),
            root.max(),
        )
        values = (
            asset.path(model)
            .select(figure.alias(title) for figure, title in zip(figures, titles, strict=True))
            .row(0)
        )
        rows.append(
            [
                model_cell(model),
                *(cells.percent(value, 1, _NO_DISCOUNT) for value in values[:3]),
                *(cells.number(value, 3, _NOT_NORMAL) for value in values[3:6]),
                cells.significant(values[6], _NOT_NORMAL),
            ]
        )
    yield Table(
        "feedback",
        "What the feedback models imply",
        [Column("Model", "name"), *map(Column, titles)],
        rows,
        "The discount is in log points of the price, and is negative where the estimated premium is. Each return has "
        "two pieces of news that could explain it; the likelihood ignores the larger, whose chance should be tiny.",
    )


def _history(asset: AssetResults, title: str, column: str, scale: float, unit: str) -> Chart:
    models = asset.feedback_models
    paths = pl.concat(
        [asset.path(model).select("date", pl.col(column).alias(f"{i}")) for i, model in enumerate(models)],
        how="align",
    )
    lines = [model_line(model, scale * paths[f"{i}"].to_numpy(), 1) for i, model in enumerate(models)]
    return Chart(
        title, paths["date"].to_numpy(), lines, unit, decimals=2 if unit else 3, rules=[0], is_low=True
    )


def _news_effect(asset: AssetResults) -> Chart:
    curves = {model: asset.curve(model) for model in asset.feedback_models}
    lines = [
        model_curve(model, 100 * (rows["unexpected_return"] - rows["shock"]).to_numpy())
        for model, rows in curves.items()
    ]
    z = next(iter(curves.values()))["z"].to_numpy()
    return Chart("What feedback adds to the return", z, lines, "%", 3, SHOCK_TITLE, rules=[0], is_low=True)
