"""A window's forecasts. A forecast's `origin` is how many returns after the window were known."""

from collections.abc import Container, Iterator, Mapping

import numpy as np
import polars as pl

from data_lake.tables.forecasts import BASELINES, COMBINATION, FORECASTS
from tasks.planning.jobs import Job
from volengine import Fit
from volengine.fitting.samples.idle import find_idle
from volengine.fitting.samples.inputs import as_sample
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.forecasting import baselines
from volengine.forecasting.forward import forecast_at_end, forecast_forward
from volengine.forecasting.screening import screened, variance_limits, with_reasons
from volengine.model.process import process_for
from volengine.model.spec import Spec
from volengine.numerics.tables import Arrays, stacked
from volengine.restoring import PERIODS_PER_YEAR, engine_arguments, needed_columns, usable_rows

# Half the engine's default: simulating is much of a night's work.
_PATHS = 8192
_NONE_STANDS = "no model has a forecast that stands"
_SCHEMA = {"origin": pl.Int64} | {
    name: t for name, t in FORECASTS.schema.items() if name not in ("symbol", "result_key")
}


def forecasts_at_end(fits: Mapping[str, Fit], job: Job) -> pl.DataFrame:
    """A fixed window's forecasts, from its last day."""
    wanted, tables = _first_origins(job), {}
    for label, fit, days in _with_days(fits, wanted, job):
        table = screened(forecast_at_end(fit, max(job.horizons), _PATHS), *days.limits)
        tables[label] = table | {"date": days.last_fitted.repeat(len(table["origin"]))}
    rows = _with_keys(tables, _keys(job))
    return rows.filter(pl.col("horizon").is_in(job.horizons)).drop("origin")


def forecasts_after(fits: Mapping[str, Fit], job: Job) -> pl.DataFrame:
    """A moving window's forecasts, from its last day and each later one, with the parameters as they are."""
    wanted, keys = _first_origins(job), _keys(job)
    dates = job.series["date"].slice(job.size - 1)
    tables = {
        label: _filtered_forward(fit, days, job.horizons, wanted[label])
        for label, fit, days in _with_days(fits, wanted, job)
    }
    if simple := wanted.keys() & set(BASELINES) - {COMBINATION}:
        tables |= {name: table for name, table in _baselines(job).items() if name in simple}
    rows = _with_keys(tables, keys)
    if COMBINATION in wanted:
        members = [rows.filter(pl.col("model").is_in(list(fits)))]
        if job.stored_forecasts is not None:
            members.append(
                job.stored_forecasts.with_columns(origin=dates.search_sorted(job.stored_forecasts["date"]))
            )
        combination = _combination(pl.concat(members, how="diagonal_relaxed"))
        combination = combination.with_columns(model=pl.lit(COMBINATION)).join(keys, on=["model", "origin"])
        rows = pl.concat([rows, combination], how="diagonal_relaxed")
    return rows.with_columns(date=dates.gather(rows["origin"])).drop("origin")


class _Days:
    """A job's days as a model sees them. One that reads another series skips those that lack it."""

    def __init__(self, job: Job, spec: Spec) -> None:
        rows = usable_rows(job.series.with_columns(origin=pl.int_range(pl.len()) - (job.size - 1)), spec)
        returns, origins = rows["return"].to_numpy(), rows["origin"].to_numpy()
        fitted = int((origins <= 0).sum())
        self.later = as_sample(returns[fitted:], **engine_arguments(rows[fitted:], spec))
        self.last_fitted = rows["date"].to_numpy()[fitted - 1]
        # These two start from the last day that was fitted.
        self.origins = origins[fitted - 1 :]
        self.limits = [limit[fitted - 1 :] for limit in variance_limits(returns, fitted)]


def _with_days(fits: Mapping[str, Fit], wanted: Container[str], job: Job) -> Iterator[tuple[str, Fit, _Days]]:
    shared: dict[tuple[object, ...], _Days] = {}
    for label, fit in fits.items():
        if label in wanted:
            if (
                reads := (process_for(fit.spec).model.needs_measure, *needed_columns(fit.spec))
            ) not in shared:
                shared[reads] = _Days(job, fit.spec)
            yield label, fit, shared[reads]


def _filtered_forward(fit: Fit, days: _Days, horizons: list[int], first_origin: int) -> Arrays:
    already_stored = min(int(days.origins.searchsorted(first_origin)), len(days.later))
    table = screened(forecast_forward(fit, days.later, horizons, already_stored), *days.limits)
    return table | {"origin": days.origins[table["origin"]]}


def _baselines(job: Job) -> dict[str, Arrays]:
    window = job.series.head(job.size)
    try:
        idle = find_idle(window["return"].to_numpy(), window["date"].to_numpy())
    except UnusableDataError:  # mostly zeros: the fits say so, and a baseline would mean no more than they do
        return {}
    inputs = {
        name: job.series[name].to_numpy() for name in ("realized", "implied") if name in job.series.columns
    }
    past = job.earlier
    tables = baselines.forecasts(
        job.series["return"].to_numpy(),
        job.horizons,
        periods_per_year=PERIODS_PER_YEAR[job.frequency],
        is_filled=bool(idle and idle.is_filled),
        earlier=None if past is None else (past["return"].to_numpy(), past["realized"].to_numpy()),
        first_origin=job.size - 1,
        **inputs,
    )
    return {
        name: table | {"origin": table["origin"] - (job.size - 1), "reason": np.zeros_like(table["origin"])}
        for name, table in tables.items()
    }


def _combination(members: pl.DataFrame) -> pl.DataFrame:
    """Where no member's forecast stands, a row says so."""
    members = members.sort("model", maintain_order=True)
    figures = members.select(name for name in _SCHEMA if name not in ("model", "date", "reason"))
    asked = members.select("origin", "horizon").unique(maintain_order=True)
    mean = baselines.combination([baselines.with_variance_of_returns(figures)])
    rows = asked.join(mean, on=asked.columns, how="left", maintain_order="left")
    return rows.with_columns(reason=pl.when(pl.col("variance").is_null()).then(pl.lit(_NONE_STANDS)))


def _first_origins(job: Job) -> dict[str, int]:
    """The models that have forecasts to make, and from when. A job's forecasts are in the order of their spans."""
    return {model: planned.span.first for planned in reversed(job.forecasts) for model in planned.models}


def _keys(job: Job) -> pl.DataFrame:
    """The key under which each model's forecasts from each origin are stored."""
    spans = [(model, planned.key, *planned.span) for planned in job.forecasts for model in planned.models]
    rows = pl.DataFrame(spans, ["model", "result_key", "first", "last"], orient="row").lazy()
    return (
        rows.select("model", "result_key", origin=pl.int_ranges("first", pl.col("last") + 1))
        .explode("origin")
        .collect()
    )


def _with_keys(tables: Mapping[str, Arrays], keys: pl.DataFrame) -> pl.DataFrame:
    """The tables as one, with each row's model and key. Rows that the job does not ask for are dropped."""
    rows = with_reasons(stacked(tables, "model")) if tables else pl.DataFrame(schema=_SCHEMA)
    return rows.join(keys, on=["model", "origin"], maintain_order="left")
