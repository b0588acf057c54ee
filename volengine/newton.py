"""The compiled optimiser: Newton's method in a box, with a trust region, many starts side by side.

Each pass of the likelihood kernel advances every lane by one trial point. A problem (one window of data)
holds a fixed number of lanes and feeds them its starts in order, so its result never depends on its
neighbours. Distances are measured with the outer product of the scores, that is, in standard errors.

Everything jitted stays in this file, because Numba's disk cache misses edits to callees elsewhere.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

Array = np.ndarray

_EXACT_GAIN = 2e-12  # a step that promises less is not worth a pass; it leaves about six correct digits
_SLOW_GAIN = 1e-6  # ridges and asymptotes are left after a few steps that promise less than this
_SLOW_STEPS = 4
_MAX_PASSES = 150
_SAME_OPTIMUM = 0.005

# Columns of the table that tracks each lane's climb.
_PASSES, _RADIUS, _GAIN, _LENGTH, _SLOW = range(5)

_jit = njit(cache=True, nogil=True, error_model="numpy")
_helper = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)  # type: ignore[call-overload]


@intrinsic
def _call_kernel(typing: Any, address: Any, rows: Any, inputs: Any, data: Any, results: Any) -> Any:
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


@_helper
def _distance(record: Array, first: Array, second: Array) -> float:
    """Squared, in the metric of the record's outer product."""
    k = len(first)
    total = 0.0
    for i in range(k):
        for j in range(k):
            total += (first[i] - second[i]) * record[1 + k + (k + i) * k + j] * (first[j] - second[j])
    return total


@_helper
def _solve(record: Array, damping: float, work: Array) -> bool:
    """The damped Newton point for the free coordinates, given the moves of the held ones."""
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
                else:
                    # The ridge keeps parameters in place that the data say nothing about.
                    entry += (1e-11 + 1e-7 * damping) * outer + 1e-18 + 1e-9 * damping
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


@_helper
def _step_in_box(record: Array, x: Array, box: Array, damping: float, work: Array, trial: Array) -> bool:
    """Follows the Newton direction; at each bound it meets, holds that coordinate and solves again."""
    k = len(x)
    held, move, target = k, k + 1, k + 2
    for i in range(k):
        pushed_out = (x[i] <= box[0, i] and record[1 + i] <= 0) or (x[i] >= box[1, i] and record[1 + i] >= 0)
        work[held, i] = 1.0 if pushed_out else 0.0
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
                trial[i] = (
                    box[side, i] if i == blocker else min(max(x[i] + work[move, i], box[0, i]), box[1, i])
                )
        if blocker < 0:
            return True
        work[held, blocker] = 1.0


@_helper
def _propose(record: Array, x: Array, box: Array, climb: Array, work: Array, trial: Array) -> None:
    """The least damped step that stays within the trust region, and the gain it promises."""
    k = len(x)
    damping, definite = 0.0, True
    climb[_GAIN] = 0.0
    for _ in range(90):
        solved = _step_in_box(record, x, box, damping, work, trial)
        length = math.sqrt(abs(_distance(record, trial, x))) if solved else math.inf
        # Damping that only just makes the Hessian definite gives a wild step, so it is raised once more.
        if solved and definite and length <= climb[_RADIUS]:
            climb[_LENGTH] = length
            for i in range(k):
                slope = record[1 + i]
                for j in range(k):
                    slope += 0.5 * record[1 + k + i * k + j] * (trial[j] - x[j])
                climb[_GAIN] += slope * (trial[i] - x[i])
            return
        definite = solved
        damping = max(2.0 * damping, 0.01)


@_helper
def _advance(results: Array, record: Array, x: Array, trial: Array, climb: Array) -> None:
    """Takes or refuses the trial point, and adapts the trust region to how well its gain was foreseen."""
    k = len(x)
    total = 0.0
    for i in range(1 + k + 2 * k * k):
        total += results[i]
    gain = results[0] - record[0] if math.isfinite(total) else -math.inf
    if climb[_PASSES] > 0:
        if gain < 0.25 * climb[_GAIN]:
            climb[_RADIUS] = (0.5 if gain > 0.0 else 0.3) * climb[_LENGTH]
        elif gain > 0.6 * climb[_GAIN]:
            climb[_RADIUS] = max(climb[_RADIUS], 2.5 * climb[_LENGTH])
    climb[_PASSES] += 1
    # Near the top a gain is lost in the rounding of the sum, and the step is still a good one.
    if gain > 0.0 or (gain > -1e-9 and climb[_GAIN] < 1e-8):
        for i in range(len(record)):
            record[i] = results[i]
        for i in range(k):
            x[i] = trial[i]


@_helper
def _finished(record: Array, climb: Array) -> bool:
    climb[_SLOW] = climb[_SLOW] + 1 if climb[_GAIN] < _SLOW_GAIN else 0
    stalled = climb[_SLOW] > _SLOW_STEPS or climb[_PASSES] >= _MAX_PASSES
    return stalled or not climb[_GAIN] > _EXACT_GAIN or not math.isfinite(record[0])


@_jit
def maximize(
    address: int,
    lanes: int,
    data: Array,
    offsets: Array,
    rows: int,
    scales: Array,
    constants: Array,
    starts: Array,
    boxes: Array,
    merge_within: float,
    best_x: Array,
    best: Array,
    rivals: Array,
) -> int:
    """Climbs from starts[problem, start] on data[offset : offset + rows] / scales[problem].

    Fills in the best point, its record from the kernel (value, gradient, Hessian, outer product and more) and
    how many starts ended at a lower optimum. A climb is dropped once it heads to within `merge_within` of a
    better one. Returns the number of passes.
    """
    problems, count, k = starts.shape
    width = count if count < 3 else lanes
    slots = lanes // width
    inputs = np.zeros((k + constants.shape[1], lanes))
    window = np.zeros((rows * data.shape[1], lanes))
    results = np.zeros((best.shape[1], lanes))
    work = np.zeros((k + 3, k))
    # One row for each start of each problem in hand.
    x, trial = np.zeros((slots * count, k)), np.zeros((slots * count, k))
    records, climbs = np.zeros((slots * count, best.shape[1])), np.zeros((slots * count, 5))
    # Per lane, the row it works on; per slot, its problem, starts begun and starts running.
    owner, tally = np.full(lanes, -1), np.full(3 * slots, 0)
    waiting, passes = 0, 0

    while True:
        busy = False
        for slot in range(slots):
            problem, begun, running = tally[3 * slot], tally[3 * slot + 1], tally[3 * slot + 2]
            if running == 0 and begun == count:
                _choose(records, x, slot * count, count, problem, best_x, best, rivals)
                begun = 0
            if begun == 0 and waiting < problems:
                problem, waiting = waiting, waiting + 1
                _load(data, offsets[problem], scales[problem], window, slot * width, width)
            elif begun == 0:
                problem = -1
            for lane in range(slot * width, (slot + 1) * width):
                if owner[lane] < 0 and problem >= 0 and begun < count:
                    row = owner[lane] = slot * count + begun
                    for i in range(k):
                        inside = min(
                            max(starts[problem, begun, i], boxes[problem, 0, i]), boxes[problem, 1, i]
                        )
                        x[row, i] = trial[row, i] = inside
                    for i in range(constants.shape[1]):
                        inputs[k + i, lane] = constants[problem, i]
                    records[row, 0] = -math.inf
                    climbs[row, _PASSES] = climbs[row, _SLOW] = 0.0
                    climbs[row, _RADIUS] = 0.25 * math.sqrt(rows)
                    begun, running = begun + 1, running + 1
                if owner[lane] >= 0:
                    busy = True
                    for i in range(k):
                        inputs[i, lane] = trial[owner[lane], i]
            tally[3 * slot], tally[3 * slot + 1], tally[3 * slot + 2] = problem, begun, running
        if not busy:
            return passes

        _call_kernel(address, rows, inputs, window, results)  # type: ignore[call-arg]
        passes += 1
        for lane in range(lanes):
            row = owner[lane]
            if row >= 0:
                _advance(results[:, lane], records[row], x[row], trial[row], climbs[row])
                if math.isfinite(records[row, 0]):
                    _propose(
                        records[row], x[row], boxes[tally[3 * (lane // width)]], climbs[row], work, trial[row]
                    )
        for lane in range(lanes):
            row, slot = owner[lane], lane // width
            if row < 0:
                continue
            done = _finished(records[row], climbs[row])
            for other in range(slot * count, slot * count + tally[3 * slot + 1]):
                ahead = records[other, 0] > records[row, 0] and not done
                if ahead and _distance(records[other], trial[row], trial[other]) < merge_within:
                    records[row, 0], done = math.nan, True
            if done:
                owner[lane] = -1
                tally[3 * slot + 2] -= 1


@_helper
def _load(data: Array, offset: int, scales: Array, window: Array, first_lane: int, width: int) -> None:
    columns = len(scales)
    for column in range(columns):
        for row in range(len(window) // columns):
            value = data[offset + row, column] / scales[column]
            for lane in range(first_lane, first_lane + width):
                window[row * columns + column, lane] = value


@_helper
def _choose(
    records: Array, x: Array, first: int, count: int, problem: int, best_x: Array, best: Array, rivals: Array
) -> None:
    """Merged climbs hold NaN, and so neither win nor count as rivals."""
    winner, top = first, -math.inf
    for row in range(first, first + count):
        if records[row, 0] > top:
            winner, top = row, records[row, 0]
    rivals[problem] = 0
    for row in range(first, first + count):
        if records[row, 0] < top - _SAME_OPTIMUM:
            rivals[problem] += 1
    for i in range(best.shape[1]):
        best[problem, i] = records[winner, i]
    for i in range(x.shape[1]):
        best_x[problem, i] = x[winner, i]
