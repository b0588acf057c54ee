"""The likelihood of the correlations, given each series' standardised residuals, and the search for its maximum.

Q is a blend of S and a fading average of the news, and the search moves in those terms:

    blend    (a + δg) / (1 − b), the news' share of Q, where δ is `LongRun.falls_weight`
    memory   −ln(1 − b)
    tilt     δg / (a + δg), the share of the news that only joint falls make
    tails    1 / df

Any point in their box gives positive definite matrices.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from volengine.fitting.covariance import Information
from volengine.portfolio.copula import copula_shocks, slope_in_score
from volengine.portfolio.influence import Influence
from volengine.portfolio.recursion import CorrelationProcess, LongRun, log_density

MOST_IN_FULL = 40  # series: with more, the full likelihood is slow and puts a too near 0
_BOX = {"blend": (0.0, 0.9999), "memory": (0.0, 8.0), "tilt": (0.0, 1.0), "tails": (1 / 500, 1 / 2.05)}
_MEANINGS = {
    "blend": ("a = 0: the correlations are constant", "the correlations have no long-run level"),
    "memory": ("b = 0", "b is at its upper bound"),
    "tilt": ("g = 0: joint falls are no different", "a = 0: only joint falls move the correlations"),
    "tails": ("df is at its upper bound: the tails are normal", "df is at its lower bound"),
}
_UNUSED = {"blend": 0.0, "memory": 0.0, "tilt": 0.0, "tails": 0.0}
_COORDINATES = {"constant": (), "dcc": ("blend", "memory"), "asymmetric": ("blend", "memory", "tilt")}
CORRELATIONS = tuple(_COORDINATES)
# Rival maxima differ in their memory, so the best blend is found at each of these first.
_MEMORIES = (0.3, 1.2, 2.0, 2.7, 3.4, 4.1, 4.9, 5.9)
_RIVAL = 5.0  # a peak this far below the highest, in log-likelihood, is still climbed
_STEP = 1e-4


@dataclass(frozen=True)
class CorrelationOptimum:
    params: dict[str, float]
    bounds_hit: tuple[str, ...]
    is_converged: bool
    point: dict[str, float]


class _Sample(NamedTuple):
    long_run: LongRun
    groups: list[tuple[np.ndarray, LongRun]]
    alone: np.ndarray | float  # each period's log density of a copula's shocks, if they were independent


class CorrelationLikelihood:
    """A composite one sums the likelihoods of a chain of pairs, which is faster and less biased for many series.

    For a copula, `shocks` are normal scores, and the likelihood is the copula's own, without the margins'.
    """

    def __init__(
        self,
        shocks: np.ndarray,
        shrinkage: float,
        correlation: str,
        dist: str,
        composite: bool,
        is_copula: bool = False,
    ) -> None:
        self._shocks, self._shrinkage, self._correlation, self._is_copula = (
            shocks,
            shrinkage,
            correlation,
            is_copula,
        )
        self.coordinates = _COORDINATES[correlation] + (("tails",) if dist == "t" else ())
        self._columns = [np.arange(shocks.shape[1])]
        if composite:  # in an order that the data give, so that the order of the columns does not matter
            chain = np.argsort(np.corrcoef(shocks.T).sum(axis=0))
            self._columns = list(np.column_stack([chain[:-1], chain[1:]]))
        self._samples = lru_cache(maxsize=4)(self._make_sample)
        self._densities = lru_cache(maxsize=4)(self._compute_densities)

    def _make_sample(self, df: float | None) -> _Sample:
        shocks = copula_shocks(self._shocks, df)
        long_run = LongRun.of(shocks, self._shrinkage)
        groups = [(np.asfortranarray(shocks[:, group]), long_run.among(group)) for group in self._columns]
        alone = sum(log_density(x * x, 1, df).sum(axis=1) for x, _ in groups) if self._is_copula else 0.0
        return _Sample(long_run, groups, alone)

    def _copula_df(self, df: float | None) -> float | None:
        """Only a copula's shocks depend on it."""
        return df if self._is_copula else None

    def long_run(self, df: float | None) -> LongRun:
        return self._samples(self._copula_df(df)).long_run

    def params_at(self, point: dict[str, float]) -> dict[str, float]:
        params, tails = {}, {"df": 1 / point["tails"]} if "tails" in self.coordinates else {}
        if self._correlation != "constant":
            news = point["blend"] * math.exp(-point["memory"])
            params = {"a": news * (1 - point["tilt"]), "b": -math.expm1(-point["memory"])}
        if self._correlation == "asymmetric":
            params["g"] = news * point["tilt"] / self.long_run(tails.get("df")).falls_weight
        return params | tails

    def by_period(self, params: dict[str, float]) -> np.ndarray:
        """The joint log density of each period's shocks."""
        df = self._copula_df(params.get("df"))
        log_determinant, distance = self._densities(*(params.get(name, 0.0) for name in "abg"), df)
        joint = log_density(distance, len(self._columns[0]), params.get("df")).sum(0) - log_determinant / 2
        return joint - self._samples(df).alone

    def _compute_densities(
        self, a: float, b: float, g: float, df: float | None
    ) -> tuple[np.ndarray, np.ndarray]:
        each = np.array(
            [CorrelationProcess(run, a, b, g).densities(x) for x, run in self._samples(df).groups]
        )
        return each[:, 0].sum(axis=0), each[:, 1]

    def _slopes_in_shocks(self, params: dict[str, float]) -> np.ndarray:
        """Of the whole likelihood, as [period, series]."""
        slopes, df = np.zeros(self._shocks.shape), params.get("df")
        for columns, (x, run) in zip(self._columns, self._samples(self._copula_df(df)).groups, strict=True):
            own = CorrelationProcess(run, *(params.get(name, 0.0) for name in "abg")).slopes(x, df)
            if self._is_copula:
                own += x if df is None else (df + 1) * x / (df - 2 + x * x)
                own *= slope_in_score(self._shocks[:, columns], x, df)
            slopes[:, columns] += own
        return slopes

    def _height(self, point: dict[str, float]) -> float:
        return float(np.nan_to_num(self.by_period(self.params_at(point)).sum(), nan=-1e300))

    def maximum(self) -> CorrelationOptimum:
        point, is_converged = dict(_UNUSED), True
        if "tails" in self.coordinates:
            point = self._best_along("tails", point)
        if self._correlation != "constant":
            ends = [self._climb(start) for start in self._peaks(point)]
            point, is_converged = max(ends, key=lambda end: self._height(end[0]))
            if self._height(point) < self._height(point | {"blend": 0.0}) + 1e-6:
                point, is_converged = point | {"blend": 0.0, "memory": 0.0, "tilt": 0.0}, True
        meanings = [_MEANINGS[name][side] for name, side in self._on_bounds(point).items()]
        hit = meanings[:1] if self._correlation != "constant" and not point["blend"] else meanings
        return CorrelationOptimum(self.params_at(point), tuple(hit), is_converged, point)

    def _on_bounds(self, point: dict[str, float]) -> dict[str, int]:
        sides = ((name, side) for name in self.coordinates for side in (0, 1))
        return {name: side for name, side in sides if abs(point[name] - _BOX[name][side]) < 1e-5}

    def _best_along(self, name: str, point: dict[str, float], within: float = 1e-6) -> dict[str, float]:
        from scipy.optimize import minimize_scalar

        found = minimize_scalar(
            lambda value: -self._height(point | {name: value}), bounds=_BOX[name], options={"xatol": within}
        )
        return point | {name: float(found.x)}

    def _peaks(self, point: dict[str, float]) -> list[dict[str, float]]:
        ridge = [self._best_along("blend", point | {"memory": memory}, 0.04) for memory in _MEMORIES]
        heights = np.array([-np.inf, *map(self._height, ridge), -np.inf])
        is_peak = (heights[1:-1] >= np.maximum(heights[:-2], heights[2:])) & (
            heights[1:-1] > heights.max() - _RIVAL
        )
        return [ridge[i] for i in np.flatnonzero(is_peak)]

    def _climb(self, start: dict[str, float]) -> tuple[dict[str, float], bool]:
        """In units of standard errors, in which the slope says how much height is left to gain."""
        from scipy.optimize import minimize

        names, base = self.coordinates, self._height(start)
        unit = 1 / np.sqrt(np.square(self._scores(start, names)).sum(axis=0) + 1)
        low, high = np.array([_BOX[name] for name in names]).T

        def at(x: np.ndarray) -> dict[str, float]:
            return start | dict(zip(names, np.clip(x * unit, low, high).tolist(), strict=True))

        found = minimize(
            lambda x: base - self._height(at(x)),
            np.array([start[name] for name in names]) / unit,
            method="L-BFGS-B",
            bounds=np.column_stack([low, high]) / unit[:, None],
            options={"eps": 1e-5, "gtol": 2e-4, "ftol": 1e-10},
        )
        slope = np.clip(found.x - found.jac, low / unit, high / unit) - found.x
        return at(found.x), bool(np.abs(slope).max() < 0.02)

    def _scores(self, point: dict[str, float], names: tuple[str, ...]) -> np.ndarray:
        """Each period's slopes, as [period, coordinate]."""
        columns = []
        for name in names:
            low, high = np.clip([point[name] - _STEP, point[name] + _STEP], *_BOX[name])
            below, above = (self.by_period(self.params_at(point | {name: value})) for value in (low, high))
            columns.append((above - below) / (high - low))
        return np.column_stack(columns)

    def covariance(self, point: dict[str, float], kind: str, margins: Sequence[Influence] = ()) -> np.ndarray:
        """Of the parameters, with any coordinate on a bound held there.

        With the `margins`' influences it allows for their being estimated first (Engle and Sheppard 2001): each
        period's score gains what that period moves all scores by, through the margins' estimates.
        """
        names = tuple(name for name in self.coordinates if name not in self._on_bounds(point))
        count = len(self.params_at(point))
        scores = self._scores(point, names) if names else np.empty((0, 0))
        curvature, jacobian = np.empty((len(names), len(names))), np.empty((count, len(names)))
        at_optimum = self._slopes_in_shocks(self.params_at(point)) if margins and names else np.empty(0)
        for i, name in enumerate(names):
            low, high = np.clip([point[name] - _STEP, point[name] + _STEP], *_BOX[name])
            below, above = point | {name: low}, point | {name: high}
            curvature[i] = (self._scores(below, names) - self._scores(above, names)).sum(0) / (high - low)
            moved = np.array([[*self.params_at(each).values()] for each in (below, above)])
            jacobian[:, i] = (moved[1] - moved[0]) / (high - low)
            if margins:
                mixed = (self._slopes_in_shocks(self.params_at(above)) - at_optimum) / (high - point[name])
                for column, margin in zip(mixed.T, margins, strict=True):
                    scores[:, i] += margin.on_estimates @ (column @ margin.shock_slopes)
        information = Information((curvature + curvature.T) / 2, scores.T @ scores, jacobian)
        return information.covariance(kind, np.ones(len(names), bool))
