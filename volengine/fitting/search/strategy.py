"""How hard to look, so that the best optimum is found at the least cost.

Every fit begins with a few starts side by side, from short memory to long. If they agree, the likelihood is not
flat, no one return dominates the sample, and the model seldom has distant maxima, that is the answer. Otherwise the
search goes on from the optima of the models it nests, from extreme starts, and then in rounds: from new starts over
the whole space and from points around the best so far, for as long as rival maxima turn up.

A model that often has distant maxima needs far more starts, so it scouts: see `scouts`. On a short window, one
with narrow maxima takes a second look. A search of nearly the same data may be given the local optima that it
found, and then climbs from those in place of new starts: a warm start.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from volengine.fitting.samples.windows import Windows
from volengine.fitting.search import starts
from volengine.fitting.search.conditions import constrained
from volengine.fitting.search.problem import Climbs, Problem
from volengine.fitting.search.scouts import Ends, revisited, scouted, scouted_again
from volengine.fitting.search.solution import Solution
from volengine.model.process import Process, process_for
from volengine.model.spec import Spec
from volengine.numerics.optimiser.lanes import CONTRAST, SAME_OPTIMUM, SIDE_BY_SIDE

# Exact kinks are approached through ever sharper smooth ones, since Newton's method cannot stand on a kink.
_SHARPENING = (1e-3, 1e-5, 1e-7)
# Smoothing differs between the rows of the family, which can put a larger model a hair below one it nests.
_FLOOR_SLACK = 0.002
_TO_KEEP_OPTIMA = 2  # times as many scouts, since many later fits rest on what they find
_FLAT_BELOW = 4.0  # the contrast in log-likelihood between the opening starts
# A second look: the rival ends that call for one, the ends that a turn hands on, and the idle turns that end it.
_MANY_RIVALS, _ENDS_KEPT, _IDLE_TURNS = 8, 12, 2

LocalOptima = dict[Spec, np.ndarray]  # [optimum, coordinate], the highest first


@dataclass(frozen=True)
class Effort:
    spread: int  # new starts over the whole space, per round
    scatter: int  # starts around the best point, per round
    patience: int  # rounds without a gain before the search ends
    eager: bool = False  # go on even when no rival turns up
    scouts: int = 0  # the fewest rough climbs for a model with many maxima, besides the opening starts
    second_look: int = 0  # the most turns of further scouts, for a model with narrow maxima


def effort_for(rows: int) -> Effort:
    """Short windows have more local maxima, and cost less to search."""
    if rows >= 4000:
        return Effort(spread=0, scatter=7, patience=1, scouts=10)
    patience = 3 if rows < 1200 else 2 if rows < 3000 else 1
    scouts, turns = (48, 6) if rows < 1000 else (16, 0)
    return Effort(spread=9, scatter=6, patience=patience, scouts=scouts, second_look=turns)


@lru_cache(maxsize=1024)
def nested_specs(spec: Spec) -> tuple[Spec, ...]:
    """The specifications just below this one."""
    below = [spec.with_model(name) for name in process_for(spec).model.nests]
    if spec.p > 1:
        below.append(spec.with_model(spec.model, p=spec.p - 1))
    if spec.q > 1:
        below.append(spec.with_model(spec.model, q=spec.q - 1))
    return tuple(below)


@lru_cache(maxsize=1024)
def _canonical(spec: Spec) -> Spec:
    return replace(spec, model=spec.canonical_model)


class Search:
    """Solves specifications on the same windows, each once. A solution does not depend on which others are asked."""

    def __init__(
        self, windows: Windows, effort: Effort | None = None, local_optima: LocalOptima | None = None
    ) -> None:
        """`local_optima` gains those of each specification that it lacks. It is for a search of one window."""
        self.windows, self.effort, self._optima = windows, effort or effort_for(windows.rows), local_optima
        self._solved: dict[tuple[Process, bool], Solution] = {}
        self._ends: dict[Process, Ends] = {}  # of each full search by scouts
        self._first_looks: dict[Process, Solution] = {}

    def solve(self, spec: Spec, nested: bool = False) -> Solution:
        """`nested` always starts from the nested optima too, so that the result cannot lie below them."""
        process = process_for(_canonical(spec))
        nested = nested or process.model.multimodal or max(spec.p, spec.q) > 1
        if (process, nested) not in self._solved:
            problem = Problem(process, self.windows)
            with np.errstate(all="ignore"):
                self._solved[process, nested] = self._solution(problem, nested)
        return self._solved[process, nested]

    def choose(self, spec: Spec, nested: bool = False) -> tuple[Spec, Solution]:
        """For one window, with any option that is "auto" settled. The alternatives have equally many parameters."""
        solved = [(each, self.solve(each, nested)) for each in spec.alternatives(self.windows.rows)]
        if len(solved) == 1:
            return solved[0]
        return max(solved, key=lambda pair: (pair[1].status[0] != "failed", pair[1].loglik[0]))

    def _solution(self, problem: Problem, nested: bool) -> Solution:
        process, spec = problem.process, problem.process.spec
        if not (spec.stationary or spec.target):
            best = self._search(problem, nested)
            if self.effort.second_look and process.model.has_narrow_maxima and process in self._ends:
                self._first_looks[process] = _sharpened(problem, best)
                best = self._second_look(problem, best)
            return _sharpened(problem, best)
        below = [self.solve(smaller, nested) for smaller in nested_specs(spec) if nested]
        return constrained(self.solve(replace(spec, stationary=False, target=False), nested), problem, below)

    def resume(self, spec: Spec, earlier: dict[str, np.ndarray], contested: np.ndarray) -> Solution:
        """Climbs from the estimates of an earlier window, one for each of these.

        Where rival maxima `contested` that window, the estimates move far, or one return dominates, there is a
        full search too.
        """
        problem = Problem(process_for(_canonical(spec)), self.windows, in_pieces=False)
        with np.errstate(all="ignore"):
            start = starts.located(problem, earlier)
            best = _sharpened(problem, self._climb(problem, start, problem.everyone)).climbs
            moved = best.x - start[:, 0]
            far = np.einsum("wi,wij,wj->w", moved, problem.field(best.records, "outer"), moved) > 9
        which = np.flatnonzero(
            contested | far | _has_cusps(problem, best) | problem.dominated() | ~best.at_optimum
        )
        if len(which):
            best = best.improved(which, Search(self.windows.take(which), self.effort).solve(spec).climbs)
        return Solution(problem, best)

    def _search(self, problem: Problem, nested: bool) -> Climbs:
        process, points = problem.process, starts.opening(problem)
        if process.spec.initial:
            guessed = process.report(problem.point(points[:, 0]))
            points = np.concatenate(
                [starts.located(problem, guessed | dict(process.spec.initial)), points], 1
            )
        if nested and nested_specs(process.spec):
            points = np.concatenate([self._inherited(problem, first_looks=True), points], axis=1)
        if process.model.multimodal:
            best = self._scouted(problem, points)
        else:
            best = self._climb(problem, points, problem.everyone)
        which = self._in_doubt(problem, best).nonzero()[0]
        if not len(which):
            return best
        if problem.may_cut[which].any():
            # Among rival maxima the rough first steps on pieces can decide the outcome, so those are taken again.
            problem.may_cut[which] = False
            if not process.model.multimodal:
                best = best.replaced(which, self._climb(problem, points[which], which))
        if not nested and nested_specs(process.spec):
            inner = Search(self.windows.take(which), self.effort)
            inner_problem = Problem(process, inner.windows)
            inherited = inner._inherited(inner_problem)
            problem.floors[which] = inner_problem.floors
            best = best.improved(which, self._climb(problem, inherited, which), problem.floors)
        if not (process.model.multimodal and process.model.nests):
            extremes = self._climb(problem, starts.extreme(problem)[which], which, careful=True)
            best = self._unhurried(problem, best.improved(which, extremes, problem.floors))
        best = self._rounds(problem, best, which)
        return best if best.at_optimum[which].all() else self._restricted(problem, best)

    def _scouted(self, problem: Problem, opening: np.ndarray) -> Climbs:
        spec, smoothing = problem.process.spec, _search_smoothing(problem.process)
        if self._optima and spec in self._optima:
            ends = revisited(problem, self._optima[spec][None], smoothing)
        else:
            least = self.effort.scouts * (1 if self._optima is None else _TO_KEEP_OPTIMA)
            ends = self._ends[problem.process] = scouted(problem, opening, least, smoothing)
        best = self._climb(problem, ends.best(SIDE_BY_SIDE), problem.everyone, careful=True)
        # The highest ends may be on a ridge without a maximum, or owe their height to rounding.
        which = np.flatnonzero(
            ~best.at_optimum | (best.values < np.maximum(problem.floors, ends.heights[:, 0] - 0.1))
        )
        if len(which):
            others = np.concatenate([opening, ends.lower(2 * SIDE_BY_SIDE)], axis=1)[which]
            best = best.improved(which, self._climb(problem, others, which), problem.floors)
        if self._optima is not None and spec not in self._optima:
            self._optima[spec] = np.concatenate([best.x, ends.local_optima()])
        return best

    def _second_look(self, problem: Problem, best: Climbs) -> Climbs:
        """Where rivals abound, scouts go out again from the highest ends and from new starts, while they gain.

        The first look owes nothing to this one, even in a larger model, so more turns can never lower a result.
        """
        process, ends = problem.process, self._ends[problem.process]
        inherited, tops = self._inherited(problem), ends.x[:, :_ENDS_KEPT].copy()
        patience = _IDLE_TURNS * ((ends.rivals() >= _MANY_RIVALS) | (best.values < problem.floors))
        for turn in range(1, self.effort.second_look + 1):
            which, before = np.flatnonzero(patience), best.values
            if not len(which):
                break
            problem.floors[:] = np.maximum(problem.floors, np.where(best.at_optimum, before, -np.inf))
            opening = np.concatenate([best.x[:, None], inherited, tops], axis=1)[which]
            part = Problem(process, self.windows.take(which))
            tops[which] = scouted_again(part, opening, turn, _search_smoothing(process)).x[:, :_ENDS_KEPT]
            points = np.concatenate([tops[:, : 2 * SIDE_BY_SIDE], inherited], axis=1)[which]
            best = best.improved(which, self._climb(problem, points, which, careful=True), problem.floors)
            patience = np.where(best.values > before + 0.02, _IDLE_TURNS, np.maximum(patience - 1, 0))
        if self._optima is not None:
            self._optima[process.spec] = np.concatenate([best.x, self._optima[process.spec]])
        return self._restricted(problem, best)

    def _unhurried(self, problem: Problem, best: Climbs) -> Climbs:
        """Where one return is most of the variance, a climb may crawl for long and still win: none is dropped."""
        which = np.flatnonzero(problem.dominated(share=0.5))
        if not len(which):
            return best
        found = problem.climb(
            starts.guessed(problem, 8)[which], which, 0.0, _search_smoothing(problem.process)
        )
        return best.improved(which, found, problem.floors)

    def _restricted(self, problem: Problem, best: Climbs) -> Climbs:
        """Where every way up leads onto a ridge without a maximum, the best nested optimum is the answer."""
        process, which = problem.process, np.flatnonzero(~best.at_optimum & np.isfinite(problem.floors))
        inner = Search(self.windows.take(which), self.effort)
        for spec in nested_specs(process.spec) if len(which) else ():
            smaller = inner.solve(spec, nested=True)
            start = starts.located(Problem(process, inner.windows), smaller.reported())
            same = problem.climb(start, which, smoothing=_search_smoothing(process), box=start.repeat(2, 1))
            # The point was checked as an optimum of the smaller model.
            same.grade[:], same.slope[:] = smaller.climbs.grade, smaller.climbs.slope
            best = best.improved(which, replace(same, held=smaller.held_in(process)), problem.floors)
        return best

    def _inherited(self, problem: Problem, first_looks: bool = False) -> np.ndarray:
        """The nested optima as starts. They also set the problem's floors."""
        below = [self.solve(spec, nested=True) for spec in nested_specs(problem.process.spec)]
        if first_looks:
            below = [self._first_looks.get(solution.problem.process, solution) for solution in below]
        if not problem.process.spec.fixed and not problem.process.spec.bounds:
            problem.floors[:] = np.max([s.climbs.values for s in below], axis=0) - _FLOOR_SLACK
        return np.concatenate([starts.located(problem, solution.reported()) for solution in below], axis=1)

    def _climb(
        self, problem: Problem, points: np.ndarray, which: np.ndarray, careful: bool = False
    ) -> Climbs:
        merge_within = 0.1 if careful or self.effort.eager else _merge_distance(problem)
        return problem.climb(points, which, merge_within, _search_smoothing(problem.process))

    def _in_doubt(self, problem: Problem, best: Climbs) -> np.ndarray:
        if problem.process.model.multimodal:
            return ~best.at_optimum | problem.dominated(share=0.5) | self.effort.eager
        rough = (best.verdicts[:, CONTRAST] < _FLAT_BELOW) | problem.dominated()
        return (best.rivals > 0) | ~best.at_optimum | rough | _has_cusps(problem, best) | self.effort.eager

    def _rounds(self, problem: Problem, best: Climbs, which: np.ndarray) -> Climbs:
        effort = self.effort
        patience = np.full(len(which), effort.patience)
        for seed in range(3 * effort.patience + 1):
            if not len(which):
                break
            before = best.take(which)
            fresh = starts.further(problem, effort.spread, seed)[which]
            nearby = starts.scattered(problem, before, effort.scatter, seed)
            found = self._climb(problem, np.concatenate([before.x[:, None], fresh, nearby], axis=1), which)
            best = best.improved(which, found, problem.floors)
            gained = np.abs(best.values[which] - before.values) > SAME_OPTIMUM
            patience = np.where(gained, effort.patience, patience - 1)
            goes_on = (patience > 0) & (gained | (found.rivals > 0) | ~found.at_optimum | effort.eager)
            which, patience = which[goes_on], patience[goes_on]
        return best


def _has_cusps(problem: Problem, best: Climbs) -> np.ndarray | bool:
    """Below a power of 1, every shock puts a cusp into the likelihood."""
    return problem.process.model.kinked and Solution(problem, best).news_power < 1


def _search_smoothing(process: Process) -> float:
    return max(process.smoothing, _SHARPENING[0]) if process.model.kinked else process.smoothing


def _merge_distance(problem: Problem) -> float:
    """The most squared standard errors within which two climbs count as one. On a flat surface it is far less."""
    model, rows = problem.process.model, problem.windows.rows
    if model.kinked:
        return 0.1 if model.multimodal else (rows / 700) ** 2
    return 2.0 if model.multimodal else 0.3 * rows


def _sharpened(problem: Problem, best: Climbs) -> Solution:
    """With the kinks at the smoothing that was asked for."""
    wanted = problem.process.smoothing
    if wanted < _search_smoothing(problem.process):
        for smoothing in sorted({max(step, wanted) for step in _SHARPENING[1:]}, reverse=True):
            best = problem.climb(best.x[:, None], problem.everyone, smoothing=smoothing)
        best = replace(best, records=problem.evaluate(best.x).records)
    return Solution(problem, best)
