"""From a variance to Value at Risk and expected shortfall.

Past losses are divided by the volatility that was forecast for them. The worst tenth of those are taken to follow a
generalised Pareto law, which needs only their threshold and their mean, and so is far steadier than a 1% quantile.
"""

from typing import NamedTuple

import numpy as np

from volengine.dynamics.risk import USUAL_LEVELS

_TAIL = 0.1
_SHAPE = 0.1  # a tail somewhat heavier than exponential, as in most markets
_SPREAD_PRIOR = (
    25  # independent losses that say their spread is 1; returns that follow each other make it more
)
_LARGEST_LOSS = 10.0  # in volatilities, so that one broken peg does not widen the tail for ten years


class UsualTail(NamedTuple):
    """In units of the losses' spread. It counts as `weight` independent losses."""

    threshold: float
    excess: float
    weight: int


OF_A_MARKET = UsualTail(1.2, 0.66, 250)  # which falls faster than it rises
OF_A_PORTFOLIO = UsualTail(1.2, 0.55, 50)  # which may be short or hedged, so its own history must tell more


def risk_per_volatility(losses: np.ndarray, horizon: int, usual: UsualTail = OF_A_MARKET) -> np.ndarray:
    """The risk columns, from standardised losses over `horizon` periods, one from each origin."""
    worst = np.sort(np.clip(losses[np.isfinite(losses)], -_LARGEST_LOSS, _LARGEST_LOSS))[::-1]
    threshold, excess = usual.threshold, usual.excess

    def blended(expected: float, seen: float, prior: int) -> float:
        return expected + (seen - expected) * len(worst) / (len(worst) + prior * horizon)

    if count := int(_TAIL * len(worst)):
        width = blended(1.0, np.sqrt(np.mean(worst**2)), _SPREAD_PRIOR)
        threshold = blended(threshold * width, max(worst[count], 0.0), usual.weight)
        excess = blended(excess * width, worst[:count].mean() - worst[count], usual.weight)
    scale = excess * (1 - _SHAPE)
    value_at_risk = threshold + scale / _SHAPE * ((np.array(USUAL_LEVELS) / _TAIL) ** -_SHAPE - 1)
    return np.concatenate([value_at_risk, (value_at_risk + scale - _SHAPE * threshold) / (1 - _SHAPE)])
