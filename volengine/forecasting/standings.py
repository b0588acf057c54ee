"""Who is scored on which days, when competitors start late, end early or fail.

The league's days never depend on a competitor. One that covers them is ranked. One that cannot, since it reads a series
that does not, is a *short rival*: it is compared with the best on the days that it has.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from volengine.forecasting.backtesting import backtest
from volengine.forecasting.scoring import comparison, is_enough, league, qlike

# A rival whose series has a few short gaps is still ranked: its last forecast stands through them.
_LONGEST_GAP, _LEAST_SHARE = 5, 0.9


class Entry(NamedTuple):
    """A competitor's figures by day, NaN where it has none, and the days on which it had what it needs to make them."""

    figures: np.ndarray
    due: np.ndarray


class Standing(NamedTuple):
    """A competitor's scores, and the days that they cover."""

    scores: dict[str, Any]
    days: np.ndarray


def standings(entries: Mapping[str, Entry], outcome: np.ndarray, horizon: int) -> list[Standing]:
    """The ranked competitors, best first, and then the short rivals. `outcome` is NaN outside the league's days.

    A variance that was due and is missing counts as the worst that a ranked competitor forecast that day.
    """
    days = np.isfinite(outcome)
    own = {name: np.where((f > 0) & (f < np.inf), f, np.nan) for name, (f, _) in entries.items()}
    ranked = {
        name: own[name][source]
        for name, entry in entries.items()
        if (source := _source_days(entry.due, days)) is not None
    }
    worst = _worst(list(ranked.values()), outcome)
    days &= np.isfinite(worst)
    filled = {name: np.where(np.isnan(f), worst, f) for name, f in (own | ranked).items()}
    table = league({name: filled[name] for name in ranked}, outcome, horizon).to_dicts()
    if not table:
        return []
    best, rows = table[0]["model"], [Standing(row, days) for row in table]
    for name, entry in entries.items():
        shared = days & entry.due
        if name not in ranked and is_enough(int(shared.sum()), horizon):
            scores = comparison(filled[name][shared], filled[best][shared], outcome[shared], horizon)
            rows.append(Standing({"model": name, **scores}, shared))
    for scores, covered in rows:
        name = scores["model"]
        scores["versus"] = best
        scores["missing"] = int((covered & np.isnan(ranked.get(name, own[name]))).sum())
        scores["carried"] = int((covered & ~entries[name].due).sum())
    return rows


def _source_days(due: np.ndarray, days: np.ndarray) -> np.ndarray | None:
    """For each day, the last one on which a forecast was due; None if that is too often or too long ago."""
    position = np.arange(len(due))
    source = np.maximum.accumulate(np.where(due, position, -_LONGEST_GAP - 1))
    if (position - source)[days].max(initial=0) > _LONGEST_GAP or due[days].sum() < _LEAST_SHARE * days.sum():
        return None
    return source.clip(0)


def _worst(forecasts: list[np.ndarray], outcome: np.ndarray) -> np.ndarray:
    """Each day's forecast with the highest loss."""
    table = np.column_stack([np.full(len(outcome), np.nan), *forecasts])
    losses = np.nan_to_num(qlike(table, outcome[:, None]), nan=-np.inf)
    return table[np.arange(len(table)), losses.argmax(axis=1)]


def backtests(entries: Mapping[str, Entry], returns: np.ndarray, level: float) -> list[Standing]:
    """Of figures[day, VaR or shortfall]. A pair that was due and is missing counts as the day's with the lowest VaR.

    Models fail in the wildest markets, so to skip those days would hide their likeliest breaches.
    """
    figures = (entry.figures.T for entry in entries.values())
    var, es = np.stack([np.full((2, len(returns)), np.nan), *figures], axis=1)
    stands = np.isfinite(var) & np.isfinite(es)
    lowest = np.where(stands, var, np.inf).argmin(axis=0), np.arange(len(returns))
    var, es = np.where(stands, var, var[lowest]), np.where(stands, es, es[lowest])
    testable, rows = np.isfinite(returns) & stands.any(axis=0), []
    for i, (name, entry) in enumerate(entries.items(), start=1):
        days, has_own = entry.due & testable, stands[i]
        if result := backtest(returns[days], var[i][days], es[i][days], level):
            rows.append(Standing({"model": name, "missing": int((days & ~has_own).sum()), **result}, days))
    return rows
