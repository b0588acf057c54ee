"""What is left in the standardised residuals."""

from collections.abc import Iterator
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from data_lake.tables.results import NO_MODEL
from reports.analysis.asset import AssetResults
from reports.model import cells, words
from reports.model.chart import Chart, Series
from reports.model.document import Block, Figure, ReportTable, TableCell, TableColumn
from reports.model.names import MEASURED, REFERENCE, colour, full_name, model_cell
from volengine.inference.goodness import BINS
from volengine.inference.residuals import autocorrelations, binned

_LAGS = 20
_TAIL_POINTS, _MIDDLE_POINTS = 100, 150
_TESTS = {
    "ljung_box": "Ljung-Box, levels",
    "ljung_box_squares": "Ljung-Box, squares",
    "arch_lm": "ARCH-LM",
    "skewness": "Skewness",
    "kurtosis": "Kurtosis",
}


def residuals(asset: AssetResults) -> Iterator[Block]:
    if not asset.featured:
        return
    model = asset.main.ranked[0]
    z = asset.path(model)["standardized_residual"].drop_nulls().to_numpy()
    skipped = asset.path(model).height - len(z)
    left_out = (
        f" {words.count(skipped, asset.period)} without trading or without a usable variance are left out."
    )
    yield Figure(
        f"Standardised residuals of {full_name(model)}",
        [
            _quantiles(z, colour(model)),
            _bins(z, colour(model)),
            _autocorrelations("Autocorrelation of the residuals", z, colour(model)),
            _autocorrelations("Autocorrelation of their squares", z * z, colour(model)),
        ],
        "The reference is the normal distribution, whatever errors the model assumes. The bins are Fadda's, and differ "
        "in width. Without autocorrelation, 95% of the bars would lie between the dashed lines."
        + (left_out if skipped > 0 else ""),
    )
    rows = asset.rows("diagnostics", "model", "test")
    yield ReportTable(
        "residual-tests",
        "Tests of the standardised residuals",
        [
            TableColumn("Model", "name"),
            *(TableColumn(title, below=("p-value",)) for title in _TESTS.values()),
        ],
        [
            [TableCell("Returns, with no model") if each == NO_MODEL else model_cell(each)]
            + [
                cells.with_p_value(rows[each, test]["statistic"], rows[each, test]["p_value"])
                for test in _TESTS
            ]
            for each in (NO_MODEL, *asset.featured)
            if (each, "kurtosis") in rows
        ],
        "With p-values in parentheses. The first three tests have 12 lags; skewness and kurtosis are tested against "
        "the normal distribution's 0 and 3.",
    )
    yield from _goodness_table(asset)


def _goodness_table(asset: AssetResults) -> Iterator[ReportTable]:
    tests = asset.rows("goodness_of_fit", "model", "bins")
    rows = [
        [model_cell(model), TableCell(asset.main.fits[model]["dist"])]
        + [cells.with_p_value(tests[model, n]["statistic"], tests[model, n]["p_value"], 1) for n in BINS]
        for model in asset.featured
        if (model, BINS[0]) in tests
    ]
    if rows:
        yield ReportTable(
            "goodness-of-fit",
            "Pearson's test of each model's own distribution",
            [
                TableColumn("Model", "name"),
                TableColumn("Distribution", "text"),
                *(TableColumn(f"{n} bins", below=("p-value",)) for n in BINS),
            ],
            rows,
            "The bins are equally likely under the fitted distribution. A small p-value, in parentheses, says that "
            "the residuals do not follow it.",
        )


def _quantiles(z: np.ndarray, paint: str) -> Chart:
    """Every point in the tails, and a selection in between."""
    n, tail = len(z), np.arange(min(_TAIL_POINTS, len(z)))
    ranks = np.unique([*tail, *np.linspace(0, n - 1, _MIDDLE_POINTS).astype(int), *(n - 1 - tail)])
    normal = np.array([NormalDist().inv_cdf(share) for share in (ranks + 0.5) / n])
    series = [
        Series("Normal", normal, REFERENCE, width=1),
        Series("Residuals", np.sort(z)[ranks], paint, "dots", width=3.5),
    ]
    return Chart("Quantiles against the normal's", normal, series, x_title="Normal quantile")


def _bins(z: np.ndarray, paint: str) -> Chart:
    bins = binned(z)
    edges, observed, normal = (bins[name].to_numpy() for name in ("upper", "observed", "normal"))
    labels = [f"{edge:g}".replace("-", "−") for edge in edges[:-1]]
    return Chart(
        "Share in each bin",
        np.arange(len(observed)),
        [
            Series("Normal", normal, MEASURED, "bars"),
            Series("Residuals", observed, paint, "bars"),
        ],
        "%",
        x_title="Standardised residual",
        x_ticks=[(i + 0.5, label) for i, label in enumerate(labels) if i % 2 == 0],
        x_names=[
            f"Below {labels[0]}",
            *(f"{low} to {high}" for low, high in pairwise(labels)),
            f"Above {labels[-1]}",
        ],
        rules=[0],
    )


def _autocorrelations(title: str, values: np.ndarray, paint: str) -> Chart:
    band = 1.96 / np.sqrt(len(values))
    series = [Series("Autocorrelation", autocorrelations(values, _LAGS), paint, "bars")]
    return Chart(
        title, np.arange(1, _LAGS + 1), series, decimals=3, x_title="Lag", rules=[-band, band], is_low=True
    )
