"""A window's forecasts. A forecast's `origin` is how many returns after the window were known."""

from collections.abc import Mapping

import polars as pl

from data_lake.tables.forecasts import BASELINES, COMBINATION, FORECASTS
from tasks.planning.units import Job
from volengine import Fit
from volengine.forecasting import baselines
from volengine.forecasting.forward import forecast_forward
from volengine.restoring import PERIODS_PER_YEAR, engine_arguments, usable_rows

# Half the engine's default: simulating is a third of a night's work.
_PATHS = 8192
# One recursion that has exploded on new data would otherwise take the average with it.
_VARIANCE = pl.col("cumulative_variance")
_HAS_NOT_DIVERGED = _VARIANCE.le(100 * _VARIANCE.quantile(0.5, "lower").over("origin", "horizon"))
_SCHEMA = {"origin": pl.Int64} | {
    name: t for name, t in FORECASTS.schema.items() if name not in ("symbol", "unit")
}


def forecasts_at_end(fits: Mapping[str, Fit], job: Job) -> pl.DataFrame:
    """The rows of a fixed window's units, from its last day."""
    wanted = _first_origins(job)
    frames = {
        label: fit.forecast(max(job.horizons), paths=_PATHS)
        .filter(pl.col("horizon").is_in(job.horizons))
        .with_columns(origin=0, date=usable_rows(job.series, fit.spec)["date"][-1])
        for label, fit in fits.items()
        if label in wanted
    }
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
    return frame.with_columns(origins.gather(frame["origin"]))


def _baselines(job: Job) -> dict[str, pl.DataFrame]:
    inputs = {
        name: job.series[name].to_numpy() for name in ("realized", "implied") if name in job.series.columns
    }
    frames = baselines.forecasts(
        job.series["return"].to_numpy(),
        job.horizons,
        periods_per_year=PERIODS_PER_YEAR[job.frequency],
        **inputs,
    )
    return {name: frame.with_columns(pl.col("origin") - (job.size - 1)) for name, frame in frames.items()}


def _combination(members: pl.DataFrame) -> pl.DataFrame:
    # A forecast that overflows is stored as null, so a fresh one must not count towards the median either.
    storable = members.filter(_VARIANCE.cast(pl.Float32).is_finite()).sort("model", maintain_order=True)
    figures = storable.select(name for name in _SCHEMA if name not in ("model", "date"))
    return baselines.combination([figures.filter(_HAS_NOT_DIVERGED)])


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
