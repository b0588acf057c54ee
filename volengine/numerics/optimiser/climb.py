"""One start on its way up. Its progress is a row of floats, with the columns named here."""

import math

from volengine.numerics.optimiser.step import (
    Array,
    copy,
    distance,
    helper,
    promised_gain,
    remaining_slope,
    step_in_box,
)

PASSES, RADIUS, GAIN, LENGTH, SLOW, PACE, SLOPE, GRADE, FIRST_VALUE = range(9)
FORGETTING, MISMATCH, REPEATS, COLUMNS = range(9, 13)  # where the series is cut into `pieces`
# A climb's grade: where it ended.
NO_OPTIMUM, AT_BARRIER, AT_OPTIMUM = range(3)

_SLOPE_TOLERANCE = 2e-3  # twice the gain that the projected gradient may still promise at an optimum
_EXACT_GAIN = 5e-11  # a step that promises less is under 1e-5 standard errors long, and not worth a pass
_SLOW_GAIN = 1e-6  # ridges and asymptotes are left after a few steps that promise less than this
_SLOW_STEPS = 4
LEAST_DAMPING = 0.01
_MOST_PASSES = 200
_PASSES_TO_CATCH_UP = 30
_USUAL_FORGETTING = 0.07  # the share of its state that a recursion loses in a row


@helper
def begin(record: Array, climb: Array, rows: int) -> None:
    record[0] = -math.inf
    climb[PASSES] = climb[SLOW] = climb[PACE] = climb[GRADE] = climb[MISMATCH] = climb[REPEATS] = 0.0
    climb[RADIUS], climb[SLOPE] = 0.15 * math.sqrt(rows), math.inf
    climb[FIRST_VALUE], climb[FORGETTING] = math.nan, _USUAL_FORGETTING


@helper
def is_feasible(record: Array, k: int) -> bool:
    total = 0.0
    for i in range(1 + k + 2 * k * k):
        total += record[i]
    return math.isfinite(total)


@helper
def advance(results: Array, record: Array, x: Array, trial: Array, climb: Array) -> bool:
    """Whether it takes the trial point. The trust region adapts to how well the gain was foreseen."""
    feasible = is_feasible(results, len(x))
    gain = results[0] - record[0] if feasible else -math.inf
    if climb[PASSES] > 0:
        if gain < 0.25 * climb[GAIN]:
            climb[RADIUS] = (0.5 if gain > 0.0 else 0.3) * climb[LENGTH]
        elif gain > 0.6 * climb[GAIN]:
            climb[RADIUS] = max(climb[RADIUS], 2.5 * climb[LENGTH])
        climb[PACE] += 0.2 * (max(gain, 0.0) - climb[PACE])
    else:
        climb[FIRST_VALUE] = results[0] if feasible else math.nan
    climb[PASSES] += 1
    # Near the top a gain is lost in the rounding of the sum, and the step is still a good one.
    if gain > 0.0 or (gain > -1e-9 and climb[GAIN] < 1e-8):
        copy(results, record)
        copy(trial, x)
        return True
    return False


@helper
def propose(
    record: Array, x: Array, box: Array, climb: Array, work: Array, trial: Array, least: float
) -> float:
    """The least damped step that stays within the trust region, and the gain it promises.

    Returns the damping, which is 0 or at least `least`.
    """
    damping = 0.0
    for _ in range(90 if math.isfinite(record[0]) else 0):
        if step_in_box(record, x, box, damping, work, trial):
            climb[LENGTH] = math.sqrt(abs(distance(record, trial, x)))
            climb[GAIN] = promised_gain(record, x, trial)
            if climb[LENGTH] <= climb[RADIUS] and climb[GAIN] >= 0.0:
                climb[SLOW] = climb[SLOW] + 1 if climb[GAIN] < _SLOW_GAIN else 0
                return damping
        damping = max(2.0 * damping, least)
    climb[GAIN] = 0.0
    return 0.0


@helper
def is_over(climb: Array) -> bool:
    return climb[SLOW] > _SLOW_STEPS or climb[PASSES] >= _MOST_PASSES or not climb[GAIN] > _EXACT_GAIN


@helper
def grade(record: Array, x: Array, box: Array, climb: Array, work: Array) -> None:
    climb[SLOPE] = remaining_slope(record, x, box, work)
    if climb[SLOPE] <= _SLOPE_TOLERANCE:
        barrier = record[1 + len(x) + 2 * len(x) ** 2]
        climb[GRADE] = AT_BARRIER if barrier > 0.0 else AT_OPTIMUM


@helper
def is_hopeless(climb: Array, deficit: float) -> bool:
    return climb[PASSES] > 5 and deficit > 0.03 + _PASSES_TO_CATCH_UP * max(climb[PACE], climb[GAIN])
