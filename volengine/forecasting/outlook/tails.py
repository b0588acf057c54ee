"""From a variance to Value at Risk and expected shortfall.

Past losses are divided by the volatility that was forecast for them. The worst tenth of those are taken to follow a
generalised Pareto law, which needs only their threshold and their mean, and so is far steadier than a 1% quantile.
"""

import numpy as np

from volengine.dynamics.risk import USUAL_LEVELS

_TAIL = 0.1
_SHAPE = 0.1  # a tail somewhat heavier than exponential, as in most markets
# What is assumed before any losses are seen, and as how many independent ones it counts.
_USUAL_THRESHOLD, _USUAL_EXCESS, _PRIOR_LOSSES = 1.2, 0.62, 250
_LARGEST_LOSS = 10.0  # in volatilities, so that one broken peg does not widen the tail for ten years


def risk_per_volatility(losses: np.ndarray, horizon: int) -> np.ndarray:
    """The risk columns, from standardised losses over `horizon` periods, one from each origin."""
    worst = np.sort(np.minimum(losses[np.isfinite(losses)], _LARGEST_LOSS))[::-1]
    threshold, excess, count = _USUAL_THRESHOLD, _USUAL_EXCESS, int(_TAIL * len(worst))
    if count:
        trust = len(worst) / (len(worst) + _PRIOR_LOSSES * horizon)
        threshold += trust * (max(worst[count], 0.0) - threshold)
        excess += trust * (worst[:count].mean() - worst[count] - excess)
    spread = excess * (1 - _SHAPE)
    value_at_risk = threshold + spread / _SHAPE * ((np.array(USUAL_LEVELS) / _TAIL) ** -_SHAPE - 1)
    return np.concatenate([value_at_risk, (value_at_risk + spread - _SHAPE * threshold) / (1 - _SHAPE)])
