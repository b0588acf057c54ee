"""What happened after each date, against which forecasts are scored."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from volengine.forecasting.scoring import outcomes as summed_ahead
from volengine.forecasting.trading import traded_rows

_LEVEL_PERIODS, _FEWEST_PERIODS = 500, 100
_SQUARE = pl.col("return") ** 2
_OUTCOME_SCHEMA = pl.Schema(
    {"symbol": pl.String(), "date": pl.Date(), "horizon": pl.Int32(), "proxy": pl.String()}
    | dict.fromkeys(("outcome_variance", "outcome_return"), pl.Float64())
)


def proxies(series: pl.DataFrame) -> dict[str, np.ndarray]:
    """The measures of each period's variance that the asset has, best first; NaN where missing."""
    measures = {
        "realized": ("realized", pl.col("realized")),
        "range": ("range_variance", _levelled(pl.col("range_variance"))),
        "squared_return": ("return", _SQUARE),
    }
    known = {name: measure for name, (column, measure) in measures.items() if column in series.columns}
    return {column.name: column.to_numpy() for column in series.select(**known)}


def _levelled(measure: pl.Expr) -> pl.Expr:
    """Brought to the recent level of squared returns.

    An index's quoted range misses much of its move, and a low proxy would reward forecasts that are too low.
    """

    def recent(values: pl.Expr) -> pl.Expr:
        return (
            pl.when(measure.is_not_null())
            .then(values)
            .rolling_sum(_LEVEL_PERIODS, min_samples=_FEWEST_PERIODS)
        )

    return measure * recent(_SQUARE) / recent(measure)


def outcomes(symbol: str, series: pl.DataFrame, horizons: Iterable[int]) -> pl.DataFrame:
    """A row per date and horizon, each by the best proxy that covers its whole horizon. Only trading counts."""
    series = traded_rows(series)
    frames, measures = [pl.DataFrame(schema=_OUTCOME_SCHEMA)], proxies(series)
    for horizon in sorted(horizons):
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
        frames.append(frame.drop_nulls("proxy").select(*_OUTCOME_SCHEMA).cast(_OUTCOME_SCHEMA))
    return pl.concat(frames)
