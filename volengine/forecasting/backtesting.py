"""Backtests of Value at Risk and expected shortfall. A period is `breached` if its loss was beyond the VaR."""

import math
from typing import Any

import numpy as np

from volengine.forecasting.scoring import FEWEST_OUTCOMES
from volengine.numerics.chi_square import chi_square_tail

BASEL_WINDOW = 250
_FEWEST_BREACHES = 5


def backtest(returns: np.ndarray, var: np.ndarray, es: np.ndarray, level: float) -> dict[str, Any] | None:
    """Each return against the one-period losses forecast for it; None if too few periods have both."""
    known = np.isfinite(returns) & np.isfinite(var) & np.isfinite(es)
    returns, var, es = returns[known], var[known], es[known]
    if len(returns) < FEWEST_OUTCOMES:
        return None
    breached = -returns > var
    ratios = -returns[breached] / es[breached]
    result: dict[str, Any] = {"observations": len(returns), "breaches": len(ratios)}
    number, spacing = kupiec_statistic(breached, level), independence_statistic(breached)
    tests = {"kupiec": (number, 1), "independence": (spacing, 1), "christoffersen": (number + spacing, 2)}
    for name, (statistic, df) in tests.items():
        result |= {f"{name}_statistic": statistic, f"{name}_p_value": chi_square_tail(statistic, df)}
    result["traffic_light"] = traffic_light(breached[-BASEL_WINDOW:], level)
    result["es_ratio"] = float(ratios.mean()) if len(ratios) else None
    result["es_statistic"], result["es_p_value"] = shortfall_test(ratios)
    return result


def kupiec_statistic(breached: np.ndarray, level: float) -> float:
    """The likelihood ratio of the breaches' own rate to the intended one."""
    return max(0.0, 2 * (_loglik(breached) - _loglik(breached, level)))


def independence_statistic(breached: np.ndarray) -> float:
    """Christoffersen's likelihood ratio: is a breach as likely after a breach as after any other period?"""
    before, after = breached[:-1], breached[1:]
    return max(0.0, 2 * (_loglik(after[before]) + _loglik(after[~before]) - _loglik(after)))


def _loglik(breached: np.ndarray, chance: float | None = None) -> float:
    """At the breaches' own rate, unless a chance is given."""
    hits, count = int(np.count_nonzero(breached)), len(breached)
    chance = hits / max(count, 1) if chance is None else chance
    return sum(times * math.log(p) for times, p in ((hits, chance), (count - hits, 1 - chance)) if times)


def traffic_light(breached: np.ndarray, level: float) -> str:
    """Basel's zones begin where a sound VaR has no more breaches with a chance of 95% and of 99.99%."""
    from scipy.special import bdtr

    chance = bdtr(breached.sum(), len(breached), level) if breached.any() else 0.0
    return "green" if chance < 0.95 else "yellow" if chance < 0.9999 else "red"


def shortfall_test(ratios: np.ndarray) -> tuple[float, float] | tuple[None, None]:
    """McNeil and Frey's one-sided t-test that the breaches' ratios of loss to shortfall average at most 1."""
    from scipy.special import stdtr

    if len(ratios) < _FEWEST_BREACHES or not (spread := ratios.std(ddof=1)) > 0:
        return None, None
    statistic = float((ratios.mean() - 1) / spread * np.sqrt(len(ratios)))
    return statistic, float(stdtr(len(ratios) - 1, -statistic))
