"""The worst that a series of returns has seen. Each result is the position of a stretch's first return, and a loss."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def worst_stretches(returns: np.ndarray, length: int, count: int) -> list[tuple[int, float]]:
    """The largest losses over `length` periods, worst first. No two share a period."""
    losses, found = -sliding_window_view(returns, length).sum(axis=1), list[tuple[int, float]]()
    while len(found) < count and losses.max() > 0:
        start = int(losses.argmax())
        found.append((start, float(losses[start])))
        losses[max(0, start - length + 1) : start + length] = 0
    return found


def most_stressed(returns: np.ndarray, length: int, level: float) -> tuple[int, float]:
    """The stretch with the highest expected shortfall: the mean loss of its worst `level` of periods.

    Many stretches hold the same worst periods. The one in the middle of the first run of them is given.
    """
    tail = max(level * length, 1)
    weights = np.clip(tail - np.arange(int(np.ceil(tail))), 0, 1)
    shortfalls = (
        -(np.sort(sliding_window_view(returns, length))[:, : len(weights)] * weights).sum(axis=1) / tail
    )
    first = int(shortfalls.argmax())
    equal = int(np.argmin(np.append(shortfalls[first:] == shortfalls[first], False)))
    return first + equal // 2, float(shortfalls[first])


def stressed_var(returns: np.ndarray, horizon: int, year: int, level: float = 0.01) -> tuple[int, float]:
    """The `year` of periods with the highest shortfall over `horizon` of them, and the VaR of those sums within it."""
    sums = sliding_window_view(returns, min(horizon, len(returns))).sum(axis=1)
    count = min(max(year - horizon + 1, 1), len(sums))
    start, _ = most_stressed(sums, count, level)
    return start, float(-np.quantile(sums[start : start + count], level, method="inverted_cdf"))
