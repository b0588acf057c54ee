"""Many rough climbs, which find where the maxima are. The exact climbs then need only finish the best few.

The kernel runs in single precision and gives no Hessian, so a lane costs a sixth of an exact one. Its expected
information stands in for the Hessian, corrected by how the gradient changed over the last steps.
"""

import math

import numpy as np

from volengine.numerics.optimiser.climb import (
    COLUMNS,
    GAIN,
    LEAST_DAMPING,
    PACE,
    PASSES,
    RADIUS,
    advance,
    begin,
    propose,
)
from volengine.numerics.optimiser.lanes import cached
from volengine.numerics.optimiser.passes import call_kernel, load
from volengine.numerics.optimiser.step import Array, distance, helper, is_within

ANYWHERE = -1  # in `around`, for a start that is a point of its own

# All in log-likelihood, which single precision gives to about 0.001.
_LEAST_GAIN, _SAME_HEIGHT, _OTHER_OPTIMUM, _CLOSE_RIVAL = 0.001, 0.01, 0.3, 8.0
_FIRST_RADIUS = 0.4  # of an exact climb's: long first steps would jump over narrow maxima
_MOST_PASSES, _PASSES_TO_CATCH_UP = 60, 15
_LOCAL_STEP = 30.0  # squared standard errors; a longer step says nothing of the curvature at its end


@cached
def scout(
    address: int,
    lanes: int,
    data: Array,
    offsets: Array,
    rows: int,
    scales: Array,
    constants: Array,
    boxes: Array,
    around: Array,
    least: int,
    merge_within: float,
    points: Array,
    heights: Array,
) -> int:
    """Climbs from points[problem, start], in order, and leaves there where each climb ended.

    A start is an offset in standard errors from the highest optimum so far if `around[start]` is 0, from the second
    highest if it is 1, and so on. The first `least` starts are climbed, and more for each rival maximum that turns
    up. `heights` stay −∞ for the rest, and for climbs that came within `merge_within` squared standard errors of a
    higher one. Returns the number of passes.
    """
    problems, count, k = points.shape
    size = 1 + k + 2 * k * k
    inputs, results = np.zeros((k + constants.shape[1], lanes)), np.zeros((size, lanes))
    window = np.zeros((rows * data.shape[1], 1))
    records, climbs = np.zeros((count + 1, size)), np.zeros((count, COLUMNS))
    work, trials, dampings = np.zeros((k + 3, k)), np.zeros((lanes, k)), np.zeros((lanes, 1))
    owner, newest, passes = np.full(lanes, -1), records[count], 0
    first = np.int64(0)  # for a literal 0, Numba would compile each helper twice
    for problem in range(problems):
        load(data, offsets[problem], rows, scales[problem], window, first)
        x, box, height = points[problem], boxes[problem], heights[problem]
        for lane in range(lanes):
            owner[lane] = -1
            for i in range(constants.shape[1]):
                inputs[k + i, lane] = constants[problem, i]
        # The summit is the highest point at which a climb has ended; the best one may still be under way.
        begun, wanted, best, summit = first, float(least), -math.inf, -math.inf
        while True:
            busy = False
            for lane in range(lanes):
                # A free lane costs nothing, so it takes the next start even if that is not yet wanted.
                if owner[lane] < 0 and begun < count:
                    row = owner[lane] = begun
                    begun += 1
                    if around[row] != ANYWHERE:
                        centre = _at_optimum(height, row, around[row])
                        _place_near(records[centre], x[centre], work, x[row])
                    for i in range(k):
                        x[row, i] = trials[lane, i] = min(max(x[row, i], box[0, i]), box[1, i])
                    begin(records[row], climbs[row], rows)
                    climbs[row, RADIUS] *= _FIRST_RADIUS
                    dampings[lane, 0] = 0.0
                row = owner[lane]
                busy |= row >= 0 and (row < wanted or height[row] > summit + _SAME_HEIGHT)
                for i in range(k):
                    inputs[i, lane] = trials[lane, i]
            if not busy:
                break
            call_kernel(address, rows, inputs, window, results)  # type: ignore[call-arg]
            passes += 1
            for lane in range(lanes):
                row = owner[lane]
                if row < 0:
                    continue
                record, climb, trial = records[row], climbs[row], trials[lane]
                _complete(results[:, lane], record, x[row], trial, work, newest)
                advance(newest, record, x[row], trial, climb)
                lowest = max(LEAST_DAMPING, 0.25 * dampings[lane, 0])
                dampings[lane, 0] = propose(record, x[row], box, climb, work, trial, lowest)
                height[row], best = record[0], max(best, record[0])
                deficit, pace = best - height[row], max(climb[PACE], climb[GAIN])
                if _merges(records, x, height, trial, row, begun, merge_within):
                    height[row] = -math.inf
                elif not climb[GAIN] > _LEAST_GAIN + 0.003 * deficit or climb[PASSES] >= _MOST_PASSES:
                    if _SAME_HEIGHT < abs(summit - height[row]) < math.inf and deficit < _CLOSE_RIVAL:
                        wanted = max(wanted, row + least if height[row] > summit else 0) + least / 10
                    summit = max(summit, height[row])
                elif climb[PASSES] <= 4 or deficit <= 0.03 + _PASSES_TO_CATCH_UP * pace:
                    continue
                owner[lane] = -1
    return passes


@helper
def _complete(results: Array, record: Array, x: Array, trial: Array, work: Array, new: Array) -> None:
    """The trial point's record. Its Hessian differs from the information as the last point's did, and then learns."""
    k, has_past = len(x), math.isfinite(record[0])
    hessian, outer = 1 + k, 1 + k + k * k
    for i in range(1 + k):
        new[i] = results[i]
    for i in range(k):
        for j in range(i + 1):
            information = results[1 + k + i * (i + 1) // 2 + j]
            learnt = record[hessian + i * k + j] + record[outer + i * k + j] if has_past else 0.0
            new[outer + i * k + j] = new[outer + j * k + i] = information
            new[hessian + i * k + j] = new[hessian + j * k + i] = learnt - information
    # A refused step, unless it went far wrong, teaches the point that it began from.
    if has_past and new[0] > record[0] - 5.0:
        _learn(record, new, x, trial, work, new if new[0] > record[0] else record)


@helper
def _learn(record: Array, new: Array, x: Array, trial: Array, work: Array, target: Array) -> None:
    """The BFGS update of the target's Hessian, with Powell's damping. Failing that, it is the information again."""
    k = len(x)
    hessian, outer = 1 + k, 1 + k + k * k
    foreseen, seen = work[0], work[1]  # how far the gradient falls over the step
    foreseen_bend, seen_bend = 0.0, 0.0
    for i in range(k):
        foreseen[i], seen[i] = 0.0, record[1 + i] - new[1 + i]
        for j in range(k):
            foreseen[i] -= target[hessian + i * k + j] * (trial[j] - x[j])
        foreseen_bend += foreseen[i] * (trial[i] - x[i])
        seen_bend += seen[i] * (trial[i] - x[i])
    if not (foreseen_bend > 0.0 and math.isfinite(seen_bend) and distance(target, trial, x) < _LOCAL_STEP):
        for i in range(k * k):
            target[hessian + i] = -target[outer + i]
        return
    if seen_bend < 0.2 * foreseen_bend:
        share, seen_bend = 0.8 * foreseen_bend / (foreseen_bend - seen_bend), 0.2 * foreseen_bend
        for i in range(k):
            seen[i] = share * seen[i] + (1 - share) * foreseen[i]
    for i in range(k):
        removed, added = foreseen[i] / foreseen_bend, seen[i] / seen_bend
        for j in range(k):
            target[hessian + i * k + j] += removed * foreseen[j] - added * seen[j]


@helper
def _merges(
    records: Array, x: Array, height: Array, trial: Array, row: int, begun: int, within: float
) -> bool:
    for other in range(begun):
        if 0.0 < height[other] - height[row] < 10.0 and is_within(records[other], trial, x[other], within):
            return True
    return False


@helper
def _at_optimum(height: Array, begun: int, rank: int) -> int:
    """The climb at the highest optimum, or at a lower one. Optima are told apart by their heights."""
    chosen, ceiling = 0, math.inf
    for _ in range(rank + 1):
        top = -math.inf
        for row in range(begun):
            if top < height[row] < ceiling:
                chosen, top = row, height[row]
        ceiling = top - _OTHER_OPTIMUM
    return chosen


@helper
def _place_near(record: Array, centre: Array, work: Array, point: Array) -> None:
    """Turns an offset in standard errors into a point. Where the data say little, an error is 0.3 or so."""
    k = len(centre)
    for i in range(k):
        for j in range(i + 1):
            entry = record[1 + k + (k + i) * k + j]
            for m in range(j):
                entry -= work[i, m] * work[j, m]
            work[i, j] = entry / work[j, j] if j < i else math.sqrt(max(entry, 0.0) + 10.0)
    for i in range(k - 1, -1, -1):
        for j in range(i + 1, k):
            point[i] -= work[j, i] * point[j]
        point[i] /= work[i, i]
    for i in range(k):
        point[i] += centre[i]
