"""Linear algebra on a record: the value, gradient, Hessian and outer product of the scores at one point.

Distances are measured with that outer product, that is, in standard errors.
"""

import math

import numpy as np
from numba import njit

from volengine.numerics.caching import HelperCompiler

Array = np.ndarray
# Helpers allocate nothing, so they do without reference counts, which are slow to compile and to run.
helper = njit(
    error_model="numpy",
    _nrt=False,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    pipeline_class=HelperCompiler,
)  # type: ignore[call-overload]

# Added to the metric's diagonal, so that a step along a flat direction still has a length.
_FLAT_SHARE = 0.001
_LEAST_PIVOT = 0.02


@helper
def copy(source: Array, target: Array) -> None:
    """A slice assignment takes Numba seconds to compile."""
    for i in range(len(source)):
        target[i] = source[i]


@helper
def distance(record: Array, first: Array, second: Array) -> float:
    """Squared."""
    k = len(first)
    total = 0.0
    for i in range(k):
        row, gap = 1 + k + (k + i) * k, first[i] - second[i]
        total += _FLAT_SHARE * record[row + i] * gap * gap
        for j in range(k):
            total += gap * record[row + j] * (first[j] - second[j])
    return total


@helper
def is_within(record: Array, first: Array, second: Array, limit: float) -> bool:
    """Whether the squared distance is under the limit. The diagonal alone rules out most pairs."""
    k, diagonal = len(first), 0.0
    for i in range(k):
        diagonal += record[1 + k + (k + i) * k + i] * (first[i] - second[i]) ** 2
    return _FLAT_SHARE * diagonal < 1.1 * limit and distance(record, first, second) < limit


@helper
def _is_held(record: Array, x: Array, box: Array, i: int) -> bool:
    return (x[i] <= box[0, i] and record[1 + i] <= 0) or (x[i] >= box[1, i] and record[1 + i] >= 0)


@helper
def _solve(record: Array, damping: float, work: Array) -> bool:
    """The damped Newton point for the free coordinates, given the moves of the held ones.

    Once there is damping, curvature of the wrong sign is turned over, so that the step leaves a saddle.
    """
    k = work.shape[1]
    held, move, target = k, k + 1, k + 2  # rows of `work` below the Cholesky factor
    for i in range(k):
        if work[held, i] != 0.0:
            continue
        right = record[1 + i]
        for j in range(k):
            outer = record[1 + k + (k + i) * k + j]
            entry = damping * outer - record[1 + k + i * k + j]
            if work[held, j] != 0.0:
                right -= entry * work[move, j]
            elif j <= i:
                for m in range(j):
                    if work[held, m] == 0.0:
                        entry -= work[i, m] * work[j, m]
                if j < i:
                    work[i, j] = entry * work[j, j]
                    right -= work[i, j] * work[target, j]
                    continue
                # The ridge keeps parameters in place that the data say nothing about.
                entry += (1e-11 + _FLAT_SHARE * damping) * outer + 1e-18 + 1e-9 * damping
                if entry < 0.0 and damping > 0.0:
                    entry = max(-entry, _LEAST_PIVOT * outer)
                if not entry > 0.0:
                    return False
                work[i, i] = 1.0 / math.sqrt(entry)
        work[target, i] = right * work[i, i]
    for i in range(k - 1, -1, -1):
        if work[held, i] == 0.0:
            right = work[target, i]
            for j in range(i + 1, k):
                if work[held, j] == 0.0:
                    right -= work[j, i] * work[target, j]
            work[target, i] = right * work[i, i]
    return True


@helper
def step_in_box(record: Array, x: Array, box: Array, damping: float, work: Array, trial: Array) -> bool:
    """Follows the Newton direction; at each bound it meets, holds that coordinate and solves again."""
    k = len(x)
    held, move, target = k, k + 1, k + 2
    for i in range(k):
        work[held, i] = 1.0 if _is_held(record, x, box, i) else 0.0
        work[move, i] = 0.0
        trial[i] = x[i]
    while True:
        if not _solve(record, damping, work):
            return False
        share, blocker, side = 1.0, -1, 0
        for i in range(k):
            wanted = x[i] + work[target, i]
            if work[held, i] == 0.0 and (wanted < box[0, i] or wanted > box[1, i]):
                upper = 1 if wanted > box[1, i] else 0
                reach = (box[upper, i] - trial[i]) / (wanted - trial[i])
                if reach <= share:
                    share, blocker, side = reach, i, upper
        for i in range(k):
            if work[held, i] == 0.0:
                work[move, i] += share * (work[target, i] - work[move, i])
                inside = min(max(x[i] + work[move, i], box[0, i]), box[1, i])
                trial[i] = box[side, i] if i == blocker else inside
        if blocker < 0:
            return True
        work[held, blocker] = 1.0


@helper
def promised_gain(record: Array, x: Array, trial: Array) -> float:
    k = len(x)
    gain = 0.0
    for i in range(k):
        slope = record[1 + i]
        for j in range(k):
            slope += 0.5 * record[1 + k + i * k + j] * (trial[j] - x[j])
        gain += slope * (trial[i] - x[i])
    return gain


@helper
def remaining_slope(record: Array, x: Array, box: Array, work: Array) -> float:
    """The projected gradient's squared length in standard errors: near 0 at an optimum, else not.

    This is a check of the point itself, and asks nothing of how the climb came to stop there.
    """
    if not math.isfinite(record[0]):
        return math.inf
    k = len(x)
    length = 0.0
    for i in range(k):
        spread = record[1 + k + (k + i) * k + i]
        # On a kink the likelihood turns far faster than the scores show, and so has less left to gain.
        pivot = spread + max(-record[1 + k + i * k + i] - 3 * spread, 0.0) + 1e-9 * spread + 1e-9
        right = record[1 + i]
        for j in range(i):
            entry = record[1 + k + (k + i) * k + j]
            for m in range(j):
                entry -= work[i, m] * work[j, m]
            work[i, j] = entry * work[j, j]
            pivot -= work[i, j] ** 2
            right -= work[i, j] * work[k, j]
        # Within rounding of a bound is on it; a zero here takes the coordinate out of all later sums.
        near = 1e-9 + 1e-3 / math.sqrt(spread + 1.0)
        held = x[i] >= box[1, i] - near if record[1 + i] > 0 else x[i] <= box[0, i] + near
        work[i, i] = 0.0 if held else 1.0 / math.sqrt(max(pivot, 1e-12))
        work[k, i] = right * work[i, i]
        length += work[k, i] ** 2
    return length
