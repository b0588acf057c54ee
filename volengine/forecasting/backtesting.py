"""Backtests of Value at Risk and expected shortfall. A period is `breached` if its loss was beyond the VaR."""

import math
from typing import Any

import numpy as np

from volengine.forecasting.scoring import FEWEST_OUTCOMES
from volengine.inference.likelihood_ratio import bonferroni
from volengine.numerics.chi_square import chi_square_tail

BASEL_WINDOW = 250
FEWEST_FORECASTS = 100  # that do not overlap, for the tests of a record and for its traffic light
_FEWEST_BREACHES = 5
_RECORD_TESTS = ("kupiec", "independence", "es")


def backtest(returns: np.ndarray, var: np.ndarray, es: np.ndarray, level: float) -> dict[str, Any] | None:
    """Each return against the one-period losses forecast for it; None if too few periods have both."""
    known = np.isfinite(returns) & np.isfinite(var) & np.isfinite(es)
    losses, var, es = -returns[known], var[known], es[known]
    if len(losses) < FEWEST_OUTCOMES:
        return None
    breached = losses > var
    result = _counts(breached, losses, es) | _tests(breached, losses, es, level)
    return result | {"traffic_light": traffic_light(breached[-BASEL_WINDOW:], level)}


def backtest_record(
    breached: np.ndarray, losses: np.ndarray, es: np.ndarray, level: float, horizon: int
) -> dict[str, Any]:
    """Of forecasts made in consecutive periods. `rejected` names the tests that fail them; None if they are too few.

    Ten-day returns from consecutive days overlap, so one bad day breaches up to ten forecasts, and tests that count
    them as independent would fail a sound VaR. Every tenth forecast does not overlap, though. So each of the ten such
    series is tested, and the smallest p-value is multiplied by ten (Diebold, Gunther and Tay, 1998).
    """
    result = _counts(breached, losses, es)
    result["breach_rate"] = float(breached.mean()) if len(breached) else None
    if horizon == 1:
        recent = breached[-BASEL_WINDOW:]
        light = traffic_light(recent, level) if len(recent) >= FEWEST_FORECASTS else None
        result |= {"traffic_light": light, "recent_breaches": int(recent.sum()), "recent_nobs": len(recent)}
    if len(breached) < FEWEST_FORECASTS * horizon:
        return result | {"rejected": None}
    tested = []
    for apart in (slice(start, None, horizon) for start in range(horizon)):
        tested.append(_tests(breached[apart], losses[apart], es[apart], level))
        if horizon > 1:
            tested[-1]["kupiec_p_value"] = _exact_kupiec(breached[apart], level)
    p_values = {name: bonferroni(each[f"{name}_p_value"] for each in tested) for name in _RECORD_TESTS}
    # The tests share 5%, so that a sound VaR fails at most one time in twenty.
    result["rejected"] = [name for name, p in p_values.items() if p is not None and p < 0.05 / len(p_values)]
    return result | {f"{name}_p_value": p for name, p in p_values.items()}


def _counts(breached: np.ndarray, losses: np.ndarray, es: np.ndarray) -> dict[str, Any]:
    ratios = losses[breached] / es[breached]
    es_ratio = float(ratios.mean()) if len(ratios) else None
    return {"observations": len(breached), "breaches": len(ratios), "es_ratio": es_ratio}


def _tests(breached: np.ndarray, losses: np.ndarray, es: np.ndarray, level: float) -> dict[str, Any]:
    number, spacing = kupiec_statistic(breached, level), independence_statistic(breached)
    tests = {"kupiec": (number, 1), "independence": (spacing, 1), "christoffersen": (number + spacing, 2)}
    result: dict[str, Any] = {}
    for name, (statistic, df) in tests.items():
        result |= {f"{name}_statistic": statistic, f"{name}_p_value": chi_square_tail(statistic, df)}
    result["es_statistic"], result["es_p_value"] = shortfall_test(losses[breached] / es[breached])
    return result


def _exact_kupiec(breached: np.ndarray, level: float) -> float:
    """With the few breaches of every tenth forecast, the chi-square's p-value would fail a sound VaR too often."""
    from scipy.special import gammaln, xlogy

    count = len(breached)
    hits = np.arange(count + 1)
    misses = count - hits
    at_level = xlogy(hits, level) + xlogy(misses, 1 - level)
    ratios = xlogy(hits, hits / count) + xlogy(misses, misses / count) - at_level
    chances = np.exp(at_level + gammaln(count + 1) - gammaln(hits + 1) - gammaln(misses + 1))
    return float(chances[ratios >= ratios[breached.sum()]].sum())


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
