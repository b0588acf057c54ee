"""Where to climb from, and how hard to look, so that the best optimum is found at the least cost.

Every fit begins with one pass of starts side by side. If they agree and the model seldom has distant maxima,
that is the answer. Otherwise the search goes on: from the optima of the models it nests, from starts spread
over the whole space, and last from points scattered around the best so far.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from volengine.kernels import FIT_LANES
from volengine.models.base import Guess
from volengine.problem import GRADIENT_TOLERANCE, Climbs, Problem
from volengine.process import Process, process_for
from volengine.spec import Spec
from volengine.windows import Windows

# Exact kinks are approached through ever sharper smooth ones, since Newton's method cannot stand on a kink.
_SHARPENING = (1e-3, 1e-5, 1e-7)

_FIRST_GUESSES = (
    Guess(0.09, 0.89, shift=0.5, tilt=0.5, level_power=1.5, news_power=1.5),
    Guess(0.05, 0.94, shift=0.1, tilt=0.8, level_power=0.0, news_power=1.1),
    Guess(0.14, 0.82, shift=1.2, tilt=0.2, level_power=3.0, news_power=2.0),
    Guess(0.15, 0.65, shift=0.0, tilt=0.4, level_power=1.0, news_power=1.0),
)


@dataclass(frozen=True)
class Effort:
    spread: int  # starts over the whole space
    scatter: int  # starts around the best point, per round
    rounds: int
    merge_smooth: float = 2.0  # squared standard errors within which two climbs count as one
    merge_kinked: float = 0.1


def effort_for(rows: int) -> Effort:
    """Short windows have more local maxima, and cost less to search."""
    return Effort(spread=8, scatter=8, rounds=2) if rows < 2000 else Effort(spread=4, scatter=4, rounds=1)


def _low_discrepancy(count: int, dimensions: int) -> np.ndarray:
    """Points that fill the unit cube evenly (a Kronecker sequence); the same ones every time."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (dimensions + 1))
    return (0.5 + np.outer(np.arange(1, count + 1), root ** -np.arange(1.0, dimensions + 1))) % 1


def guesses(count: int) -> list[Guess]:
    found = list(_FIRST_GUESSES)
    for u in _low_discrepancy(count, 6):
        persistence = 1 - 0.003 * 250 ** u[0]
        news = min(0.015 * 20 ** u[1], 0.9 * persistence)
        shape = (-1.0 + 3.5 * u[2], -0.9 + 1.85 * u[3], max(0.0, 4.6 * u[4] - 0.6), 0.5 + 3 * u[5] ** 1.5)
        found.append(Guess(news, persistence - news, *shape))
    return found[:count]


@lru_cache(maxsize=1024)
def _guessed_points(process: Process, count: int) -> np.ndarray:
    constants = dict.fromkeys(process.constants, 1.0) | {"rho": process.spec.rho or 0.9998}
    points = []
    for guess in guesses(count):
        if process.spec.q == 0:
            guess = guess._replace(news=min(3 * guess.news, 0.8), memory=0.0)
        p = process.locate(process.model.guess(guess), constants)
        points.append([p[name] for name in process.names])
    return np.array(points, dtype=float)


def guessed_starts(problem: Problem, count: int) -> np.ndarray:
    process = problem.process
    starts = np.repeat(_guessed_points(process, count)[None], len(problem.windows), axis=0)
    if "mu" in process.names:
        starts[:, :, 0] = problem.constants["sample_mean"][:, None]
    for i in range(count if process.pinned else 0):
        starts[:, i] = problem.vectors(
            problem.constants | dict(zip(process.names, starts[:, i].T, strict=True))
        )
    return starts


def nested_specs(spec: Spec) -> Iterator[Spec]:
    """The specifications just below this one."""
    for name in process_for(spec).model.nests:
        yield spec.with_model(name)
    if spec.p > 1:
        yield spec.with_model(spec.model, p=spec.p - 1)
    if spec.q > 1:
        yield spec.with_model(spec.model, q=spec.q - 1)


@lru_cache(maxsize=1024)
def _below(spec: Spec) -> tuple[Spec, ...]:
    return tuple(nested_specs(spec))


@dataclass(frozen=True)
class Solution:
    problem: Problem
    climbs: Climbs
    slope: np.ndarray  # see Problem.remaining_slope

    def reported(self) -> dict[str, np.ndarray]:
        values = self.problem.field(self.climbs.records, "reported").T
        return dict(zip(self.problem.kernels.reported, values, strict=True))

    @cached_property
    def loglik(self) -> np.ndarray:
        return self.problem.loglik(self.climbs.records)

    @cached_property
    def on_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self.problem.on_bounds(self.climbs.x)

    @cached_property
    def status(self) -> np.ndarray:
        at_lower, at_upper = self.on_bounds
        held = (at_lower | at_upper).any(axis=1) | (
            self.problem.field(self.climbs.records, "barrier")[:, 0] > 0
        )
        return np.where(self.slope <= GRADIENT_TOLERANCE, np.where(held, "boundary", "converged"), "failed")


class Search:
    """Solves specifications on the same windows, each once. A solution does not depend on which others are asked."""

    def __init__(self, windows: Windows, effort: Effort | None = None) -> None:
        self.windows, self.effort = windows, effort or effort_for(windows.rows)
        self._solved: dict[tuple[Spec, bool], Solution] = {}

    def solve(self, spec: Spec, nested: bool = False) -> Solution:
        """`nested` always starts from the nested optima too, so that the result cannot lie below them."""
        if spec.model != spec.canonical_model:
            spec = replace(spec, model=spec.canonical_model)
        process = process_for(spec)
        nested = nested or process.model.multimodal or process.lags > 1
        if (spec, nested) not in self._solved:
            with np.errstate(all="ignore"):
                self._solved[spec, nested] = self._solve(Problem(process, self.windows), nested)
        return self._solved[spec, nested]

    def _solve(self, problem: Problem, nested: bool) -> Solution:
        process, effort, everyone = problem.process, self.effort, problem.everyone
        starts = self._first_starts(problem, nested)
        best = self._climb(problem, starts, everyone)
        slope = problem.remaining_slope(best)
        doubtful = (best.rivals > 0) | (slope > GRADIENT_TOLERANCE) | process.model.multimodal
        if doubtful.any():
            which = everyone[doubtful]
            wider = guessed_starts(problem, FIT_LANES + effort.spread)[which, FIT_LANES:]
            if not nested and _below(process.spec):
                inner = Search(self.windows.take(which), effort)
                wider = np.concatenate([inner._inherited(Problem(process, inner.windows)), wider], axis=1)
            best = best.improved(which, self._climb(problem, wider, which))
            for round_ in range(effort.rounds if process.model.kinked else 0):
                before = best.values[which]
                best = best.improved(
                    which, self._climb(problem, self._scatter(problem, best, which, round_), which)
                )
                which = which[best.values[which] > before + 1e-3]
                if not len(which):
                    break
            slope = problem.remaining_slope(best)
        return finish(problem, best, slope)

    def _first_starts(self, problem: Problem, nested: bool) -> np.ndarray:
        process = problem.process
        starts = guessed_starts(problem, FIT_LANES)
        if process.spec.initial:
            guessed = process.report(problem.point(starts[:, 0]))
            given = problem.vectors(process.locate(guessed | dict(process.spec.initial), problem.constants))
            starts = np.concatenate([given[:, None], starts], axis=1)
        if nested and _below(process.spec):
            starts = np.concatenate([self._inherited(problem), starts], axis=1)
        return starts

    def _inherited(self, problem: Problem) -> np.ndarray:
        optima = [self.solve(spec, nested=True).reported() for spec in _below(problem.process.spec)]
        return np.stack(
            [problem.vectors(problem.process.locate(o, problem.constants)) for o in optima], axis=1
        )

    def _scatter(self, problem: Problem, best: Climbs, which: np.ndarray, round_: int) -> np.ndarray:
        """Points up to two standard errors or so from the best."""
        outer = np.nan_to_num(problem.field(best.records[which], "outer"), posinf=0.0, neginf=0.0)
        size, count = outer.shape[1], self.effort.scatter
        # The added information keeps the scatter within 0.3 or so where the data say little.
        variances, axes = np.linalg.eigh(outer + 10 * np.eye(size))
        root = np.einsum("wik,wk,wjk->wij", axes, np.maximum(variances, 10) ** -0.5, axes)
        draws = np.random.default_rng(round_).standard_normal((count // 2, size))
        return best.x[which, None] + np.concatenate([draws, -draws]) @ root

    def _climb(self, problem: Problem, starts: np.ndarray, which: np.ndarray) -> Climbs:
        merge_within = self.effort.merge_kinked if problem.process.model.kinked else self.effort.merge_smooth
        return problem.climb(starts, which, merge_within, search_smoothing(problem.process))


def search_smoothing(process: Process) -> float:
    return max(process.smoothing, _SHARPENING[0]) if process.model.kinked else process.smoothing


def finish(problem: Problem, best: Climbs, slope: np.ndarray) -> Solution:
    """Sharpens the kinks to the smoothing that was asked for."""
    wanted = problem.process.smoothing
    if wanted < search_smoothing(problem.process):
        for smoothing in sorted({max(step, wanted) for step in _SHARPENING[1:]}, reverse=True):
            best = problem.climb(best.x[:, None], problem.everyone, smoothing=smoothing)
        slope = problem.remaining_slope(best)
        best = problem.evaluate(best.x)
    return Solution(problem, best, slope)
