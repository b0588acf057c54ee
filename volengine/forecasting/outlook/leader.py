"""What the prices and the implied volatility of a later market add to an asset's variance forecast."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from volengine.forecasting.outlook.market import Market, has_range
from volengine.numerics.averages import fading_mean
from volengine.numerics.log_linear import factors, log_linear_fit

# For the next period: a constant, the terms of `_price_terms`, those of `_implied_terms`, and the gap to implied.
_PRICES_PRIOR = np.array([0.0, 0.08, 0.1, -0.05])
_IMPLIED_PRIOR = np.array([0.0, 0.08, 0.05, -0.03, -0.15, 1.0, 0.2])
_PRIOR_ROWS, _FEWEST_ROWS, _SETTLING = 400, 100, 20
_LONGEST_LAPSE = 5  # periods, over which a change in implied volatility is still news


class Leader:
    """From the columns of `align_leader`."""

    def __init__(self, columns: Mapping[str, np.ndarray]) -> None:
        self.prices = _price_terms(columns)
        self.implied = _implied_terms(columns.get("implied", np.full(len(self.prices), np.nan)))

    def corrections(
        self, own: np.ndarray, ratios: Sequence[np.ndarray], horizons: Sequence[int], first: int
    ) -> Iterator[np.ndarray]:
        """Factors as [origin, horizon], NaN where they lack a series: from prices, then with implied volatility too.

        `own` is the asset's one-period forecast from the origin `first` on. `ratios` are of outcome to forecast, at
        each horizon, for as many of those origins as are known.
        """
        prices, implied = (terms[first : first + len(own)] for terms in (self.prices, self.implied))
        gap = implied[:, -1] - np.log(own)
        all_terms = np.column_stack([prices, implied[:, :-1], (gap - _mean(gap, 250.0)).clip(-2, 2)])
        for terms, prior in ((prices, _PRICES_PRIOR), (all_terms, _IMPLIED_PRIOR)):
            seen = terms[: len(ratios[0])]
            seen = seen[np.isfinite(seen).all(axis=1)]
            if len(seen) < _FEWEST_ROWS:
                return
            pull = _PRIOR_ROWS * (seen * seen).mean(axis=0)
            # News fades over a longer horizon, and its outcomes overlap, so they say less.
            fits = (
                log_linear_fit(terms[: len(ratio)], ratio, prior * horizon**-0.3, pull * horizon**0.7)
                for ratio, horizon in zip(ratios, horizons, strict=True)
            )
            yield np.column_stack([factors(terms, coefficients) for coefficients in fits])


def _price_terms(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """1; the log of the true range against the recent ones, that period and lately; the standardised return."""
    close, previous = columns["close"], columns["previous_close"]
    returns, is_ranged = np.log(close / previous), has_range(columns, len(close))
    known = np.flatnonzero(np.isfinite(returns) & (is_ranged | (returns != 0)))
    prices = np.array([columns["high"], columns["low"], close, previous])
    extremes = {"high": np.where(is_ranged, prices.max(axis=0), np.nan), "low": prices.min(axis=0)}
    measure = Market(returns[known], {name: values[known] for name, values in extremes.items()}).measure
    recent = sum(
        share * fading_mean(measure, life) for share, life in ((0.4, 4.0), (0.4, 16.0), (0.2, 100.0))
    )
    usual = np.append(np.nan, recent)[:-1]
    usual[:_SETTLING] = np.nan
    surprise = np.log(0.3 + np.minimum(measure / usual, 25))
    surprise -= _mean(surprise, 250.0)
    move = (returns[known] / np.sqrt(usual)).clip(-4, 4)
    terms = np.full((len(close), 4), np.nan)
    terms[known] = np.column_stack([np.ones(len(known)), surprise, _mean(surprise, 3.0), move])
    return terms


def _implied_terms(implied: np.ndarray) -> np.ndarray:
    """The change in the log of implied variance, that period and lately; and that log itself."""
    level, change = 2 * np.log(implied), np.full(len(implied), np.nan)
    known = np.flatnonzero(np.isfinite(level))
    change[known[1:]] = np.where(np.diff(known) <= _LONGEST_LAPSE, np.diff(level[known]), np.nan).clip(-1, 1)
    return np.column_stack([change, _mean(change, 3.0), level])


def _mean(values: np.ndarray, half_life: float) -> np.ndarray:
    """A fading mean that skips missing values, and is missing where they are."""
    known, means = np.isfinite(values), np.full(len(values), np.nan)
    means[known] = fading_mean(values[known], half_life)
    return means
