"""A long series cut into pieces, so that one point can use several lanes.

A recursion forgets where it began. So each piece but the first begins with a burn-in on the last rows of the piece
before, whose sums are then taken off again. The two lanes must leave those rows in the same state, and how far they
differ is the *mismatch*. A climb can bear some while its steps are long, but it ends on a record that has none.
"""

import math

from volengine.numerics.optimiser.climb import (
    FORGETTING,
    GAIN,
    LEAST_DAMPING,
    MISMATCH,
    PASSES,
    REPEATS,
    advance,
    is_feasible,
    is_over,
    propose,
)
from volengine.numerics.optimiser.step import Array, copy, helper

# A layout says where things are: the input that sets the first state and, in a record, the one maximum, which follows
# all the sums, and the two ends of the last state.
FIRST_STATE, MAXIMUM, LAST_STATE, END_OF_STATE = range(4)

_NO_MISMATCH = 1e-11  # it then moves the likelihood about as much as rounding does
_WORTH_CUTTING = 0.85  # of the rows of a whole pass
_SHORTEST_BURN_IN = 64.0
_MISMATCH_PER_GAIN = 0.01
_TRIAL_POINT, _BEST_POINT = 1.0, 2.0  # whose record a climb repeats, if any


@helper
def burn_in(climb: Array, pieces: int) -> float:
    """Newton's next gain is about the square of this one, and the mismatch should be small beside it."""
    wanted = 1e-6 * climb[GAIN] ** 2 if climb[PASSES] > 0 else 1e-3 if pieces < 4 else 0.0
    return max(_SHORTEST_BURN_IN, -1.1 * math.log(min(wanted, 0.05) + 0.2 * _NO_MISMATCH) / climb[FORGETTING])


@helper
def cut(rows: int, pieces: int, burn: float) -> tuple[int, int]:
    """How many pieces to make, and the rows from the beginning of one to that of the next."""
    if (rows - burn) / pieces + 2 * burn < _WORTH_CUTTING * rows:
        return pieces, (rows - int(burn)) // pieces
    return 1, rows


@helper
def join(results: Array, burnt: Array, lane: int, pieces: int, layout: Array, record: Array) -> float:
    """One record from the pieces that begin at this lane, and their largest mismatch."""
    mismatch = 0.0
    for i in range(len(record)):
        record[i] = results[i, lane]
    for piece in range(lane + 1, lane + pieces):
        top = layout[MAXIMUM]
        for i in range(top):
            record[i] += results[i, piece] - burnt[i, piece]
        mismatch = max(mismatch, 1e-16 * abs(burnt[0, piece]))  # a huge sum is not taken off exactly
        record[top] = max(record[top], results[top, piece])
        for i in range(layout[LAST_STATE], layout[END_OF_STATE]):
            gap = abs(burnt[i, piece] - record[i]) / (abs(record[i]) + 0.1)
            mismatch, record[i] = max(mismatch, gap), results[i, piece]
    if pieces > 1 and not math.isfinite(record[0]):
        # Only the first piece is sure to have met no state that the whole series would not.
        return math.inf if math.isfinite(results[0, lane]) else 0.0
    return mismatch


@helper
def step(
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
    """Takes in the trial point's record, and sets the next trial point.

    A record is computed again, with a longer burn-in, if it is too rough for the step to it or the step from it.
    """
    if burn > 0:
        climb[FORGETTING] = -math.log(min(mismatch, 0.9) + 1e-16) / burn
    if not mismatch < (_NO_MISMATCH + _MISMATCH_PER_GAIN * climb[GAIN] if climb[PASSES] > 0 else math.inf):
        climb[FORGETTING] *= 0.8 if math.isfinite(mismatch) else 0.0
        climb[REPEATS] = max(climb[REPEATS], _TRIAL_POINT)
        return
    if climb[REPEATS] == _BEST_POINT:
        copy(new, record)
        record[0] = new[0] if is_feasible(new, len(x)) else -math.inf
    if climb[REPEATS] == _BEST_POINT or advance(new, record, x, trial, climb):
        climb[MISMATCH] = mismatch
    propose(record, x, box, climb, work, trial, LEAST_DAMPING)
    climb[REPEATS], gain = 0.0, 0.0 if is_over(climb) else climb[GAIN]
    if climb[MISMATCH] > _NO_MISMATCH + _MISMATCH_PER_GAIN * gain:
        climb[REPEATS], climb[GAIN] = _BEST_POINT, gain
        copy(x, trial)
