"""Simple forecasts that a model has to beat. Each uses only what was known at its origin."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import polars as pl

from volengine.dynamics.risk import risk_from_quantiles, tail_chances
from volengine.fitting.samples.idle import find_halts
from volengine.forecasting.forward import forecast_table
from volengine.forecasting.proxies import at_level_of_returns
from volengine.model.distributions.normal import Normal
from volengine.numerics.tables import Arrays, taken

EWMA_DECAY = 0.94
HAR_SPANS = (1, 5, 22)
HAR_WINDOW, HAR_FEWEST = 1000, 100


def historical(returns: np.ndarray, days: int) -> np.ndarray:
    """The sample variance of the last `days` returns."""
    variance = np.full(len(returns), np.nan)
    if len(returns) >= days:
        variance[days - 1 :] = np.lib.stride_tricks.sliding_window_view(returns, days).var(axis=1, ddof=1)
    return variance


def ewma(returns: np.ndarray) -> np.ndarray:
    """RiskMetrics' average of squared returns, with the weights so far scaled to sum to 1."""
    return pl.Series(returns**2).ewm_mean(alpha=1 - EWMA_DECAY, min_samples=25).to_numpy()


def har(realized: np.ndarray, horizon: int) -> np.ndarray:
    """Corsi's regression of realized variance on its daily, weekly and monthly means, as [origin, period].

    Refitted at each origin to the last 1,000 measured days and iterated. Days are weighted by their inverse
    squared monthly mean, since the errors grow with the variance and one crash would otherwise set the fit.
    """
    forecasts, longest = np.full((len(realized), horizon), np.nan), max(HAR_SPANS)
    measured = np.flatnonzero(realized > 0)
    if len(measured) < longest + HAR_FEWEST:
        return forecasts
    unit = realized[measured[0]]
    recent = np.lib.stride_tricks.sliding_window_view(realized[measured] / unit, longest)

    def regressors(history: np.ndarray) -> np.ndarray:
        return np.column_stack(
            [np.ones(len(history)), *(history[:, -span:].mean(axis=1) for span in HAR_SPANS)]
        )

    rows = np.column_stack([regressors(recent)[:-1], recent[1:, -1]]) / recent[:-1].mean(
        axis=1, keepdims=True
    )
    products = (rows[:, :-1, None] * rows[:, None, :]).cumsum(axis=0)
    products[HAR_WINDOW:] = products[HAR_WINDOW:] - products[:-HAR_WINDOW]
    products, history = products[HAR_FEWEST - 1 :], recent[HAR_FEWEST:]
    weights = (np.linalg.pinv(products[:, :, :-1], hermitian=True) @ products[:, :, -1:])[:, :, 0]
    floor = history.min(axis=1) / 2  # a linear fit knows nothing of positivity
    for period in range(horizon):
        expected = np.maximum((regressors(history) * weights).sum(axis=1), floor)
        forecasts[measured[longest - 1 + HAR_FEWEST :], period] = expected * unit
        history = np.column_stack([history[:, 1:], expected])
    return forecasts


def _levelled_har(
    returns: np.ndarray, realized: np.ndarray, earlier: tuple[np.ndarray, np.ndarray] | None, horizon: int
) -> np.ndarray:
    """Of realized variance at the level of the squared returns, which is what the models forecast."""
    before = earlier or (np.empty(0), np.empty(0))
    measure = at_level_of_returns(np.append(before[1], realized), np.append(before[0], returns))
    past = measure[: len(before[0])]
    needed = past[past > 0][-(HAR_WINDOW + max(HAR_SPANS)) :]
    return har(np.append(needed, measure[len(past) :]), horizon)[len(needed) :]


def _waiting_through_halts(
    measure: Callable[[np.ndarray], np.ndarray], returns: np.ndarray, is_filled: bool
) -> np.ndarray:
    """`measure` of the traded returns up to each period, without hindsight."""
    halted, beginnings = find_halts(returns == 0, is_filled)
    values = np.append(np.nan, measure(returns[~halted]))[(~halted).cumsum()]
    for calm in beginnings:
        traded = returns[: calm.start][~halted[: calm.start]]
        values[calm] = measure(np.append(traded, returns[calm]))[len(traded) :]
    return values


def forecasts(
    returns: np.ndarray,
    horizons: Sequence[int],
    *,
    realized: np.ndarray | None = None,
    implied: np.ndarray | None = None,
    periods_per_year: float = 252,
    is_filled: bool = False,
    earlier: tuple[np.ndarray, np.ndarray] | None = None,
    first_origin: int = 0,
) -> dict[str, Arrays]:
    """Tables like `forecast_forward`'s by baseline, with `origin` the position of the last known return.

    `realized` is a variance per period and `implied` an annual volatility, in the returns' unit and NaN where
    missing. Origins before `first_origin` or without a forecast have no row.
    Risk figures take returns as normal with mean 0.
    Halts are skipped, and so is every zero return if weekends are filled with the last close (`is_filled`).
    HAR also learns from the `earlier` returns and realized variances, those before the first of `returns`.
    """
    measures: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "historical-10": partial(historical, days=10),
        "historical-25": partial(historical, days=25),
        "ewma": ewma,
    }
    flat = {name: _waiting_through_halts(measure, returns, is_filled) for name, measure in measures.items()}
    if implied is not None:
        flat["implied"] = implied**2 / periods_per_year
    paths = {
        name: np.repeat(variance[first_origin:, None], max(horizons), axis=1)
        for name, variance in flat.items()
    }
    if realized is not None:
        paths["har"] = _levelled_har(returns, realized, earlier, max(horizons))[first_origin:]
    per_sigma, tables = np.append(0.0, risk_from_quantiles(Normal().quantile({}, tail_chances()))), {}
    for name, path in paths.items():
        table = forecast_table(path, np.sqrt(path[:, :1]) * per_sigma, horizons)
        if (exists := table["variance"] > 0).any():
            tables[name] = taken(table | {"origin": table["origin"] + first_origin}, exists)
    return tables


def with_variance_of_returns(forecasts: pl.DataFrame) -> pl.DataFrame:
    """A feedback model's variance is that of the news. To be combined with others it must be that of the return."""
    ratio = pl.col("scored_variance") / pl.col("cumulative_variance")
    return forecasts.with_columns(variance=pl.col("variance") * ratio, cumulative_variance="scored_variance")


def combination(tables: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The equal-weight mean of the forecasts that exist for each origin and horizon."""
    stacked = pl.concat(tables).filter(pl.col("cumulative_variance").is_finite())
    return stacked.group_by("origin", "horizon").mean().sort("origin", "horizon")
