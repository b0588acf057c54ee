"""Where the search of one problem ended, for each of its windows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from volengine.fitting.search.problem import Climbs, Problem
from volengine.model.parameters import first_lag_alias
from volengine.model.process import Process

_STATUSES = np.array(["failed", "converged", "boundary"])
_SPIKY_BELOW, _WIDE_SMOOTHING = 1.25, 0.03
# The mean square of the standardised residuals should be near 1. Under very heavy tails it is as low as a half.
_LEAST_SHOCK_VARIANCE, _MOST_SHOCK_VARIANCE = 0.25, 4.0
_RUNAWAY_WEIGHT = 10.0  # in search coordinates, where it is near GARCH's α
_COLLAPSED_BELOW = 1e-7  # of the sample variance


@dataclass(frozen=True)
class Tie:
    """A coordinate that follows from the others, because the estimates must meet a condition."""

    index: int
    basis: np.ndarray  # how all the coordinates move with each free one
    bend: np.ndarray  # what the curvature of the condition adds to the Hessian
    price: float  # the gain in log-likelihood per unit by which the condition is relaxed

    def hessian(self, untied: np.ndarray) -> np.ndarray:
        return self.basis.T @ (untied + self.bend) @ self.basis


@dataclass(frozen=True)
class Solution:
    problem: Problem
    climbs: Climbs
    ties: Mapping[int, Tie] = field(default_factory=dict)  # by window, where a condition binds

    def reported(self) -> dict[str, np.ndarray]:
        values = self.problem.field(self.climbs.records, "reported").T
        return dict(zip(self.problem.kernels.reported, values, strict=True))

    @cached_property
    def loglik(self) -> np.ndarray:
        return self.problem.loglik(self.climbs.records)

    def held_in(self, larger: Process) -> np.ndarray:
        """[window, coordinate] of a larger model: those that must stay put for it to remain this one."""
        names = self.problem.process.names
        lacking = [name for name in larger.names if not {name, first_lag_alias(name)} & set(names)]
        if "nu" in lacking:
            lacking.append("lambda")  # to which ν was tied
        held = np.tile(np.isin(larger.names, lacking), (len(self.climbs.x), 1))
        for index, name in enumerate(names):
            if name in larger.names:
                held[:, larger.names.index(name)] |= self.climbs.held[:, index]
        return held

    @property
    def news_power(self) -> float | np.ndarray:
        model = self.problem.process.model
        with np.errstate(all="ignore"):
            return model.news_power(model.derive(self.problem.point(self.climbs.x)))

    @cached_property
    def inference_records(self) -> np.ndarray:
        """The records that standard errors rest on.

        An observation that falls within the rounding of a kink adds a spike to the Hessian. Spikes average to
        zero, but optima settle on them, which would make errors far too small. They are left out where the
        news enters as |z|, and spread out where its power is near or below 1.
        """
        problem, model, x = self.problem, self.problem.process.model, self.climbs.x
        if not model.kinked or problem.process.spec.smoothing is not None:
            return self.climbs.records
        power = self.news_power
        if np.all(power > _SPIKY_BELOW):
            return self.climbs.records
        smoothing = np.where(
            power == 1, 0.0, np.where(power > _SPIKY_BELOW, model.smoothing, _WIDE_SMOOTHING)
        )
        records = problem.evaluate(x, smoothing).records
        return np.where(np.isfinite(records[:, :1]), records, self.climbs.records)

    @cached_property
    def on_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self.problem.on_bounds(self.climbs.x)

    @cached_property
    def flaws(self) -> dict[str, np.ndarray]:
        """The ways in which an optimum can be degenerate, and the windows in which it is."""
        problem, spec = self.problem, self.problem.process.spec
        if (spec.fixed or spec.bounds) and not problem.estimates_the_level:
            return {}
        squares, capped, precision = (
            problem.field(self.climbs.records, name)[:, 0]
            for name in ("squares", "capped_squares", "most_precise")
        )
        rows, weights = (
            problem.windows.rows,
            [name.startswith(("alpha", "gamma")) for name in problem.process.names],
        )
        return {
            "its variance is many times that of the residuals": squares < _LEAST_SHOCK_VARIANCE * rows,
            "its variance is a fraction of that of the residuals": capped > _MOST_SHOCK_VARIANCE * rows,
            "the weight of a shock has run away": (self.climbs.x[:, weights] > _RUNAWAY_WEIGHT).any(axis=1),
            "its variance collapses to nothing in some periods": precision * _COLLAPSED_BELOW > 1,
        }

    @cached_property
    def status(self) -> np.ndarray:
        at_lower, at_upper = self.on_bounds
        at_barrier = self.problem.field(self.climbs.records, "barrier")[:, 0] > 0
        held = (at_lower | at_upper | self.climbs.held).any(axis=1) | at_barrier
        held[list(self.ties)] |= not self.problem.process.spec.target
        is_valid = self.climbs.at_optimum
        for is_flawed in self.flaws.values():
            is_valid = is_valid & ~is_flawed
        return _STATUSES[is_valid * (1 + held)]
