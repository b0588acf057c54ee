"""Value at Risk and expected shortfall, as positive losses in the units of the returns.

Risk columns are the VaR at each level, then the expected shortfall at each.
"""

from collections.abc import Sequence

import numpy as np

from volengine.numerics.quadrature import unit_interval

LEVELS = {"1pct": 0.01, "2_5pct": 0.025, "5pct": 0.05}
USUAL_LEVELS = tuple(LEVELS.values())

_SAMPLED = 512
_TAIL_NODES, _TAIL_WEIGHTS = unit_interval(1 / 3)
_TAIL_POINTS = np.append(1.0, _TAIL_NODES)  # as shares of a level: the VaR, then its tail


def risk_columns(levels: Sequence[float]) -> list[str]:
    names = [np.format_float_positional(100 * level, 8, trim="-").replace(".", "_") for level in levels]
    return [f"{measure}_{name}pct" for measure in ("var", "es") for name in names]


RISK_COLUMNS = risk_columns(USUAL_LEVELS)


def tail_chances(levels: Sequence[float] = USUAL_LEVELS) -> np.ndarray:
    """The probabilities whose quantiles give the risk columns."""
    return np.multiply.outer(levels, _TAIL_POINTS).ravel()


def risk_from_quantiles(quantiles: np.ndarray, levels: Sequence[float] = USUAL_LEVELS) -> np.ndarray:
    """[origin, risk column], given the return's quantiles at the `tail_chances` as [origin, probability]."""
    losses = -quantiles.reshape(-1, len(levels), len(_TAIL_POINTS))
    return np.hstack([losses[:, :, 0], (losses[:, :, 1:] * _TAIL_WEIGHTS).sum(axis=2)])


def risk_from_outcomes(outcomes: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """[period, risk column], from simulated returns as [period, path].

    A quantile is the mean of the outcomes within a tenth of its rank, which is steadier than any one of them.
    """
    counts = [max(1, round(level * outcomes.shape[1])) for level in levels]
    spans = [(count - 1 - count // 10, count + 1 + count // 10) for count in counts]
    worst = max(stop for _, stop in spans)
    losses = -_lowest(outcomes, worst)
    value_at_risk = [losses[:, first:stop].mean(axis=1) for first, stop in spans]
    return np.column_stack([*value_at_risk, *(losses[:, :count].mean(axis=1) for count in counts)])


def _lowest(outcomes: np.ndarray, count: int) -> np.ndarray:
    """Of each row, in order. A sample of the row tells which outcomes are too high to be worth sorting."""
    sample = np.sort(outcomes[:, :_SAMPLED], axis=1)
    rank = count * sample.shape[1] / outcomes.shape[1]
    cuts, lowest = (
        sample[:, min(int(rank + 3 * rank**0.5), sample.shape[1] - 1)],
        np.empty((len(outcomes), count)),
    )
    for period, (row, cut) in enumerate(zip(outcomes, cuts, strict=True)):
        low = row.compress(row <= cut)
        lowest[period] = np.sort(low if len(low) >= count else row)[:count]
    return lowest


def without_chance_dips(risk: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Simulated risk by period, kept from falling where the summed return's mean and spread say that it rises.

    A positive drift or returns that reverse can truly lower the risk of a longer horizon, and that stays.
    """
    risk, half = risk.copy(), risk.shape[1] // 2
    widening = (risk[1:] + mean[1:, None]) * (1 - spread[:-1] / spread[1:])[:, None]
    should_rise = widening > (mean[1:] - mean[:-1])[:, None]
    for before in range(len(risk) - 1) if (should_rise & ~(risk[1:] >= risk[:-1])).any() else ():
        np.maximum(risk[before + 1], risk[before], out=risk[before + 1], where=should_rise[before])
    risk[:, half:] = np.maximum(risk[:, half:], risk[:, :half])
    return risk
