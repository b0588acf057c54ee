"""Several fits side by side, as in Engle and Ng's tables."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from volengine.forking import builds_table
from volengine.inference.residuals import skewness_and_kurtosis
from volengine.results import Fit, estimate_of


@builds_table
def news_impact_table(
    fits: Mapping[str, Fit], shocks: Any = None, variance: float | None = None
) -> pl.DataFrame:
    """Tomorrow's variance after each shock, a column per model, all from the same variance today."""
    if not fits:
        raise ValueError("news_impact_table needs at least one fit, as a mapping from names to fits")
    variance = estimate_of(next(iter(fits.values()))).dynamics.scale ** 2 if variance is None else variance
    curves = {name: fit.news_impact(shocks, variance) for name, fit in fits.items()}
    columns = {name: curve["variance"] for name, curve in curves.items()}
    return pl.DataFrame({"shock": next(iter(curves.values()))["shock"]} | columns)


@builds_table
def variance_summary(fits: Mapping[str, Fit]) -> pl.DataFrame:
    """Engle and Ng's table: the moments and range of each model's conditional variance."""
    rows = [
        (name, h.mean(), h.std(ddof=1), h.min(), h.max(), *skewness_and_kurtosis(h))
        for name, h in ((name, fit.variance) for name, fit in fits.items())
    ]
    return pl.DataFrame(
        rows, schema=["model", "mean", "std", "min", "max", "skewness", "kurtosis"], orient="row"
    )
