"""Backtests of one-period Value at Risk and expected shortfall."""

from typing import Any

import numpy as np

from volengine.forecasting.scoring import FEWEST_OUTCOMES

BASEL_WINDOW = 250
_FEWEST_BREACHES = 5


def backtest(returns: np.ndarray, var: np.ndarray, es: np.ndarray, level: float) -> dict[str, Any] | None:
    """Each return against the losses forecast for it; None if too few periods have both.

    The traffic light counts the last 250 periods. The shortfall test is McNeil and Frey's: a one-sided t-test
    that losses beyond the VaR average no more than their expected shortfall.
    """
    from arch.univariate import backtest as peer
    from scipy.special import stdtr

    known = np.isfinite(returns) & np.isfinite(var) & np.isfinite(es)
    returns, var, es = returns[known], var[known], es[known]
    if len(returns) < FEWEST_OUTCOMES:
        return None
    breached = -returns > var
    result: dict[str, Any] = {"observations": len(returns), "breaches": int(breached.sum())}
    tests = {
        "kupiec": peer.kupiec_pof(returns, var, level),
        "independence": peer.christoffersen_independence(returns, var),
        "christoffersen": peer.christoffersen_conditional_coverage(returns, var, level),
    }
    for name, test in tests.items():
        result |= {f"{name}_statistic": float(test.stat), f"{name}_p_value": float(test.pval)}
    result["traffic_light"] = peer.traffic_light(returns, var, level, min(BASEL_WINDOW, len(returns))).zone

    ratios = -returns[breached] / es[breached]
    result |= {
        "es_ratio": float(ratios.mean()) if len(ratios) else None,
        "es_statistic": None,
        "es_p_value": None,
    }
    if len(ratios) >= _FEWEST_BREACHES and ratios.std() > 0:
        statistic = float((ratios.mean() - 1) / ratios.std(ddof=1) * np.sqrt(len(ratios)))
        result |= {"es_statistic": statistic, "es_p_value": float(stdtr(len(ratios) - 1, -statistic))}
    return result
