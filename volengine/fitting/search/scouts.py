"""The search of a model with many maxima: rough climbs from many starts, and the ends that deserve an exact one."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from volengine.fitting.search import starts
from volengine.fitting.search.problem import Problem
from volengine.numerics.optimiser.lanes import SAME_OPTIMUM
from volengine.numerics.optimiser.scouting import ANYWHERE

_MOST_PER_LEAST = 5  # how many times as many starts rival maxima can call for
_FOR_NARROW_MAXIMA = 3  # times as many starts
_STARTS_A_TURN = 200
_FIRST_NEARBY = 10  # by when the opening starts have found an optimum to look around
_MERGE_WITHIN = 0.1  # squared standard errors
_CLOSE = 0.3  # of log-likelihood: an end further below the best will not overtake it
_MOST_OPTIMA = 12
_LOWEST_OPTIMUM = 6.0  # how far below the best a few weeks of data can lift one from

# The guesses, which optimum each start is around, and the offsets of those that are around one.
Plan = tuple[starts.Guesses, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Ends:
    """Where the rough climbs ended, as [window, climb], the highest first."""

    x: np.ndarray
    heights: np.ndarray

    def best(self, count: int) -> np.ndarray:
        """The highest is repeated in place of any that is not close to it."""
        is_close = self.heights[:, :count] > self.heights[:, :1] - _CLOSE
        return np.where(is_close[:, :, None], self.x[:, :count], self.x[:, :1])

    def lower(self, count: int) -> np.ndarray:
        """Ever further down the list, since its top may all be on one ridge."""
        return self.x[:, np.minimum(np.geomspace(4, 48, count).astype(int), self.x.shape[1] - 1)]

    def rivals(self) -> np.ndarray:
        """How many ends of each window are a little below its best."""
        gaps = self.heights[:, :1] - self.heights
        return ((gaps > _CLOSE) & (gaps < _LOWEST_OPTIMUM)).sum(axis=1)

    def local_optima(self) -> np.ndarray:
        """The first window's highest ends, one for each height."""
        heights = self.heights[0][self.heights[0] > self.heights[0, 0] - _LOWEST_OPTIMUM]
        return self.x[0, np.flatnonzero(np.diff(heights, prepend=np.inf) < -SAME_OPTIMUM)[:_MOST_OPTIMA]]


def scouted(problem: Problem, opening: np.ndarray, least: int, smoothing: float) -> Ends:
    """After the opening starts, new ones over the whole space take turns with ones around the highest optima."""
    is_narrow = problem.process.model.has_narrow_maxima
    least = max(least * (_FOR_NARROW_MAXIMA if is_narrow else 1), opening.shape[1])
    plan = _plan(_MOST_PER_LEAST * least, is_narrow, len(problem.process.names))
    return _planned(problem, opening, plan, least, smoothing)


def scouted_again(problem: Problem, opening: np.ndarray, turn: int, smoothing: float) -> Ends:
    """Each turn has starts of its own, and climbs them all."""
    plan = _plan(_STARTS_A_TURN, True, len(problem.process.names), turn)
    return _planned(problem, opening, plan, opening.shape[1] + _STARTS_A_TURN, smoothing)


def _planned(problem: Problem, opening: np.ndarray, plan: Plan, least: int, smoothing: float) -> Ends:
    guesses, around, offsets = plan
    later = np.empty((len(opening), len(around), opening.shape[2]))
    later[:, around == ANYWHERE], later[:, around != ANYWHERE] = starts.placed(problem, guesses), offsets
    around = np.concatenate([np.full(opening.shape[1], ANYWHERE), around])
    return _ends(problem, np.concatenate([opening, later], axis=1), around, least, smoothing)


def revisited(problem: Problem, points: np.ndarray, smoothing: float) -> Ends:
    """From these points and no others."""
    return _ends(problem, points, np.full(points.shape[1], ANYWHERE), points.shape[1], smoothing)


def _ends(problem: Problem, points: np.ndarray, around: np.ndarray, least: int, smoothing: float) -> Ends:
    x, heights = problem.scout(points, around, least, _MERGE_WITHIN, smoothing)
    order = problem.everyone[:, None], np.argsort(-heights, axis=1, kind="stable")
    # Starts that were never climbed, and climbs that merged, give way to the best.
    return Ends(np.where(np.isfinite(heights[order])[:, :, None], x[order], x[order][:, :1]), heights[order])


@lru_cache(maxsize=256)
def _plan(count: int, is_narrow: bool, size: int, turn: int = 0) -> Plan:
    turns = np.arange(count)
    nearby = (turns % (4 if is_narrow and not turn else 2) == 1) & (turns >= _FIRST_NEARBY)
    around, drawn = np.full(count, ANYWHERE), int(nearby.sum())
    around[nearby] = np.resize([0, 1, 0, 2], drawn)
    radii = np.resize([1.0, 2.5, 0.5], drawn)[:, None]
    offsets = radii * np.random.default_rng(turn).standard_normal((drawn, size))
    return starts.far_and_wide(count - drawn, is_narrow, (2 + turn) * count if turn else 0), around, offsets
