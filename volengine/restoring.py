"""Rebuilds a fit from its specification and parameters, without estimating anything.

The data is an asset's series: a frame with `date`, `return` and any of `REGRESSORS`.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from volengine import estimation
from volengine.forecasting.screening import TOO_HIGH, variance_limits
from volengine.model.spec import Spec
from volengine.results import Fit, estimate_of

# The columns of an asset's series that can enter a variance equation.
REGRESSORS = ("implied", "realized", "range_variance")
PERIODS_PER_YEAR = {"daily": 252, "weekly": 52, "monthly": 12}
NO_TRADING = "there was no trading, so there is no news and the variance waits"


def spec_to_json(spec: Spec) -> str:
    return json.dumps({"model": spec.model, **spec.options()})


def spec_from_json(text: str) -> Spec:
    return Spec.of(**json.loads(text))


def needed_columns(spec: Spec) -> list[str]:
    measure = ["realized"] * spec.variance_model().needs_measure
    return list(dict.fromkeys(["date", "return", *measure, *spec.exog]))


def usable_rows(series: pl.DataFrame, spec: Spec) -> pl.DataFrame:
    """The days that have everything the model reads."""
    rows = series.drop_nulls(needed_columns(spec))
    return rows.filter(pl.col("realized") > 0) if spec.variance_model().needs_measure else rows


def engine_arguments(rows: pl.DataFrame, spec: Spec) -> dict[str, Any]:
    """What the engine needs beside the returns."""
    arguments: dict[str, Any] = {"dates": rows["date"].to_numpy()}
    if spec.exog:
        arguments["exog"] = {name: rows[name].to_numpy() for name in spec.exog}
    if spec.variance_model().needs_measure:
        arguments["realized"] = rows["realized"].to_numpy()
    return arguments


def restore_fit(window: pl.DataFrame, spec: Spec, parameters: Mapping[str, float]) -> Fit:
    rows = usable_rows(window, spec)
    options = {name: value for name, value in spec.options().items() if name != "exog"}
    return estimation.filter(
        rows["return"].to_numpy(), spec.model, parameters, **engine_arguments(rows, spec), **options
    )


def _volatility(fit: Fit) -> pl.DataFrame:
    """The fit's series, with a `reason` on the days that have no news or a variance that means nothing."""
    estimate, rows = estimate_of(fit), fit.series()
    sample, unit = estimate.sample, estimate.dynamics.scale**2
    of_return = estimate.dynamics.surprise_variance(fit.variance / unit) * unit
    if estimate.dynamics.model.has_feedback and "return_variance" not in rows.columns:
        rows = rows.with_columns(return_variance=of_return)
    highest = variance_limits(rows["return"].to_numpy(), rows.height)[1]
    stands = pl.lit(of_return <= np.append(np.inf, highest[:-1]))
    is_idle = pl.lit(sample.idle.rows if sample.idle and sample.whole else False)
    return rows.with_columns(
        pl.when(stands).then(pl.col(pl.Float64).exclude("residual")).name.keep(),
        residual=pl.when(~is_idle).then("residual"),
        reason=pl.when(~stands).then(pl.lit(TOO_HIGH)).when(is_idle).then(pl.lit(NO_TRADING)),
    )


def series_rows(fits: Mapping[str, Fit], frequency: str) -> dict[str, pl.DataFrame]:
    """The fits' `volatility` and `news_impact`, each as one frame with a column `model`."""

    def stacked(frames: list[pl.DataFrame]) -> pl.DataFrame:
        labelled = (
            frame.with_columns(model=pl.lit(label)) for label, frame in zip(fits, frames, strict=True)
        )
        return pl.concat(labelled, how="diagonal_relaxed")

    if not fits:
        return {}
    volatility = stacked([_volatility(fit) for fit in fits.values()])
    curves = stacked([fit.news_impact() for fit in fits.values()])
    return {
        "volatility": volatility.with_columns(periods_per_year=PERIODS_PER_YEAR[frequency]),
        "news_impact": curves.with_columns(pl.col("z").round(6)),
    }
