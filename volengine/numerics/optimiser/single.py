"""The same climb for one start, on a function that Python evaluates."""

from collections.abc import Callable

import numpy as np

from volengine.numerics.optimiser.climb import (
    COLUMNS,
    GRADE,
    LEAST_DAMPING,
    SLOPE,
    advance,
    begin,
    grade,
    is_over,
    propose,
)
from volengine.numerics.optimiser.lanes import cached
from volengine.numerics.optimiser.step import Array


@cached
def _move(
    rows: int, results: Array, record: Array, x: Array, trial: Array, box: Array, climb: Array, work: Array
) -> int:
    if not climb.any():
        begin(record, climb, rows)
    advance(results, record, x, trial, climb)
    propose(record, x, box, climb, work, trial, LEAST_DAMPING)
    if not is_over(climb):
        return 0
    grade(record, x, box, climb, work)
    return 1


def climb_from(
    start: Array, record_at: Callable[[Array], Array], box: Array, rows: int, most_steps: int = 40
) -> tuple[Array, float, float]:
    """The best point, its grade and its remaining slope. `record_at` gives a record as a kernel would."""
    k = len(start)
    x, trial, record = start.copy(), start.copy(), np.zeros(2 + k + 2 * k * k)
    climb, work = np.zeros(COLUMNS), np.zeros((k + 3, k))
    for _ in range(most_steps):
        if _move(rows, record_at(trial), record, x, trial, box, climb, work):
            break
    return x, climb[GRADE], climb[SLOPE]
