"""Rebuilding a fit from its stored specification and parameters, without estimating anything."""

import json
from collections.abc import Mapping
from typing import Any

import polars as pl

import volengine as ve
from data_lake.tables.results import NEWS_IMPACT, VOLATILITY
from data_lake.tables.schema import Table
from volengine.model.spec import Spec
from volengine.results import Fit

# The columns of an asset's series that can enter a variance equation.
REGRESSORS = ("implied", "realized", "range_variance")
PERIODS_PER_YEAR = {"daily": 252, "weekly": 52, "monthly": 12}


def spec_to_json(spec: Spec) -> str:
    return json.dumps({"model": spec.model, **spec.options()})


def spec_from_json(text: str) -> Spec:
    return Spec(**json.loads(text))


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
    return ve.filter(
        rows["return"].to_numpy(), spec.model, parameters, **engine_arguments(rows, spec), **options
    )


def series_rows(fits: Mapping[str, Fit], frequency: str) -> dict[Table, pl.DataFrame]:
    """The fits' rows of `volatility` and `news_impact`, less the symbol and the unit."""

    def stored(table: Table, label: str, rows: pl.DataFrame) -> pl.DataFrame:
        kept = (pl.col(name).cast(dtype) for name, dtype in table.schema.items() if name in rows.columns)
        return rows.select(kept, model=pl.lit(label))

    if not fits:
        return {}
    periods = pl.lit(PERIODS_PER_YEAR[frequency], pl.Int32)
    volatility = [stored(VOLATILITY, label, fit.series()) for label, fit in fits.items()]
    curves = [stored(NEWS_IMPACT, label, fit.news_impact()) for label, fit in fits.items()]
    return {
        VOLATILITY: pl.concat(volatility, how="diagonal").with_columns(periods_per_year=periods),
        NEWS_IMPACT: pl.concat(curves).with_columns(pl.col("z").round(6)),
    }
