"""Backtests an asset's record of outlooks, and says in words whether it passed.

Ten-day returns from consecutive days overlap, so one bad day breaches up to ten forecasts, and tests that count
them as independent would fail a sound VaR. Every tenth forecast does not overlap, though. So each of the ten such
series is tested, and the smallest p-value is multiplied by ten (Diebold, Gunther and Tay, 1998).
"""

from typing import Any

import numpy as np
import polars as pl
from scipy.special import chdtrc, gammaln, xlogy

from data_lake.tables.outlook import HORIZONS
from volengine.forecasting.backtesting import (
    BASEL_WINDOW,
    independence_statistic,
    kupiec_statistic,
    shortfall_test,
    traffic_light,
)

LEVEL = 0.01
# Three tests share it, so that a sound VaR fails at most one time in twenty.
SIGNIFICANT = 0.05 / 3
_FEWEST_PER_SERIES, _FEWEST_FOR_LIGHT = 100, 100


def backtests(record: pl.DataFrame, frequency: str) -> list[dict[str, Any]]:
    """Rows of `outlook_backtests`, from a record that has its outcomes."""
    if record.is_empty():
        return []
    known = record.drop_nulls(["breached", "es_1pct"]).sort("date")
    return [
        {
            "date": record["date"].max(),
            "horizon": horizon,
            **_backtest(known.filter(horizon=horizon), horizon),
        }
        for horizon in HORIZONS[frequency].backtested
    ]


def _backtest(rows: pl.DataFrame, horizon: int) -> dict[str, Any]:
    breached, ratios = rows["breached"].to_numpy(), (-rows["outcome_return"] / rows["es_1pct"]).to_numpy()
    result: dict[str, Any] = {
        "first_date": rows["date"].min(),
        "nobs": rows.height,
        "published_nobs": rows["published"].sum(),
        "breaches": int(breached.sum()),
        "breach_rate": rows["breached"].mean(),
        "es_ratio": float(ratios[breached].mean()) if breached.any() else None,
        **(_traffic_light(breached[-BASEL_WINDOW:]) if horizon == 1 else {}),
    }
    if rows.height < (needed := _FEWEST_PER_SERIES * horizon):
        reason = f"The tests need {needed:,} forecasts with an outcome, and there are {rows.height:,}."
        return result | {"verdict": "untested", "reason": reason}
    apart = [slice(start, None, horizon) for start in range(horizon)]
    tests: dict[str, list[Any]] = {
        "kupiec": [(_kupiec if horizon == 1 else _exact_kupiec)(breached[each]) for each in apart],
        "independence": [chdtrc(1, independence_statistic(breached[each])) for each in apart],
        "es": [shortfall_test(ratios[each][breached[each]])[1] for each in apart],
    }
    for name, p_values in tests.items():
        tested = [float(p) for p in p_values if p is not None]
        result[f"{name}_p_value"] = min(1.0, len(tested) * min(tested)) if tested else None
    return result | _verdict(result)


def _traffic_light(recent: np.ndarray) -> dict[str, Any]:
    return {
        "traffic_light": traffic_light(recent, LEVEL) if len(recent) >= _FEWEST_FOR_LIGHT else None,
        "recent_breaches": int(recent.sum()),
        "recent_nobs": len(recent),
    }


def _kupiec(breached: np.ndarray) -> float:
    return chdtrc(1, kupiec_statistic(breached, LEVEL))


def _exact_kupiec(breached: np.ndarray) -> float:
    """With the few breaches of every tenth forecast, the chi-square's p-value would fail a sound VaR too often."""
    count = len(breached)
    hits = np.arange(count + 1)
    misses = count - hits
    at_level = xlogy(hits, LEVEL) + xlogy(misses, 1 - LEVEL)
    ratios = xlogy(hits, hits / count) + xlogy(misses, misses / count) - at_level
    chances = np.exp(at_level + gammaln(count + 1) - gammaln(hits + 1) - gammaln(misses + 1))
    return chances[ratios >= ratios[breached.sum()]].sum()


def _verdict(result: dict[str, Any]) -> dict[str, str]:
    rate = result["breach_rate"]
    count = f"The 1% VaR was breached in {result['breaches']:,} of {result['nobs']:,} forecasts ({rate:.2%})."
    faults = {
        "kupiec": f"That is too {'often' if rate > LEVEL else 'seldom'} to be chance.",
        "independence": "The breaches came in clusters.",
        "es": f"Losses beyond it averaged {result['es_ratio'] or 0:.2f} times the expected shortfall.",
    }
    p_values = {name: result[f"{name}_p_value"] for name in faults}
    if found := [faults[name] for name, p in p_values.items() if p is not None and p < SIGNIFICANT]:
        return {"verdict": "failed", "reason": " ".join([count, *found])}
    if p_values["es"] is None:
        sound = "No test rejects their number or their spacing, and they are too few to test their size."
    else:
        sound = "No test rejects their number, their spacing or their size."
    return {"verdict": "passed", "reason": f"{count} {sound}"}
