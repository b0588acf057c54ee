"""The outlook's figures from one refit to the next: made at a few horizons, the knots, and interpolated between."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volengine.forecasting.outlook.calendar import SessionWeights
from volengine.forecasting.outlook.tails import Levels, risk_per_volatility
from volengine.forecasting.outlook.variance import VarianceForecaster
from volengine.numerics.averages import summed_ahead

_LEAST_GROWTH = 0.25  # a later period adds at least this share of the mean variance of those before it


class Refit(NamedTuple):
    knots: Sequence[int]
    figures: np.ndarray  # [origin, knot, variance or risk column]
    weights: SessionWeights | None = None

    def at(self, horizons: np.ndarray) -> np.ndarray:
        """The variance and the squares of the risk figures grow with the sessions' weights, also past the last knot."""
        above = np.searchsorted(self.knots, horizons).clip(max=len(self.knots) - 1)
        figures, is_between = self.figures[:, above], ~np.isin(horizons, self.knots)
        above, ends = above[is_between], _lengths(self.weights, self.knots)
        lengths = _lengths(self.weights, horizons[is_between].tolist())
        share = ((lengths - ends[:, above - 1]) / (ends[:, above] - ends[:, above - 1]))[:, :, None]
        lower, upper = self.figures[:, above - 1], self.figures[:, above]
        between = np.sqrt((1 - share) * lower**2 + share * upper**2)
        between[:, :, :1] = (1 - share) * lower[:, :, :1] + share * upper[:, :, :1]
        figures[:, is_between] = between
        return figures


def refitted(forecaster: VarianceForecaster, levels: Levels, known: int, stop: int) -> Refit:
    """Each origin takes the best variance that it has, with the tails that this variance has shown."""
    first, variances, weights = forecaster.forecast(known, stop)
    knots, returns = forecaster.horizons, forecaster.market.returns[first:known]
    lengths, ahead = _lengths(weights, knots), slice(known - 1 - first, None)
    outcomes = [summed_ahead(returns, knot) for knot in knots]
    variance, figures = variances[0], np.array(np.nan)
    for better in variances:
        variance = np.where(np.isnan(better), variance, better)
        for i in range(1, len(knots)):
            least = variance[:, i - 1] * (1 + _LEAST_GROWTH * (lengths[:, i] / lengths[:, i - 1] - 1))
            variance[:, i] = np.maximum(variance[:, i], least)
        volatility, columns = np.sqrt(variance), [variance[ahead, :, None]]
        for sign, chances in levels.sides:
            tails = [
                risk_per_volatility(outcomes[i] / volatility[: len(returns), i], knot, sign, chances)
                for i, knot in enumerate(knots)
            ]
            columns.append(np.maximum.accumulate(volatility[ahead, :, None] * np.array(tails), axis=1))
        figures = np.where(np.isnan(better[ahead, :, None]), figures, np.concatenate(columns, axis=2))
    return Refit(knots, figures, weights and weights._replace(following=weights.following[ahead].copy()))


def _lengths(weights: SessionWeights | None, horizons: Sequence[int]) -> np.ndarray:
    return weights.summed(horizons) if weights else np.array([horizons], float)
