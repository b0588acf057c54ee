"""The recursion of dynamic conditional correlation (Engle 2002), with the asymmetry of Cappiello, Engle and Sheppard.

    Q′ = (1 − a − b)S − gN + a·zz′ + g·nn′ + bQ

z holds a period's standardised residuals and n their negative parts. S is the long-run correlation and N the mean of
nn′. The correlation matrix R is Q scaled to a unit diagonal.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volengine.numerics.caching import compiled

_PERIODS_AT_ONCE = 64  # their matrices are factorised side by side, in the processor's lanes


@dataclass(frozen=True)
class LongRun:
    """S and N."""

    correlation: np.ndarray
    falls: np.ndarray

    @classmethod
    def of(cls, shocks: np.ndarray, shrinkage: float) -> "LongRun":
        """Each matrix is moved by `shrinkage` towards one in which all pairs are alike."""
        falls = np.minimum(shocks, 0)
        sample = np.corrcoef(shocks.T), falls.T @ falls / len(falls)
        return cls(*((1 - shrinkage) * matrix + shrinkage * _all_alike(matrix) for matrix in sample))

    def among(self, columns: np.ndarray) -> "LongRun":
        return LongRun(self.correlation[np.ix_(columns, columns)], self.falls[np.ix_(columns, columns)])

    @cached_property
    def falls_weight(self) -> float:
        """Every Q is positive definite if a + b + g times this is below 1."""
        root = np.linalg.inv(np.linalg.cholesky(self.correlation))
        return float(np.linalg.eigvalsh(root @ self.falls @ root.T)[-1])


def _all_alike(matrix: np.ndarray) -> np.ndarray:
    is_pair = ~np.eye(len(matrix), dtype=bool)
    return np.where(
        is_pair, min(matrix[is_pair].mean(), 0.9 * matrix.diagonal().mean()), matrix.diagonal().mean()
    )


def best_shrinkage(shocks: np.ndarray) -> float:
    """The sampling variance of the correlations over their spread (Ledoit and Wolf; Schäfer and Strimmer)."""
    unit = (shocks - shocks.mean(axis=0)) / shocks.std(axis=0)
    correlation, squares = unit.T @ unit / len(unit), unit * unit
    noise = (squares.T @ squares / len(unit) - correlation**2) / len(unit)
    spread = np.square(correlation - _all_alike(correlation)).sum()
    return float(np.clip((noise.sum() - noise.trace()) / max(spread, 1e-300), 0, 1))


def as_correlation(matrices: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    return matrices / (scale[..., :, None] * scale[..., None, :])


def log_density(distance: np.ndarray, size: int, df: float | None) -> np.ndarray:
    """Of `size` uncorrelated shocks of unit variance whose squares sum to `distance`: normal, or else Student's t."""
    if df is None:
        return -(distance + size * math.log(2 * math.pi)) / 2
    constant = math.lgamma((df + size) / 2) - math.lgamma(df / 2) - size / 2 * math.log(math.pi * (df - 2))
    return constant - (df + size) / 2 * np.log1p(distance / (df - 2))


@dataclass(frozen=True)
class CorrelationProcess:
    long_run: LongRun
    a: float
    b: float
    g: float

    @property
    def _terms(self) -> tuple[np.ndarray, float, float, float]:
        intercept = (1 - self.a - self.b) * self.long_run.correlation - self.g * self.long_run.falls
        return intercept, float(self.a), float(self.b), float(self.g)

    def densities(self, shocks: np.ndarray) -> np.ndarray:
        """What a density needs of each period: ln|R| in the first row, and z′R⁻¹z in the second."""
        return _factorised(np.ascontiguousarray(shocks.T), self.long_run.correlation, *self._terms)

    def states(
        self, shocks: np.ndarray, start: np.ndarray | None = None, last: int | None = None
    ) -> np.ndarray:
        """Q before each period and after the final one, or only the `last` so many of those."""
        start = self.long_run.correlation if start is None else start
        kept = min(last or len(shocks) + 1, len(shocks) + 1)
        return _filtered(np.ascontiguousarray(shocks), start, kept, *self._terms)

    def slopes(self, shocks: np.ndarray, df: float | None) -> np.ndarray:
        """Of the whole log-likelihood in each shock, through its own density and through every later Q."""
        states, size = self.states(shocks)[:-1], shocks.shape[1]
        inverses, root = np.linalg.inv(states), np.sqrt(np.diagonal(states, axis1=1, axis2=2))
        solved = np.einsum("tij,tj->ti", inverses, shocks * root)
        distance = (solved * shocks * root).sum(axis=1, keepdims=True)
        pull = solved * (-0.5 if df is None else -(df + size) / (2 * (df - 2 + distance)))
        in_state = -0.5 * inverses - pull[:, :, None] * solved[:, None, :]
        np.einsum("tii->ti", in_state)[:] += 0.5 / root**2 + pull * shocks / root
        _add_later(in_state.reshape(len(states), -1), float(self.b))
        slopes, later, falls = 2 * pull * root, in_state[1:], np.minimum(shocks[:-1], 0)
        slopes[:-1] += 2 * self.a * np.einsum("tij,tj->ti", later, shocks[:-1])
        slopes[:-1] += 2 * self.g * (falls < 0) * np.einsum("tij,tj->ti", later, falls)
        return slopes

    def expected(self, state: np.ndarray, horizon: int) -> np.ndarray:
        """R on each period ahead. It returns to S at the rate that Q does (Engle and Sheppard 2001)."""
        left = ((self.a + self.b + self.g / 2) ** np.arange(horizon))[:, None, None]
        return left * as_correlation(state) + (1 - left) * self.long_run.correlation

    def correlated(self, draws: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Turns uncorrelated draws, as [path, period, series], into shocks that follow on from `state`."""
        return _correlated(draws, state, *self._terms)


@compiled
def _step(q: np.ndarray, z: np.ndarray, intercept: np.ndarray, a: float, b: float, g: float) -> None:
    for i in range(len(z)):
        for j in range(len(z)):
            news = a * (z[i] * z[j]) + g * (min(z[i], 0.0) * min(z[j], 0.0))
            q[i, j] = intercept[i, j] + news + b * q[i, j]


@compiled
def _add_later(rows: np.ndarray, decay: float) -> None:
    for t in range(len(rows) - 2, -1, -1):
        for i in range(rows.shape[1]):
            rows[t, i] += decay * rows[t + 1, i]


@compiled
def _filtered(
    shocks: np.ndarray, start: np.ndarray, kept: int, intercept: np.ndarray, a: float, b: float, g: float
) -> np.ndarray:
    q, states = start.copy(), np.empty((kept, len(start), len(start)))
    for t in range(len(shocks) + 1):
        row = t - (len(shocks) + 1 - kept)
        for i in range(len(q) if row >= 0 else 0):
            for j in range(len(q)):
                states[row, i, j] = q[i, j]
        if t < len(shocks):
            _step(q, shocks[t], intercept, a, b, g)
    return states


@compiled
def _correlated(
    draws: np.ndarray, start: np.ndarray, intercept: np.ndarray, a: float, b: float, g: float
) -> np.ndarray:
    shocks, root = np.zeros(draws.shape), np.zeros(start.shape)
    for path in range(len(draws)):
        q = start.copy()
        for t in range(draws.shape[1]):
            for i in range(len(q)):
                for j in range(i + 1):
                    entry = q[i, j]
                    for k in range(j):
                        entry -= root[i, k] * root[j, k]
                    root[i, j] = entry / root[j, j] if j < i else math.sqrt(entry)
                    shocks[path, t, i] += root[i, j] * draws[path, t, j]
                shocks[path, t, i] /= math.sqrt(q[i, i])
            _step(q, shocks[path, t], intercept, a, b, g)
    return shocks


@compiled
def _factorised(
    shocks: np.ndarray, start: np.ndarray, intercept: np.ndarray, a: float, b: float, g: float
) -> np.ndarray:
    """`shocks` is [series, period]. Q itself is factorised, with z scaled to match, so R is never formed."""
    size, periods = shocks.shape
    q, result = start.copy(), np.zeros((2, periods))
    # The last row holds z, which the factorisation turns into uncorrelated shocks.
    root, inverse = np.ones((size + 1, size, _PERIODS_AT_ONCE)), np.ones((size, _PERIODS_AT_ONCE))
    entry, diagonal = np.ones(_PERIODS_AT_ONCE), np.ones((size, _PERIODS_AT_ONCE))
    for first in range(0, periods, _PERIODS_AT_ONCE):
        count = min(_PERIODS_AT_ONCE, periods - first)
        for i in range(size):
            for j in range(i + 1):
                one, other, value = shocks[i, first:], shocks[j, first:], q[i, j]
                for t in range(count):
                    entry[t] = (
                        intercept[i, j]
                        + a * (one[t] * other[t])
                        + g * (min(one[t], 0.0) * min(other[t], 0.0))
                    )
                for t in range(count):
                    root[i, j, t], value = value, entry[t] + b * value
                q[i, j] = value
            for t in range(count):
                diagonal[i, t] = root[i, i, t]
                root[size, i, t] = shocks[i, first + t] * math.sqrt(diagonal[i, t])
        for i in range(size + 1):
            for j in range(min(i + 1, size)):
                _eliminate(root[i], root[j], j, count, entry)
                for t in range(count if j == i else 0):
                    inverse[i, t] = 1 / math.sqrt(entry[t])
                    result[0, first + t] += math.log(entry[t] / diagonal[i, t])
                for t in range(count):
                    root[i, j, t] = entry[t] * inverse[j, t]
        for j in range(size):
            for t in range(count):
                result[1, first + t] += root[size, j, t] ** 2
    return result


@compiled
def _eliminate(row: np.ndarray, above: np.ndarray, j: int, count: int, entry: np.ndarray) -> None:
    """The row's j-th entry, less what the columns before it explain. Four at a time spare most of the stores."""
    for t in range(count):
        entry[t] = row[j, t]
    for k in range(0, j - 3, 4):
        for t in range(count):
            near = row[k, t] * above[k, t] + row[k + 1, t] * above[k + 1, t]
            entry[t] -= near + (row[k + 2, t] * above[k + 2, t] + row[k + 3, t] * above[k + 3, t])
    for k in range(j - j % 4, j):
        for t in range(count):
            entry[t] -= row[k, t] * above[k, t]
