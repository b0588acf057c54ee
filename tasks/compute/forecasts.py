"""A window's forecasts, as rows of `forecasts` with an `origin`: how many later returns were known."""

from collections.abc import Mapping

import polars as pl

from data_lake.tables.forecasts import COMBINATION, FORECASTS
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


def forecasts_at_end(fits: Mapping[str, Fit], job: Job) -> pl.DataFrame:
    frames = {
        label: fit.forecast(max(job.horizons), paths=_PATHS)
        .filter(pl.col("horizon").is_in(job.horizons))
        .with_columns(origin=0, date=usable_rows(job.series, fit.spec)["date"][-1])
        for label, fit in fits.items()
    }
    return _stacked(frames)


def forecasts_after(fits: Mapping[str, Fit], job: Job) -> pl.DataFrame:
    """From the window's last day and each later one, with the parameters as they are, and the baselines."""
    frames = {label: _filtered_forward(fit, job) for label, fit in fits.items()}
    if frames:
        frames[COMBINATION] = baselines.combination([pl.concat(frames.values()).filter(_HAS_NOT_DIVERGED)])
    inputs = {
        name: job.series[name].to_numpy() for name in ("realized", "implied") if name in job.series.columns
    }
    simple = baselines.forecasts(
        job.series["return"].to_numpy(),
        job.horizons,
        periods_per_year=PERIODS_PER_YEAR[job.frequency],
        **inputs,
    )
    for name, frame in simple.items():
        frames[name] = frame.with_columns(pl.col("origin") - (job.size - 1)).filter(pl.col("origin") >= 0)
    dates = pl.lit(job.series["date"].slice(job.size - 1))
    return _stacked(frames).with_columns(date=dates.gather(pl.col("origin")))


def _filtered_forward(fit: Fit, job: Job) -> pl.DataFrame:
    """A model that reads another series skips the days that lack it, and makes no forecast on them."""
    rows = usable_rows(job.series.with_columns(origin=pl.int_range(pl.len()) - (job.size - 1)), fit.spec)
    later = rows.filter(pl.col("origin") > 0)
    origins = rows["origin"].tail(later.height + 1)
    already_stored = min(int((origins < job.forecasts[0].first).sum()), later.height)
    arguments = engine_arguments(later, fit.spec)
    frame = forecast_forward(
        fit, later["return"].to_numpy(), job.horizons, first_origin=already_stored, **arguments
    )
    return frame.with_columns(origins.gather(frame["origin"])).filter(pl.col("origin") >= 0)


def _stacked(frames: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    schema = {"origin": pl.Int64} | {
        name: t for name, t in FORECASTS.schema.items() if name not in ("symbol", "unit")
    }
    labelled = [frame.with_columns(model=pl.lit(label)) for label, frame in frames.items()]
    return pl.concat([pl.DataFrame(schema=schema), *labelled], how="diagonal_relaxed").select(*schema)
