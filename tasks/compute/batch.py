"""Runs a batch of jobs."""

import numpy as np
import polars as pl

from data_lake.tables.forecasts import FORECASTS
from data_lake.tables.results import SERIES_TABLES
from data_lake.tables.schema import Table
from tasks.compute.estimates import diagnose_raw_returns, estimate
from tasks.compute.forecasts import forecasts_after, forecasts_at_end
from tasks.compute.rows import Rows
from tasks.planning.jobs import FitBatch, Job
from volengine import Fit
from volengine.restoring import restore_fits, series_rows


def run_batch(batch: FitBatch) -> dict[Table, pl.DataFrame]:
    rows = Rows(batch.symbol, batch.version)
    with np.errstate(all="ignore"):  # what overflows is stored as null, and is no news for the terminal
        for job in batch.jobs:
            _run_job(job, rows)
    return rows.tables()


def _run_job(job: Job, rows: Rows) -> None:
    window = job.series.head(job.size)
    fits: dict[str, Fit] = {}
    for planned in job.to_fit:
        fits |= estimate(planned, job, rows)
        rows.finish(planned.key)
    specs = {label: spec for planned in job.to_restore for label, spec in planned.group.specs.items()}
    fits |= restore_fits(
        window, {label: (specs[label], values) for label, values in job.stored_parameters.items()}
    )
    fits = dict(sorted(fits.items()))

    if job.forecasts:
        forecasts = forecasts_after(fits, job) if job.is_moving else forecasts_at_end(fits, job)
        rows.add_keyed(FORECASTS, forecasts)
        for forecast in job.forecasts:
            rows.finish(forecast.key)
    if job.series_key:
        frames = series_rows(fits, job.frequency)
        for table in SERIES_TABLES if frames else ():
            frame = frames[table.name]
            rows.add(table, job.series_key, frame.select(name for name in table.schema if name in frame))
        rows.finish(job.series_key)
    if job.raw_key:
        diagnose_raw_returns(job.raw_key, window, rows)
        rows.finish(job.raw_key)
