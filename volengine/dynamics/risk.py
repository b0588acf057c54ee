"""Value at Risk and expected shortfall, as positive losses in the units of the returns."""

from collections.abc import Callable

import numpy as np

from volengine.numerics.quadrature import unit_interval

LEVELS = {"1pct": 0.01, "2_5pct": 0.025, "5pct": 0.05}
RISK_COLUMNS = [f"{measure}_{level}" for measure in ("var", "es") for level in LEVELS]

_TAIL_NODES, _TAIL_WEIGHTS = unit_interval(1 / 3)


def risk_from_quantiles(quantile: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """[origin, risk column], given the quantiles of the return as [origin, probability]."""
    probabilities = np.outer(list(LEVELS.values()), [1.0, *_TAIL_NODES])
    losses = -quantile(probabilities.ravel()).reshape(-1, *probabilities.shape)
    return np.hstack([losses[:, :, 0], (losses[:, :, 1:] * _TAIL_WEIGHTS).sum(axis=2)])


def risk_from_outcomes(outcomes: np.ndarray) -> np.ndarray:
    """[period, risk column], from simulated returns as [period, path]."""
    counts = [max(1, round(level * outcomes.shape[1])) for level in LEVELS.values()]
    losses = -np.sort(np.partition(outcomes, counts[-1], axis=1)[:, : counts[-1] + 1], axis=1)
    value_at_risk = [losses[:, count - 1 : count + 1].mean(axis=1) for count in counts]
    return np.column_stack([*value_at_risk, *(losses[:, :count].mean(axis=1) for count in counts)])
