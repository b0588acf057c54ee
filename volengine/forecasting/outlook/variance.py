"""The outlook's variance: the mean of two forecasts that err in different ways, then what other markets add.

One is a regression of the coming variance on averages of the past, fitted for each horizon. The other is a NAGARCH
model with t errors and the period's measure of variance as a regressor.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from volengine.dynamics.forecast import expected_variances
from volengine.fitting.estimate import Estimate
from volengine.fitting.optimum import optimum_of
from volengine.fitting.samples.sample import Sample
from volengine.fitting.samples.windows import Windows
from volengine.fitting.search.strategy import Effort, Search
from volengine.forecasting.outlook.calendar import Calendar, SessionWeights
from volengine.forecasting.outlook.leader import Leader
from volengine.forecasting.outlook.market import Market
from volengine.model.spec import Spec
from volengine.numerics.averages import fading_mean, summed_ahead
from volengine.numerics.mixtures import mixed, mixture_weights

WINDOW = 2500  # periods, for the GARCH model and the tails
_REGRESSION_WINDOW, _FORGETTING = 5000, 2000  # the second is a half-life
_SETTLING = 20  # the first averages rest on too little
_PRIOR_ROWS = 100
_FEWEST_ROWS = 100  # with another market's series, before it is used
_LASTING_CAP = 100  # a period counts in the slow averages as at most this many times the recent variance
_WIDEST_GAP = 2.0  # between the model and the regression, as a ratio

_PLAIN = Spec("square-shift", dist="t")
_MEASURED = Spec("square-shift", dist="t", exog=("measure",))
# Rival maxima forecast alike, and are not worth a long search.
_EFFORT = Effort(spread=0, scatter=0, patience=0)


class VarianceForecaster:
    def __init__(self, market: Market, horizons: Sequence[int], calendar: Calendar | None = None) -> None:
        self.market, self.horizons, self.calendar = market, horizons, calendar
        prices = {
            name.removeprefix("leader_"): x for name, x in market.side.items() if name.startswith("leader_")
        }
        self.leader = Leader(prices) if prices else None
        self.targets = [summed_ahead(market.target, horizon) / horizon for horizon in horizons]

    def forecast(self, known: int, stop: int) -> tuple[int, list[np.ndarray], SessionWeights | None]:
        """As `refit`, but the variance summed over the coming sessions, and with the weights of those.

        The first array is without the leader's table. Each other uses more of it, and is NaN where that is missing.
        """
        first, mean_variance = self.refit(known, stop)
        horizons, weights = self.horizons, None

        def ratios(forecasts: np.ndarray, i: int) -> np.ndarray:
            outcomes = self.targets[i][first : max(known - horizons[i], first)]
            return outcomes / forecasts[: len(outcomes), i]

        if self.calendar:
            weights = self.calendar.weights(ratios(mean_variance, 0), first, stop)
        variances = [mean_variance * (weights.summed(horizons) if weights else horizons)]
        if self.leader:
            misses = [ratios(variances[0], i) * horizon for i, horizon in enumerate(horizons)]
            corrections = self.leader.corrections(mean_variance[:, 0], misses, horizons, first)
            variances += [variances[0] * correction for correction in corrections]
        return first, variances, weights

    def refit(self, known: int, stop: int) -> tuple[int, np.ndarray]:
        """With what the first `known` periods show: the mean variance of the coming ones, as [origin, horizon].

        The origins run from the start of the window, which is returned too, up to `stop`.
        """
        first = max(known - WINDOW, 0)
        earliest = max(known - _REGRESSION_WINDOW, _SETTLING)
        (terms, prior), rows = self._terms, np.arange(earliest, known)
        variance = np.column_stack(
            [
                mixed(terms[first:stop], self._weights(terms[earliest:known], rows, known, i, prior))
                for i in range(len(self.horizons))
            ]
        )
        model = self._garch(first, known, stop)
        if model is not None:
            model = np.clip(model, variance / _WIDEST_GAP, variance * _WIDEST_GAP)
            variance = np.where(np.isnan(model), variance, (variance + model) / 2)
        if (implied := self.market.implied) is not None:
            self._adjust(variance, implied[first:stop, None], [0.7, 0.3], first, known)
        if (leader := self.market.leader) is not None:
            moves = np.column_stack([np.minimum(leader, 0), np.maximum(leader, 0)])[first:stop] ** 2
            self._adjust(variance, moves, [0.95, 0.075, 0.025], first, known)
        return first, variance

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Each is a variance. Its prior weight is what it gets before the asset's own history says otherwise."""
        returns, measure = self.market.returns, self.market.measure
        recent = np.append(np.inf, fading_mean(measure, 16.0)[:-1])
        lasting = np.where(recent > 0, np.minimum(measure, _LASTING_CAP * recent), measure)

        def typical(half_life: float) -> np.ndarray:
            """An average of volatilities, which one large day moves less."""
            return fading_mean(np.sqrt(lasting), half_life) ** 2

        def drift(half_life: float) -> np.ndarray:
            """In units of one period's volatility."""
            return fading_mean(returns, half_life) * np.sqrt(3 * half_life)

        def after_falls(half_life: float) -> np.ndarray:
            return np.maximum(np.sqrt(fading_mean(measure, half_life)) - 0.4 * drift(half_life), 0) ** 2

        weighted = [
            (0.10, lasting.cumsum() / np.arange(1, len(lasting) + 1)),
            (0.10, fading_mean(lasting, 100.0)),
            (0.15, fading_mean(lasting, 16.0)),
            (0.10, fading_mean(measure, 4.0)),
            (0.05, fading_mean(measure, 1.0)),
            (0.10, fading_mean(self.market.squares, 8.0)),
            *((0.05, typical(half_life)) for half_life in (3.0, 12.0, 60.0)),
            *((0.10, after_falls(half_life)) for half_life in (2.0, 8.0)),
            *((0.05, np.minimum(drift(half_life), 0) ** 2) for half_life in (1.0, 4.0, 16.0)),
        ]
        return np.array([term for _, term in weighted]).T, np.array([weight for weight, _ in weighted])

    def _weights(
        self, terms: np.ndarray, rows: np.ndarray, known: int, i: int, prior: np.ndarray
    ) -> np.ndarray:
        """For the i-th horizon, from those of the rows whose outcome is known."""
        horizon = self.horizons[i]
        rows = rows[rows + horizon < known]
        if not len(rows):
            return prior
        importance = 0.5 ** ((known - rows) / _FORGETTING)
        # Outcomes that overlap say less, so the prior counts for more.
        prior_rows = _PRIOR_ROWS * horizon**0.5
        return mixture_weights(terms[: len(rows)], self.targets[i][rows], importance, prior, prior_rows)

    def _garch(self, first: int, known: int, stop: int) -> np.ndarray | None:
        market = self.market
        is_measured = (market.measure[first:known] != market.squares[first:known]).mean() > 0.5
        spec = _MEASURED if is_measured else _PLAIN
        sample = Sample(market.returns, exog={"measure": market.measure})
        solution = Search(Windows.whole(sample[first:known].columns(spec)), _EFFORT).solve(spec)
        if solution.status[0] == "failed":
            return None
        estimate = Estimate(spec, sample[first:known], optimum_of(solution), None)
        dynamics, horizons = estimate.dynamics, np.array(self.horizons)
        origins = dynamics.filter(sample[first:stop].columns(spec), estimate.first_origin).origins(1)
        summed = expected_variances(dynamics, origins, estimate.shocks, horizons[-1]).cumsum(axis=1)
        return summed[:, horizons - 1] / horizons * dynamics.scale**2

    def _adjust(
        self, variance: np.ndarray, news: np.ndarray, prior: list[float], first: int, known: int
    ) -> None:
        """Mixes another market's terms into the variance, in the periods that have them."""
        present = np.flatnonzero(np.isfinite(news).all(axis=1))
        seen = present[(present + first < known) & (present + first >= _SETTLING)]
        for i in range(len(self.horizons) if len(seen) >= _FEWEST_ROWS else 0):
            terms = np.column_stack([variance[:, i], news])
            weights = self._weights(terms[seen], seen + first, known, i, np.array(prior))
            variance[present, i] = mixed(terms[present], weights)
