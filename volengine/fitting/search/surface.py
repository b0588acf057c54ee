"""The highest likelihood on a surface, such as the parameters whose persistence is 1.

One coordinate is tied to the others so that the point stays on the surface, and the usual climb moves the rest.
The likelihood's derivatives are exact; those of the surface come from differences.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from volengine.fitting.search.problem import Climbs, Problem
from volengine.fitting.search.solution import Tie
from volengine.numerics.optimiser.single import climb_from

_STEP, _ON_SURFACE = 1e-5, 1e-12


@dataclass(frozen=True)
class Surface:
    """Where `excess` is 0, for a problem of one window. A coordinate in `tieable` is tied, `preferred` first."""

    problem: Problem
    excess: Callable[[np.ndarray], float]
    tieable: list[int]
    preferred: int | None = None
    in_logs: bool = False  # the excess is more nearly linear in the logarithm of an intercept

    def climb(self, start: np.ndarray) -> tuple[Climbs, Tie] | None:
        """If the tied coordinate stops the climb by reaching its bound, another takes its place."""
        found, x, left = None, start, list(self.tieable)
        while left and not (found and found[0].at_optimum[0]):
            room = np.minimum(x - self.problem.box[0, 0], self.problem.box[0, 1] - x)
            index = max(left, key=lambda i: (i == self.preferred, room[i]))
            left.remove(index)
            if (landed := self._project(x, index)) is not None:
                found = self._climb(landed, index)
                x = found[0].x[0]
        return found

    def _climb(self, start: np.ndarray, index: int) -> tuple[Climbs, Tie]:
        problem, box, k = self.problem, self.problem.box[0].copy(), len(start)
        box[:, index] = start[index]
        visited: dict[bytes, tuple[Climbs, Tie]] = {}

        def record_at(free: np.ndarray) -> np.ndarray:
            x = self._project(free, index)
            if x is None:
                return np.full(2 + k + 2 * k * k, np.nan)
            there = problem.evaluate(x[None])
            gradient, hessian, outer, barrier = (
                problem.field(there.records, name)[0] for name in ("gradient", "hessian", "outer", "barrier")
            )
            tie = self._tie(x, index, gradient[index])
            visited[free.tobytes()] = there, tie
            matrices = tie.hessian(hessian), tie.basis.T @ outer @ tie.basis
            return np.concatenate([there.values, gradient @ tie.basis, *map(np.ravel, matrices), barrier])

        free, grade, slope = climb_from(start, record_at, box, problem.windows.rows)
        best, tie = visited[free.tobytes()]
        best = replace(best, verdicts=best.verdicts.copy())
        best.grade[:], best.slope[:] = grade, slope
        return best, tie

    def _project(self, x: np.ndarray, index: int) -> np.ndarray | None:
        """Moves one coordinate onto the surface by secants."""
        x, (low, high) = x.copy(), self.problem.box[0, :, index]
        forth, back = (np.log, np.exp) if low > 0 and self.in_logs else (float, float)
        here, excess = forth(x[index]), self.excess(x)
        step = -1e-3
        for _ in range(12):
            if not np.isfinite(excess) or abs(excess) < _ON_SURFACE:
                break
            here += step
            x[index], before = back(here), excess
            excess = self.excess(x)
            step *= excess / np.float64(before - excess)
        return x if abs(excess) < 1e-8 and low <= x[index] <= high else None

    def _tie(self, x: np.ndarray, index: int, pull: float) -> Tie:
        """`pull` is the likelihood's slope in the tied coordinate."""
        k, (low, high) = len(x), self.problem.box[0]
        sizes = _STEP * np.where(low > 0, np.minimum(100 * np.abs(x), 1), 1)
        steps, centre = np.diag(sizes), self.excess(x)
        slopes, bends, above = np.zeros(k), np.zeros((k, k)), np.full(k, centre)
        for i in np.flatnonzero(low < high):
            above[i] = self.excess(x + steps[i])
            # A long-run variance changes ever faster as the persistence nears 1.
            while not abs(above[i] - centre) < 3e-4 and steps[i, i] > 1e-12:
                steps[i] /= 10
                above[i] = self.excess(x + steps[i])
            if not abs(above[i] - centre) < 1e-14:
                below = self.excess(x - steps[i])
                slopes[i], bends[i, i] = (above[i] - below) / 2, above[i] - 2 * centre + below
        for i, j in combinations(np.flatnonzero(slopes), 2):
            bends[i, j] = bends[j, i] = self.excess(x + steps[i] + steps[j]) - above[i] - above[j] + centre
        sizes = steps.diagonal()
        slopes, bends = slopes / sizes, bends / np.outer(sizes, sizes)
        basis = np.eye(k)
        basis[index] -= slopes / slopes[index]
        price = pull / slopes[index]
        return Tie(index, basis, -price * bends, price)
