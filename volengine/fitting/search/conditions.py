"""Fits under a condition that is no box.

`stationary=True` holds the persistence at or below 1, and `target=True` sets the long-run variance to the sample's.
"""

from collections.abc import Callable, Iterator

import numpy as np

from volengine.dynamics.recursion import Dynamics
from volengine.dynamics.stationarity import persistence_of, stationarity
from volengine.fitting.regressors import joint_dynamics
from volengine.fitting.search import starts
from volengine.fitting.search.problem import Climbs, Problem
from volengine.fitting.search.solution import Solution, Tie
from volengine.fitting.search.surface import Surface

_MOST_PERSISTENT = 1 - 1e-10  # so that rounding leaves it at or below 1
_SMALL_LOSS = 0.5  # of log-likelihood: so near the free maximum, no other one is looked for
_SMALL_LOSS_WITHOUT_RIVALS = 3.0  # a higher point under the condition would lie on the slope of a rival

Candidate = tuple[Climbs, Tie | None]


def constrained(free: Solution, problem: Problem, nested: list[Solution]) -> Solution:
    """From the solution without the condition, and those of the nested models under it."""
    climbs = free.climbs
    ties: dict[int, Tie] = {}
    inherited = [starts.located(problem, solution.reported())[:, 0] for solution in nested]
    for window in np.flatnonzero(np.isfinite(climbs.values)).tolist():
        single = Problem(problem.process, problem.windows.take(np.array([window])))
        best, tie = _best(
            single, free.climbs.take(np.array([window])), [points[window] for points in inherited]
        )
        climbs = climbs.replaced(np.array([window]), best)
        ties |= {window: tie} if tie else {}
    return Solution(problem, climbs, ties)


def _best(problem: Problem, free: Climbs, inherited: list[np.ndarray]) -> Candidate:
    surface, (low, high) = _surface(problem, _dynamics_at(problem, free)), problem.box[0]
    is_limit = not problem.process.spec.target
    if is_limit and surface.excess(free.x[0]) <= 1e-9 and free.at_optimum[0]:
        return free, None

    found = list(_from(surface, free.x[0], is_limit, inside_first=False))
    is_alone = free.at_optimum[0] and not (is_limit or free.rivals[0] or problem.process.model.multimodal)
    near = free.values[0] - (_SMALL_LOSS_WITHOUT_RIVALS if is_alone else _SMALL_LOSS)
    is_near = any(c.at_optimum[0] and c.values[0] > near for c, _ in found)
    for start in (*inherited, *(() if is_near else starts.opening(problem)[0])):
        found += _from(surface, np.clip(start, low, high), is_limit, inside_first=is_limit)
    if not found:
        free.grade[:], free.slope[:] = 0, np.inf
        return free, None
    best, tie = max(found, key=lambda candidate: (candidate[0].at_optimum[0], candidate[0].values[0]))
    best.highest[:] = best.values
    return best, tie


def _surface(problem: Problem, dynamics_at: Callable[[np.ndarray], Dynamics]) -> Surface:
    process, (low, high) = problem.process, problem.box[0]

    def off_target(x: np.ndarray) -> float:
        dynamics = dynamics_at(x)
        return float(np.log((stationarity(dynamics).long_run_volatility or np.nan) / dynamics.scale))

    def drift(x: np.ndarray) -> float:
        """Zero on the same surface, and far cheaper. It is linear in the intercept, whose bound keeps a long run."""
        return dynamics_at(x).expected_level(1.0) - 1

    weights = [
        i
        for i, q in enumerate(process.parameters)
        if q.lower == 0 and low[i] < high[i] and q.name != "lambda"
    ]
    if process.spec.target:
        intercept = process.names.index(process.model.intercept_name)
        if process.model.linear_in == "variance" and process.carried == 1 and not process.spec.exog:
            return Surface(problem, drift, [intercept, *weights], intercept)
        return Surface(problem, off_target, [intercept, *weights], intercept, in_logs=True)
    return Surface(
        problem, lambda x: persistence_of(dynamics_at(x)) - _MOST_PERSISTENT, weights, in_logs=True
    )


def _from(surface: Surface, start: np.ndarray, is_limit: bool, inside_first: bool) -> Iterator[Candidate]:
    """The maxima that a start leads to: within the condition, or on its edge with the likelihood rising beyond."""
    problem = surface.problem
    if inside_first:
        inside = problem.climb(start[None, None], problem.everyone)
        if surface.excess(inside.x[0]) <= 0:
            yield inside, None
            return
    if on_edge := surface.climb(start):
        yield on_edge
        if is_limit and on_edge[1].price < 0:
            inside = problem.climb(on_edge[0].x[None], problem.everyone)
            if surface.excess(inside.x[0]) <= 0:
                yield inside, None


def _dynamics_at(problem: Problem, free: Climbs) -> Callable[[np.ndarray], Dynamics]:
    windows, constants = problem.windows, {name: float(v[0]) for name, v in problem.constants.items()}
    data = windows.data[windows.offsets[0] :][: windows.rows]
    first_state = problem.field(free.records, "first_state")[0]
    return lambda x: joint_dynamics(problem.process, x, constants, data, first_state)
