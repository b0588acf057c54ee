"""Each pass of the likelihood kernel advances every lane by one trial point.

A problem (one window of data) holds a fixed number of lanes and feeds them its starts in order, so its result
never depends on its neighbours.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from volengine.numerics.caching import compiled, fingerprint
from volengine.numerics.optimiser.climb import (
    AT_OPTIMUM,
    COLUMNS,
    FIRST_VALUE,
    GRADE,
    GAIN,
    LEAST_DAMPING,
    MISMATCH,
    REPEATS,
    SLOPE,
    advance,
    begin,
    grade,
    is_hopeless,
    is_over,
    propose,
)
from volengine.numerics.optimiser.pieces import FIRST_STATE, burn_in, cut, is_too_rough, is_usable, join
from volengine.numerics.optimiser.step import Array, distance, helper

SIDE_BY_SIDE = 4  # climbs of one problem
SAME_OPTIMUM = 0.005
_CLOSE_RIVAL = 6.0
_TRIAL_POINT, _BEST_POINT = 1.0, 2.0  # whose record a climb is computing again, if any
# Climbs may merge from a standard error apart for each so much of contrast between their starts.
_CONTRAST_PER_ERROR = 10.0
_SAFE_MERGE = 0.5  # squared standard errors
# Standardised returns and starts are rounded to steps of 1/GRID. They are then the same to the last bit in any
# unit, so that even a search among many rough maxima takes the same path.
GRID = 2.0**32

# Columns of a problem's verdict: the grade and slope of its best point, how many starts ended a little lower, the
# highest value seen, which may be at no optimum, and the contrast between its starts.
BEST_GRADE, BEST_SLOPE, RIVALS, HIGHEST, CONTRAST, VERDICT_COLUMNS = range(6)


def cached(function: Callable[..., int]) -> Callable[..., int]:
    """Numba's disk cache misses edits to callees in other files, so their fingerprint goes into the name."""
    function.__qualname__ += f"_{fingerprint('numerics/optimiser/*.py')}"
    return compiled(function)


@intrinsic
def call_kernel(typing: Any, address: Any, rows: Any, inputs: Any, data: Any, results: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(signature.args[2:], arguments[2:], strict=True)
        first, second, last = (
            context.make_array(kind)(context, builder, array).data for kind, array in pairs
        )
        values = [ir.IntType(64)(1), arguments[1], first, second, last, last]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, inputs, data, results), generate


@cached
def maximize(
    address: int,
    lanes: int,
    layout: Array,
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
    none is dropped. With a `layout`, the series is cut into `pieces`. Returns the rows that the kernel has run.
    """
    problems, count, k = starts.shape
    width = count if count < 3 else SIDE_BY_SIDE
    slots = 1 if len(layout) else lanes // width
    inputs = np.zeros((k + constants.shape[1], lanes))
    window = np.zeros((rows * data.shape[1], lanes))
    results, burnt = np.zeros((best.shape[1], lanes)), np.zeros((best.shape[1], lanes))
    work, newest = np.zeros((k + 3, k)), np.zeros((1, best.shape[1]))[0]
    # One row for each start of each problem in hand.
    x, trial = np.zeros((slots * count, k)), np.zeros((slots * count, k))
    records, climbs = np.zeros((slots * count, best.shape[1])), np.zeros((slots * count, COLUMNS))
    # Per seat, the row that climbs there; per slot, its problem, starts begun and starts running; per lane, the
    # problem, first row and length of the data that it holds.
    owner, tally, loaded = np.full(slots * width, -1), np.full(3 * slots, 0), np.full(3 * lanes, -1)
    waiting, done = 0, 0

    while True:
        busy = 0
        for slot in range(slots):
            problem, begun, running = tally[3 * slot], tally[3 * slot + 1], tally[3 * slot + 2]
            for _ in range(2):  # if the last starts are all repeats, the next problem begins at once
                if running == 0 and begun == count:
                    row = _choose(records, climbs, slot * count, count, floors[problem], verdicts[problem])
                    _copy(records[row], best[problem])
                    _copy(x[row], best_x[problem])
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
            busy += running
        if busy == 0:
            return done

        pieces, longest = lanes // busy if len(layout) else 1, 0.0
        for row in owner:
            if row >= 0:
                longest = max(longest, burn_in(climbs[row], pieces))
        pieces, stride = cut(rows, pieces, longest)
        burn, lane = rows - pieces * stride, 0
        for seat in range(len(owner)):
            problem = tally[3 * (seat // width)]
            lane = seat if pieces == 1 else lane
            for piece in range(pieces if owner[seat] >= 0 else 0):
                first, length = piece * stride, stride + burn
                if (
                    loaded[3 * lane] != problem
                    or loaded[3 * lane + 1] != first
                    or loaded[3 * lane + 2] < length
                ):
                    load(data, offsets[problem] + first, length, scales[problem], window, lane)
                    loaded[3 * lane], loaded[3 * lane + 1], loaded[3 * lane + 2] = problem, first, length
                for i in range(len(inputs)):
                    inputs[i, lane] = trial[owner[seat], i] if i < k else constants[problem, i - k]
                if piece > 0:  # or a state that never moves would seem to have been forgotten
                    inputs[layout[FIRST_STATE], lane] *= 1.1
                lane += 1
        if pieces > 1:
            call_kernel(address, burn, inputs, window, burnt)  # type: ignore[call-arg]
        call_kernel(address, stride + burn, inputs, window, results)  # type: ignore[call-arg]
        done, lane = done + stride + 2 * burn, 0

        for seat in range(len(owner)):
            row, box = owner[seat], boxes[tally[3 * (seat // width)] % problems]
            if row >= 0:
                lane = seat if pieces == 1 else lane
                mismatch, lane = join(results, burnt, lane, pieces, layout, newest), lane + pieces
                _step(newest, mismatch, burn, records[row], x[row], box, climbs[row], work, trial[row])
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
def _step(
    new: Array,
    mismatch: float,
    burn: int,
    record: Array,
    x: Array,
    box: Array,
    climb: Array,
    work: Array,
    trial: Array,
) -> None:
    """Takes in the trial point's record, and sets the next trial point: the same or the best, if a record is rough."""
    if not is_usable(climb, mismatch, burn):
        climb[REPEATS] = max(climb[REPEATS], _TRIAL_POINT)
        return
    if climb[REPEATS] == _BEST_POINT:
        _copy(new, record)
    if climb[REPEATS] == _BEST_POINT or advance(new, record, x, trial, climb):
        climb[MISMATCH] = mismatch
    propose(record, x, box, climb, work, trial, LEAST_DAMPING)
    climb[REPEATS] = 0.0
    if is_too_rough(climb, is_over(climb)):
        climb[REPEATS], climb[GAIN] = _BEST_POINT, 0.0 if is_over(climb) else climb[GAIN]
        _copy(x, trial)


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
def _copy(source: Array, target: Array) -> None:
    """A slice assignment takes Numba seconds to compile."""
    for i in range(len(source)):
        target[i] = source[i]


@helper
def load(data: Array, offset: int, rows: int, scales: Array, window: Array, lane: int) -> None:
    columns = len(scales)
    for column in range(columns):
        factor = 1.0 / scales[column]
        for row in range(rows):
            value = data[offset + row, column] * factor
            window[row * columns + column, lane] = np.rint(value * GRID) / GRID if column == 0 else value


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
