"""Computes the correlations of the assets."""

import numpy as np
import polars as pl

from data_lake.tables.portfolios import CORRELATIONS
from data_lake.tables.record import HORIZONS
from tasks.planning.correlations import CorrelationJob
from tasks.planning.jobs import VERSION, require_version
from volengine.portfolio.scenarios import Scenarios


def run_correlations(job: CorrelationJob) -> pl.DataFrame:
    require_version(VERSION, job.version)
    horizons, pairs = HORIZONS["daily"].backtested, np.triu_indices(len(job.symbols), 1)
    scenarios, symbols, tables = Scenarios(job.returns.returns), pl.Series(job.symbols), []
    for horizon in horizons:
        figures = {
            name: matrix[pairs] for name, matrix in scenarios.correlations_with_changes(horizon).items()
        }
        names = {"symbol": symbols[pairs[0]], "other": symbols[pairs[1]]}
        tables.append(pl.DataFrame(names | figures).drop_nans().with_columns(horizon=horizon))
    rows = pl.concat(tables).with_columns(run_id=pl.lit(job.run_id), date=job.returns.dates[-1])
    return CORRELATIONS.conform(rows)
