"""What happened after each date, against which forecasts are scored."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from data_lake.tables.forecasts import OUTCOMES
from volengine.scoring import outcomes as summed_ahead


def proxies(series: pl.DataFrame) -> dict[str, np.ndarray]:
    """The measures of each period's variance that the asset has, best first; NaN where missing."""
    columns = {"realized": "realized", "range": "range_variance"}
    measured = {
        name: series[column].to_numpy() for name, column in columns.items() if column in series.columns
    }
    return measured | {"squared_return": series["return"].to_numpy() ** 2}


def outcomes(symbol: str, series: pl.DataFrame, horizons: Iterable[int]) -> pl.DataFrame:
    """Rows of `outcomes`, each by the best proxy that covers its whole horizon."""
    frames, measures = [OUTCOMES.empty()], proxies(series)
    for horizon in horizons:
        sums = {
            name: pl.lit(summed_ahead(values, horizon)).fill_nan(None) for name, values in measures.items()
        }
        frame = series.select(
            "date",
            symbol=pl.lit(symbol),
            horizon=horizon,
            proxy=pl.coalesce(
                pl.when(total.is_not_null()).then(pl.lit(name)) for name, total in sums.items()
            ),
            outcome_variance=pl.coalesce(sums.values()),
            outcome_return=summed_ahead(series["return"].to_numpy(), horizon),
        )
        frames.append(OUTCOMES.conform(frame.drop_nulls("proxy")))
    return pl.concat(frames)
