"""Value at Risk and expected shortfall, as positive losses in the units of the returns.

Risk columns are the VaR at each level, then the expected shortfall at each.
"""

from collections.abc import Callable, Sequence

import numpy as np

from volengine.numerics.quadrature import unit_interval

LEVELS = {"1pct": 0.01, "2_5pct": 0.025, "5pct": 0.05}
USUAL_LEVELS = tuple(LEVELS.values())

_TAIL_NODES, _TAIL_WEIGHTS = unit_interval(1 / 3)


def risk_columns(levels: Sequence[float]) -> list[str]:
    names = [np.format_float_positional(100 * level, 8, trim="-").replace(".", "_") for level in levels]
    return [f"{measure}_{name}pct" for measure in ("var", "es") for name in names]


RISK_COLUMNS = risk_columns(USUAL_LEVELS)


def risk_from_quantiles(
    quantile: Callable[[np.ndarray], np.ndarray], levels: Sequence[float] = USUAL_LEVELS
) -> np.ndarray:
    """[origin, risk column], given the quantiles of the return as [origin, probability]."""
    probabilities = np.outer(levels, [1.0, *_TAIL_NODES])
    losses = -quantile(probabilities.ravel()).reshape(-1, *probabilities.shape)
    return np.hstack([losses[:, :, 0], (losses[:, :, 1:] * _TAIL_WEIGHTS).sum(axis=2)])


def risk_from_outcomes(outcomes: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """[period, risk column], from simulated returns as [period, path].

    A quantile is the mean of the outcomes within a tenth of its rank, which is steadier than any one of them.
    """
    counts = [max(1, round(level * outcomes.shape[1])) for level in levels]
    spans = [(count - 1 - count // 10, count + 1 + count // 10) for count in counts]
    worst = max(stop for _, stop in spans)
    losses = -np.sort(np.partition(outcomes, worst, axis=1)[:, :worst], axis=1)
    value_at_risk = [losses[:, first:stop].mean(axis=1) for first, stop in spans]
    return np.column_stack([*value_at_risk, *(losses[:, :count].mean(axis=1) for count in counts)])


def without_chance_dips(risk: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Simulated risk by period, kept from falling where the summed return's mean and spread say that it rises.

    A positive drift or returns that reverse can truly lower the risk of a longer horizon, and that stays.
    """
    risk, half = risk.copy(), risk.shape[1] // 2
    for period in range(1, len(risk)):
        widening = (risk[period] + mean[period]) * (1 - spread[period - 1] / spread[period])
        should_rise = widening > mean[period] - mean[period - 1]
        risk[period] = np.where(should_rise, np.maximum(risk[period], risk[period - 1]), risk[period])
    risk[:, half:] = np.maximum(risk[:, half:], risk[:, :half])
    return risk
