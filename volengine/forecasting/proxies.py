"""What happened after each date, against which forecasts are scored."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from volengine.fitting.samples.idle import traded_rows
from volengine.numerics.averages import summed_ahead

_LEVEL_PERIODS, _FEWEST_PERIODS = 500, 100
_OUTCOME_SCHEMA = pl.Schema(
    {"symbol": pl.String(), "date": pl.Date(), "horizon": pl.Int32(), "proxy": pl.String()}
    | dict.fromkeys(("outcome_variance", "outcome_return"), pl.Float64())
)


def proxies(series: pl.DataFrame) -> dict[str, np.ndarray]:
    """The measures of each period's variance that the asset has, best first; NaN where missing."""
    returns = series["return"].to_numpy()
    measures = {
        name: at_level_of_returns(series[column].to_numpy(), returns)
        for name, column in (("realized", "realized"), ("range", "range_variance"))
        if column in series.columns
    }
    return measures | {"squared_return": returns**2}


def at_level_of_returns(measure: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """Scaled by the ratio of the squared returns to it over the 500 periods up to each; NaN until it has 100.

    Realized variance misses the night, and an index's quoted range much of its move. A low proxy would reward
    forecasts that are too low.
    """

    def recent(values: np.ndarray) -> np.ndarray:
        measured = pl.Series(np.where(np.isfinite(measure), values, np.nan), nan_to_null=True)
        return measured.rolling_sum(_LEVEL_PERIODS, min_samples=_FEWEST_PERIODS).to_numpy()

    with np.errstate(all="ignore"):
        return measure * recent(returns**2) / recent(measure)


def best_outcomes(series: pl.DataFrame, horizon: int) -> pl.DataFrame:
    """For each period, the `outcome_variance` by the best `proxy` that covers the whole horizon after it."""
    sums = pl.DataFrame(
        {name: summed_ahead(values, horizon) for name, values in proxies(series).items()}, nan_to_null=True
    )
    return sums.select(
        proxy=pl.coalesce(pl.when(pl.col(name).is_not_null()).then(pl.lit(name)) for name in sums.columns),
        outcome_variance=pl.coalesce(sums.columns),
    )


def outcomes(symbol: str, series: pl.DataFrame, horizons: Iterable[int]) -> pl.DataFrame:
    """A row per date and horizon that has an outcome. Only trading counts."""
    series = traded_rows(series)
    frames = [pl.DataFrame(schema=_OUTCOME_SCHEMA)]
    for horizon in sorted(horizons):
        frame = best_outcomes(series, horizon).with_columns(
            series["date"],
            symbol=pl.lit(symbol),
            horizon=horizon,
            outcome_return=summed_ahead(series["return"].to_numpy(), horizon),
        )
        frames.append(frame.drop_nulls("proxy").select(*_OUTCOME_SCHEMA).cast(_OUTCOME_SCHEMA))
    return pl.concat(frames)
