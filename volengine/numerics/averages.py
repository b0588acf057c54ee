"""Running averages and sums. An average is made from the terms up to it, and no later ones."""

import numpy as np

from volengine.numerics.caching import compiled

_SEED, _READY = 20, 40  # measured periods
_RECENT, _LEVEL = 0.5 ** (1 / 16), 0.5 ** (1 / 250)
_WILD = 25.0


@compiled
def fading_mean(values: np.ndarray, half_life: float) -> np.ndarray:
    """With exponential weights, scaled to sum to 1 over the terms so far."""
    decay, total, weight, means = 0.5 ** (1 / half_life), 0.0, 0.0, np.empty(len(values))
    for t in range(len(values)):
        total, weight = decay * total + values[t], decay * weight + 1
        means[t] = total / weight
    return means


def levelled(measure: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """A positive measure in any unit, scaled so that over the last year or so it has averaged what `reference` has.

    It is NaN where it is missing, and until it has been seen 40 times. A value 25 times the recent ones is cut off
    there, unless the reference was as large.
    """
    measured, result = np.flatnonzero((measure > 0) & (measure < np.inf)), np.full(len(measure), np.nan)
    if len(measured) >= _READY:
        usual = fading_mean(reference, 16.0)[measured]
        seed = float(np.median(measure[measured[:_SEED]]))
        result[measured[_READY - 1 :]] = _levelled(measure[measured], reference[measured], usual, seed)[
            _READY - 1 :
        ]
    return result


@compiled
def _levelled(measure: np.ndarray, reference: np.ndarray, usual: np.ndarray, recent: float) -> np.ndarray:
    result, wanted, found = np.empty(len(measure)), 0.0, 0.0
    for t in range(len(measure)):
        implied = reference[t] * found / wanted if wanted > 0 else 0.0
        value = min(measure[t], _WILD * max(recent, implied))
        recent = _RECENT * recent + (1 - _RECENT) * value
        # Each period counts relative to its own volatility, or one crisis would set the ratio for years.
        if t >= _SEED // 2 and usual[t] > 0:
            wanted, found = _LEVEL * wanted + reference[t] / usual[t], _LEVEL * found + value / usual[t]
        result[t] = value * wanted / found
    return result


def summed_ahead(values: np.ndarray, horizon: int) -> np.ndarray:
    """For each period, the sum of the next `horizon` values; NaN where any is unknown."""
    summed = np.full(len(values), np.nan)
    if len(values) > horizon:
        summed[:-horizon] = np.lib.stride_tricks.sliding_window_view(values[1:], horizon).sum(axis=1)
    return summed
