"""Campbell and Hentschel's volatility feedback."""

from collections.abc import Iterator

import polars as pl

from reports.analysis.asset import AssetResults
from reports.model import cells
from reports.model.chart import Chart
from reports.model.document import Block, Figure, Paragraph, ReportTable, TableCell, TableColumn
from reports.model.names import model_cell, model_curve, model_line
from reports.sections.fitted.news import SHOCK_TITLE

_NO_DISCOUNT = "volatility is too persistent for the discount to be finite"
_LARGEST_DISCOUNT = 1.0  # in logs: prices nearly two thirds lower
_WILD_DISCOUNT = (
    "the discount averages over 100 log points, which tells only that the premium is poorly estimated"
)
_NOT_NORMAL = "given only for normal errors"
_SUMMARIES = {
    "Mean discount": 100 * pl.col("discount").mean(),
    "Largest discount": 100 * pl.col("discount").max(),
    "Latest discount": 100 * pl.col("discount").last(),
    "Mean skewness": pl.col("skewness").mean(),
    "Lowest skewness": pl.col("skewness").min(),
    "Mean excess kurtosis": pl.col("excess_kurtosis").mean(),
    "Mean correlation": pl.col("correlation").mean(),
    "Largest chance of the other root": pl.col("discarded_root").max(),
}


def feedback(asset: AssetResults) -> Iterator[Block]:
    models = asset.feedback_models
    if not models:
        return
    yield Paragraph(
        "If investors want a premium for volatility, any large piece of news lowers prices by raising it. That "
        "deepens falls and dampens rises, so returns are skewed to the left when volatility is high.",
        is_lead=True,
    )
    discounted = [model for model in models if _has_meaningful_discount(asset, model)][:1]
    charts = [
        # Where the premium is not tied to the feedback it is poorly estimated, and its discount would dwarf the other.
        *(
            _history(asset, [model], f"Volatility discount ({model}), in log points", "discount", 100)
            for model in discounted
        ),
        _history(asset, models, "Conditional skewness of the return", "skewness", 1),
        _news_effect(asset, "The unexpected return that news causes", pl.col("unexpected_return")),
        _news_effect(
            asset, "The part of it that feedback adds", pl.col("unexpected_return") - pl.col("shock")
        ),
    ]
    caption = "The discount is how far volatility lowers the log price, times 100." if discounted else ""
    yield Figure("Volatility feedback", [chart for chart in charts if chart.drawn], caption)
    yield ReportTable(
        "feedback",
        "What the feedback models imply",
        [TableColumn("Model", "name"), *map(TableColumn, _SUMMARIES)],
        [_summary(asset, model) for model in models],
        "The discount is negative where the estimated premium is. The correlation is that of the return with the next "
        "variance. Two pieces of news could explain each return; the likelihood ignores the larger, whose chance "
        "should be tiny.",
    )


def _has_meaningful_discount(asset: AssetResults, model: str) -> bool:
    return not asset.path(model).select(pl.col("discount").abs().mean() > _LARGEST_DISCOUNT).item()


def _summary(asset: AssetResults, model: str) -> list[TableCell]:
    values = asset.path(model).cast({pl.Float32: pl.Float64}).select(**_SUMMARIES).row(0)
    is_meaningful = _has_meaningful_discount(asset, model)
    return [
        model_cell(model),
        *(
            cells.number(value, 1, _NO_DISCOUNT) if is_meaningful else cells.missing(_WILD_DISCOUNT)
            for value in values[:3]
        ),
        *(cells.number(value, 3, _NOT_NORMAL) for value in values[3:-1]),
        cells.significant(values[-1], _NOT_NORMAL),
    ]


def _history(asset: AssetResults, models: list[str], title: str, column: str, scale: float) -> Chart:
    paths = asset.side_by_side(models, column)
    lines = [model_line(model, scale * paths[f"{i}"].to_numpy(), 1) for i, model in enumerate(models)]
    return Chart(title, paths["date"].to_numpy(), lines, decimals=3 if scale == 1 else 2, is_low=True)


def _news_effect(asset: AssetResults, title: str, effect: pl.Expr) -> Chart:
    curves = {model: asset.curve(model).select("z", y=100 * effect) for model in asset.feedback_models}
    lines = [model_curve(model, rows["y"].to_numpy()) for model, rows in curves.items()]
    z = next(iter(curves.values()))["z"].to_numpy()
    return Chart(title, z, lines, "%", 3, SHOCK_TITLE, rules=[0], is_low=True)
