"""A window's forecasts. A forecast's `origin` is how many returns after the window were known."""

from collections.abc import Mapping

import polars as pl

from data_lake.tables.forecasts import BASELINES, COMBINATION, FORECASTS
from tasks.planning.units import Job
from volengine import Fit
from volengine.fitting.samples.idle import find_idle
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.forecasting import baselines
from volengine.forecasting.forward import forecast_at_end, forecast_forward
from volengine.forecasting.screening import screened
from volengine.restoring import PERIODS_PER_YEAR, engine_arguments, usable_rows

# Half the engine's default: simulating is a third of a night's work.
_PATHS = 8192
_NONE_STANDS = "no model has a forecast that stands"
_SCHEMA = {"origin": pl.Int64} | {
    name: t for name, t in FORECASTS.schema.items() if name not in ("symbol", "unit")
}


def forecasts_at_end(fits: Mapping[str, Fit], job: Job) -> pl.DataFrame:
    """The rows of a fixed window's units, from its last day."""
    wanted = _first_origins(job)
    frames = {label: _from_last_day(fit, job) for label, fit in fits.items() if label in wanted}
    return _in_units(frames, _units(job)).drop("origin")


def forecasts_after(fits: Mapping[str, Fit], job: Job) -> pl.DataFrame:
    """The rows of a moving window's units, from its last day and each later one, with the parameters as they are."""
    wanted, units = _first_origins(job), _units(job)
    dates = job.series["date"].slice(job.size - 1)
    frames = {
        label: _filtered_forward(fit, job, wanted[label]) for label, fit in fits.items() if label in wanted
    }
    of_models = _in_units(frames, units)
    others = _baselines(job) if wanted.keys() & set(BASELINES) - {COMBINATION} else {}
    if COMBINATION in wanted:
        members = [of_models]
        if job.stored_forecasts is not None:
            members.append(
                job.stored_forecasts.with_columns(origin=dates.search_sorted(job.stored_forecasts["date"]))
            )
        others[COMBINATION] = _combination(pl.concat(members, how="diagonal_relaxed"))
    rows = pl.concat([of_models, _in_units(others, units)], how="vertical_relaxed")
    return rows.with_columns(date=dates.gather(rows["origin"])).drop("origin")


def _from_last_day(fit: Fit, job: Job) -> pl.DataFrame:
    rows = usable_rows(job.series, fit.spec)
    frame = screened(forecast_at_end(fit, max(job.horizons), _PATHS), rows["return"].to_numpy(), rows.height)
    return frame.filter(pl.col("horizon").is_in(job.horizons)).with_columns(date=rows["date"][-1])


def _filtered_forward(fit: Fit, job: Job, first_origin: int) -> pl.DataFrame:
    """A model that reads another series skips the days that lack it, and makes no forecast on them."""
    rows = usable_rows(job.series.with_columns(origin=pl.int_range(pl.len()) - (job.size - 1)), fit.spec)
    later = rows.filter(pl.col("origin") > 0)
    origins = rows["origin"].tail(later.height + 1)
    already_stored = min(int((origins < first_origin).sum()), later.height)
    arguments = engine_arguments(later, fit.spec)
    frame = forecast_forward(
        fit, later["return"].to_numpy(), job.horizons, first_origin=already_stored, **arguments
    )
    frame = screened(frame, rows["return"].to_numpy(), rows.height - later.height)
    return frame.with_columns(origins.gather(frame["origin"]))


def _baselines(job: Job) -> dict[str, pl.DataFrame]:
    window = job.series.head(job.size)
    try:
        idle = find_idle(window["return"].to_numpy(), window["date"].to_numpy())
    except UnusableDataError:  # mostly zeros: the fits say so, and a baseline would mean no more than they do
        return {}
    inputs = {
        name: job.series[name].to_numpy() for name in ("realized", "implied") if name in job.series.columns
    }
    past = job.earlier
    frames = baselines.forecasts(
        job.series["return"].to_numpy(),
        job.horizons,
        periods_per_year=PERIODS_PER_YEAR[job.frequency],
        is_filled=bool(idle and idle.is_filled),
        earlier=None if past is None else (past["return"].to_numpy(), past["realized"].to_numpy()),
        **inputs,
    )
    return {name: frame.with_columns(pl.col("origin") - (job.size - 1)) for name, frame in frames.items()}


def _combination(members: pl.DataFrame) -> pl.DataFrame:
    """The mean of the forecasts that stand. A feedback model enters with the variance of its return."""
    members = members.sort("model", maintain_order=True)
    figures = members.select(
        name for name in _SCHEMA if name not in ("model", "date", "reason")
    ).with_columns(
        variance=pl.col("variance") * (pl.col("scored_variance") / pl.col("cumulative_variance")),
        cumulative_variance="scored_variance",
    )
    asked = members.select("origin", "horizon").unique(maintain_order=True)
    rows = asked.join(baselines.combination([figures]), on=asked.columns, how="left", maintain_order="left")
    return rows.with_columns(reason=pl.when(pl.col("variance").is_null()).then(pl.lit(_NONE_STANDS)))


def _first_origins(job: Job) -> dict[str, int]:
    """The models that have forecasts to make, and from when. A job's units are in the order of their spans."""
    return {model: unit.span.first for unit in reversed(job.forecasts) for model in unit.models}


def _units(job: Job) -> pl.DataFrame:
    """The unit to which each model's forecasts from each origin belong."""
    rows = [
        (model, origin, unit.key)
        for unit in job.forecasts
        for model in unit.models
        for origin in range(unit.span.first, unit.span.last + 1)
    ]
    return pl.DataFrame(rows, {"model": pl.String, "origin": pl.Int64, "unit": pl.String}, orient="row")


def _in_units(frames: Mapping[str, pl.DataFrame], units: pl.DataFrame) -> pl.DataFrame:
    """The frames as one, with each row's `model` and `unit`. Rows that no unit asks for are dropped."""
    labelled = [frame.with_columns(model=pl.lit(label)) for label, frame in frames.items()]
    stacked = pl.concat([pl.DataFrame(schema=_SCHEMA), *labelled], how="diagonal_relaxed").select(*_SCHEMA)
    return stacked.join(units, on=["model", "origin"], maintain_order="left")
