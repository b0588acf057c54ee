"""Each pass of the likelihood kernel advances every lane by one trial point.

A problem (one window of data) holds a fixed number of lanes and feeds them its starts in order, so its result
never depends on its neighbours.
"""

import math
from collections.abc import Callable

import numpy as np

from volengine.numerics.caching import compiled, fingerprint
from volengine.numerics.compiler.program import MOST_COLUMNS_A_LANE
from volengine.numerics.optimiser.climb import (
    AT_OPTIMUM,
    COLUMNS,
    FIRST_VALUE,
    GRADE,
    REPEATS,
    SLOPE,
    begin,
    grade,
    is_hopeless,
    is_over,
)
from volengine.numerics.optimiser.passes import call_kernel, load, place
from volengine.numerics.optimiser.pieces import burn_in, cut, join, step
from volengine.numerics.optimiser.step import Array, copy, distance, helper

SIDE_BY_SIDE = 4  # climbs of one problem
SAME_OPTIMUM = 0.005
_CLOSE_RIVAL = 6.0
# Climbs may merge from a standard error apart for each so much of contrast between their starts.
_CONTRAST_PER_ERROR = 10.0
_SAFE_MERGE = 0.5  # squared standard errors

# Columns of a problem's verdict: the grade and slope of its best point, how many starts ended a little lower, the
# highest value seen, which may be at no optimum, and the contrast between its starts.
BEST_GRADE, BEST_SLOPE, RIVALS, HIGHEST, CONTRAST, VERDICT_COLUMNS = range(6)


def cached(function: Callable[..., int]) -> Callable[..., int]:
    """Numba's disk cache misses edits to callees in other files, so their fingerprint goes into the name."""
    function.__qualname__ += f"_{fingerprint('numerics/optimiser/*.py', 'numerics/compiler/program.py')}"
    return compiled(function)


@cached
def maximize(
    address: int,
    lanes: int,
    layout: Array,
    may_cut: Array,
    data: Array,
    offsets: Array,
    rows: int,
    scales: Array,
    constants: Array,
    starts: Array,
    boxes: Array,
    floors: Array,
    merge_within: float,
    best_x: Array,
    best: Array,
    verdicts: Array,
) -> int:
    """Climbs from starts[problem, start] on data[offset : offset + rows] / scales[problem].

    Fills in the best point, the kernel's record of it and the verdict. The best point is the highest of the best
    grade that reaches the floor, or else just the highest. A climb is dropped once it heads close to a better
    one, which is never further than `merge_within`, or is too slow to catch an optimum. With a `merge_within` of 0
    none is dropped. With a `layout`, problems take turns, and the series of those that `may_cut` are cut into
    `pieces`. Returns the rows that the kernel has run.
    """
    problems, count, k = starts.shape
    width = count if count < 3 else SIDE_BY_SIDE
    is_shared = scales.shape[1] > MOST_COLUMNS_A_LANE
    slots = 1 if len(layout) or is_shared else lanes // width
    inputs = np.zeros((k + constants.shape[1], lanes))
    window = np.zeros((rows * scales.shape[1], 1 if is_shared else lanes))
    results, burnt = np.zeros((best.shape[1], lanes)), np.zeros((best.shape[1], lanes))
    work, newest = np.zeros((k + 3, k)), np.zeros((1, best.shape[1]))[0]
    # One row for each start of each problem in hand.
    x, trial = np.zeros((slots * count, k)), np.zeros((slots * count, k))
    records, climbs = np.zeros((slots * count, best.shape[1])), np.zeros((slots * count, COLUMNS))
    # A slot holds a problem, and has a seat for each climb that runs at once. Per seat, the row that climbs there;
    # per slot, its problem, starts begun and starts running; per lane, the problem and the rows that it has loaded.
    owner, tally, loaded = np.full(slots * width, -1), np.full(3 * slots, 0), np.full(3 * lanes, -1)
    waiting, done = 0, 0

    while True:
        busy, unfinished = 0, False
        for slot in range(slots):
            problem, begun, running = tally[3 * slot], tally[3 * slot + 1], tally[3 * slot + 2]
            if running == 0 and begun == count:
                row = _choose(records, climbs, slot * count, count, floors[problem], verdicts[problem])
                copy(records[row], best[problem])
                copy(x[row], best_x[problem])
                begun = 0
            if begun == 0:
                problem, waiting = waiting, waiting + 1
            for seat in range(slot * width, (slot + 1) * width):
                while owner[seat] < 0 and problem < problems and begun < count:
                    row = slot * count + begun
                    for i in range(k):
                        low, high = boxes[problem, 0, i], boxes[problem, 1, i]
                        x[row, i] = trial[row, i] = min(max(starts[problem, begun, i], low), high)
                    begin(records[row], climbs[row], rows)
                    if _is_repeat(starts[problem], begun):
                        records[row, 0] = math.nan
                    else:
                        owner[seat], running = row, running + 1
                    begun += 1
            tally[3 * slot], tally[3 * slot + 1], tally[3 * slot + 2] = problem, begun, running
            busy, unfinished = busy + running, unfinished or problem < problems
        if not unfinished:
            return done
        if busy == 0:
            continue

        pieces, longest = lanes // busy if len(layout) and may_cut[tally[0]] else 1, 0.0
        for row in owner:
            if row >= 0:
                longest = max(longest, burn_in(climbs[row], pieces))
        pieces, stride = cut(rows, pieces, longest)
        burn, lane = rows - pieces * stride, 0
        for seat in range(len(owner)):
            problem, lane = tally[3 * (seat // width)], seat if pieces == 1 else lane
            for piece in range(pieces if owner[seat] >= 0 else 0):
                at, first, length = 0 if is_shared else 3 * lane, piece * stride, stride + burn
                if loaded[at] != problem or loaded[at + 1] != first or loaded[at + 2] < length:
                    load(data, offsets[problem] + first, length, scales[problem], window, at // 3)
                    loaded[at], loaded[at + 1], loaded[at + 2] = problem, first, length
                place(trial[owner[seat]], constants[problem], piece, layout, inputs, lane)
                lane += 1
        if pieces > 1:
            call_kernel(address, burn, inputs, window, burnt)  # type: ignore[call-arg]
        call_kernel(address, stride + burn, inputs, window, results)  # type: ignore[call-arg]
        done, lane = done + stride + 2 * burn, 0

        for seat in range(len(owner)):
            row, problem, lane = owner[seat], tally[3 * (seat // width)], seat if pieces == 1 else lane
            if row >= 0:
                mismatch, lane = join(results, burnt, lane, pieces, layout, newest), lane + pieces
                step(
                    newest,
                    mismatch,
                    burn,
                    records[row],
                    x[row],
                    boxes[problem],
                    climbs[row],
                    work,
                    trial[row],
                )
        for seat in range(len(owner)):
            row, slot = owner[seat], seat // width
            if row < 0 or climbs[row, REPEATS] > 0:
                continue
            problem, first, last = tally[3 * slot], slot * count, slot * count + tally[3 * slot + 1]
            if is_over(climbs[row]):
                grade(records[row], x[row], boxes[problem], climbs[row], work)
            elif not _is_outdone(records, trial, climbs, row, first, last, floors[problem], merge_within):
                continue
            owner[seat] = -1
            tally[3 * slot + 2] -= 1


@helper
def _is_repeat(starts: Array, start: int) -> bool:
    for other in range(start):
        same = True
        for i in range(starts.shape[1]):
            same &= starts[other, i] == starts[start, i]
        if same:
            return True
    return False


@helper
def _rank(records: Array, climbs: Array, row: int, floor: float) -> float:
    return climbs[row, GRADE] if records[row, 0] >= floor else 0.0


@helper
def _contrast(climbs: Array, first: int, last: int) -> float:
    """How far the first start, which is the likeliest, lay above the second worst.

    If it is far ahead, the others are on their way to the same optimum. If not, the surface is flat or unusual, and its
    maxima may be only a few standard errors apart.
    """
    worst, second_worst = math.inf, math.inf
    for row in range(first, last):
        value = climbs[row, FIRST_VALUE]
        if math.isfinite(value):
            worst, second_worst = min(worst, value), min(second_worst, max(worst, value))
    lead = climbs[first, FIRST_VALUE] - second_worst
    return lead if lead > 0.0 else 0.0


@helper
def _is_outdone(
    records: Array, trial: Array, climbs: Array, row: int, first: int, last: int, floor: float, within: float
) -> bool:
    """A climb that merges with another is given NaN, so that it neither wins nor counts as a rival."""
    hopeless = False
    within = min(within, max(_SAFE_MERGE, (_contrast(climbs, first, last) / _CONTRAST_PER_ERROR) ** 2))
    for other in range(first, last):
        deficit = records[other, 0] - records[row, 0]
        if deficit > 0.0 and distance(records[other], trial[row], trial[other]) < within:
            records[row, 0] = math.nan
            return True
        hopeless |= _rank(records, climbs, other, floor) == AT_OPTIMUM and is_hopeless(climbs[row], deficit)
    return hopeless and within > 0.0


@helper
def _choose(records: Array, climbs: Array, first: int, count: int, floor: float, verdict: Array) -> int:
    winner, top = first, (0.0, -math.inf)
    verdict[HIGHEST], verdict[RIVALS] = -math.inf, 0.0
    for row in range(first, first + count):
        if records[row, 0] > verdict[HIGHEST]:
            verdict[HIGHEST] = records[row, 0]
        rank = _rank(records, climbs, row, floor)
        if rank > top[0] or (rank == top[0] and records[row, 0] > top[1]):
            winner, top = row, (rank, records[row, 0])
    for row in range(first, first + count):
        gap = records[winner, 0] - records[row, 0]
        verdict[RIVALS] += abs(gap) > SAME_OPTIMUM and gap < _CLOSE_RIVAL
    verdict[BEST_GRADE], verdict[BEST_SLOPE] = climbs[winner, GRADE], climbs[winner, SLOPE]
    verdict[CONTRAST] = _contrast(climbs, first, first + count)
    return winner
