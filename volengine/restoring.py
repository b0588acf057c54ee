"""Rebuilds a fit from its specification and parameters, without estimating anything.

The data is an asset's series: a frame with `date`, `return` and any of `REGRESSORS`.
"""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from volengine.dynamics.news_impact import news_impact
from volengine.fitting.optimum import Optimum, optimum_of
from volengine.fitting.samples.driver import Driver
from volengine.fitting.samples.inputs import as_sample
from volengine.fitting.samples.prefilter import Prefilter
from volengine.fitting.samples.sample import Sample
from volengine.fitting.samples.windows import Windows
from volengine.fitting.search.problem import Problem
from volengine.fitting.search.solution import Solution
from volengine.forecasting.screening import TOO_HIGH, variance_limits, with_reasons
from volengine.model.process import process_for
from volengine.model.spec import Spec
from volengine.numerics.tables import Arrays, stacked
from volengine.results import Fit, estimate_of, series_of

# The columns of an asset's series that can enter a variance equation.
REGRESSORS = ("implied", "realized", "range_variance")
PERIODS_PER_YEAR = {"daily": 252, "weekly": 52, "monthly": 12}
NO_TRADING = "there was no trading, so there is no news and the variance waits"
_REASONS = (None, TOO_HIGH, NO_TRADING)
_NOT_STORED = ("return", "mean", "volatility")  # of the columns of `Fit.series`


def spec_to_json(spec: Spec) -> str:
    return json.dumps({"model": spec.model, **spec.options()})


def spec_from_json(text: str) -> Spec:
    return Spec.of(**json.loads(text))


def needed_columns(spec: Spec) -> list[str]:
    measure = ["realized"] if process_for(spec).model.needs_measure else []
    return list(dict.fromkeys(["date", "return", *measure, *spec.exog, *_driver_column(spec)]))


def _driver_column(spec: Spec) -> list[str]:
    return [f"driver_{lags}"] if (lags := process_for(spec).model.driver_lags) else []


def with_driver_lags(series: pl.DataFrame, driver: Driver | None, specs: Iterable[Spec]) -> pl.DataFrame:
    """With the columns that models with a driver read. Without one, it is the series' own monthly variance.

    Each row holds its lags, so a window cut from the series loses no days to them. A value counts from the first
    row on which it was known, so that no row depends on the date of the next.
    """
    for name, count in {
        n: process_for(spec).model.driver_lags for spec in specs for n in _driver_column(spec)
    }.items():
        days = series["date"].to_numpy()
        given = driver or Driver.monthly_variance(series["return"].to_numpy(), days)
        rows = days.searchsorted(given.dates) - (given.dates < days[0])
        lags = Driver(rows, given.values).lags(np.arange(len(days)), count)
        series = series.with_columns(
            pl.when(pl.Series(~np.isnan(lags[:, -1]))).then(pl.Series(lags)).alias(name)
        )
    return series


def usable_rows(series: pl.DataFrame, spec: Spec) -> pl.DataFrame:
    """The days that have everything the model reads."""
    gappy = [name for name in needed_columns(spec) if series[name].has_nulls()]
    rows = series.drop_nulls(gappy) if gappy else series
    return rows.filter(pl.col("realized") > 0) if process_for(spec).model.needs_measure else rows


def engine_arguments(rows: pl.DataFrame, spec: Spec) -> dict[str, Any]:
    """What the engine needs beside the returns."""
    arguments: dict[str, Any] = {"dates": rows["date"].to_numpy()}
    if spec.exog:
        arguments["exog"] = {name: rows[name].to_numpy() for name in spec.exog}
    if process_for(spec).model.needs_measure:
        arguments["realized"] = rows["realized"].to_numpy()
    for name in _driver_column(spec):
        arguments["driver"] = (
            rows[name].to_numpy().reshape(rows.height, 2, process_for(spec).model.driver_lags)
        )
    return arguments


def restore_fit(window: pl.DataFrame, spec: Spec, parameters: Mapping[str, float]) -> Fit:
    return restore_fits(window, {"": (spec, parameters)})[""]


def restore_fits(
    window: pl.DataFrame, stored: Mapping[str, tuple[Spec, Mapping[str, float]]]
) -> dict[str, Fit]:
    """By label. Models that read the same series share their sample."""
    samples: dict[tuple[Any, ...], tuple[Sample, Prefilter | None, Windows]] = {}
    fits = {}
    for label, (spec, parameters) in stored.items():
        if (
            reads := (spec.prefilter, spec.exog, process_for(spec).model.needs_measure, *_driver_column(spec))
        ) not in samples:
            rows = usable_rows(window, spec)
            sample = as_sample(rows["return"].to_numpy(), **engine_arguments(rows, spec)).traded()
            sample, prefilter = sample.prefiltered() if spec.prefilter else (sample, None)
            samples[reads] = sample, prefilter, Windows.whole(sample.columns(spec))
        sample, prefilter, windows = samples[reads]
        candidates = (
            Fit(each, sample, _optimum_at(each, windows, parameters), prefilter)
            for each in spec.alternatives(len(sample))
        )
        fits[label] = max(candidates, key=lambda fit: fit.loglik)
    return fits


def _optimum_at(spec: Spec, windows: Windows, parameters: Mapping[str, float]) -> Optimum:
    """In the coordinates that the fit was searched in. To fix the parameters in the spec would need other kernels."""
    problem = Problem(process_for(spec), windows)
    constants = {name: values[0] for name, values in problem.constants.items()}
    x = np.array([problem.process.vector(problem.process.locate(parameters, constants))], dtype=float)
    problem.box = np.stack([x, x], axis=1)
    return optimum_of(Solution(problem, problem.evaluate(x)))


def _volatility(fit: Fit, highest: np.ndarray) -> Arrays:
    """The fit's series, with the number of a `reason` on days with no news or with a variance that means nothing."""
    estimate = estimate_of(fit)
    series = series_of(estimate.dynamics, *estimate.as_given)
    table = {name: values for name, values in series.items() if name not in _NOT_STORED}
    sample, unit = estimate.sample, estimate.dynamics.scale**2
    of_return = estimate.dynamics.surprise_variance(table["variance"] / unit) * unit
    if estimate.dynamics.model.has_feedback:
        table.setdefault("return_variance", of_return)
    stands = of_return <= np.append(np.inf, highest[:-1])
    is_idle = sample.idle.rows if sample.idle and sample.whole else False
    figures = {name: np.where(stands, x, np.nan) for name, x in table.items() if name != "date"}
    residual = np.where(is_idle, np.nan, table["residual"])
    return table | figures | {"residual": residual, "reason": np.where(stands, 2 * is_idle, 1)}


def series_rows(fits: Mapping[str, Fit], frequency: str) -> dict[str, pl.DataFrame]:
    """The fits' `volatility` and `news_impact`, each as one frame with a column `model`."""
    if not fits:
        return {}
    series, seen, highest = {}, np.empty(0), np.empty(0)
    for label, fit in fits.items():
        if not np.array_equal(returns := estimate_of(fit).as_given[0].returns, seen):
            seen, highest = returns, variance_limits(returns, len(returns))[1]
        series[label] = _volatility(fit, highest)
    volatility = with_reasons(stacked(series, "model"), _REASONS)
    curves = {label: news_impact(estimate_of(fit).dynamics, None, None) for label, fit in fits.items()}
    return {
        "volatility": volatility.with_columns(periods_per_year=PERIODS_PER_YEAR[frequency]),
        "news_impact": stacked(curves, "model").with_columns(pl.col("z").round(6)),
    }
