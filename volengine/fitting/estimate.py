"""A specification with its optimum on one sample: all that a `Fit` knows, as the rest of the engine needs it."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from volengine.dynamics.recursion import Dynamics, Filtered, Slopes
from volengine.fitting.covariance import SingularError
from volengine.fitting.optimum import Optimum
from volengine.fitting.regressors import joint_dynamics
from volengine.fitting.samples.idle import find_halts
from volengine.fitting.samples.prefilter import Prefilter
from volengine.fitting.samples.sample import Sample
from volengine.model.process import process_for
from volengine.model.spec import Spec


@dataclass(frozen=True)
class Estimate:
    spec: Spec
    sample: Sample
    optimum: Optimum
    prefilter: Prefilter | None
    _covariances: dict[str, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    def require_feasible(self) -> None:
        if not math.isfinite(self.optimum.loglik):
            raise ValueError(f"This {self.spec.model} fit has no usable parameters. {self.optimum.message}")

    def covariance(self, kind: str) -> np.ndarray:
        if kind not in self._covariances:
            self._covariances[kind] = self.optimum.information.covariance(kind, self.optimum.free)
        return self._covariances[kind]

    def std_errors(self, kind: str) -> dict[str, float]:
        optimum = self.optimum
        try:
            variances = dict(zip(optimum.params, self.covariance(kind).diagonal().tolist(), strict=True))
        except SingularError:
            return dict.fromkeys(optimum.uncertain, math.nan)
        held, failed = optimum.bounds_hit, optimum.status == "failed"
        return {
            name: math.sqrt(variances[name])
            if variances[name] > 0 and not (failed or name in held)
            else math.nan
            for name in optimum.uncertain
        }

    @cached_property
    def dynamics(self) -> Dynamics:
        optimum, data = self.optimum, self.sample.columns(self.spec)
        return joint_dynamics(process_for(self.spec), optimum.x, optimum.constants, data, optimum.first_state)

    @property
    def first_origin(self) -> np.ndarray:
        return self.dynamics.origin(self.optimum.first_state)

    @property
    def last_origin(self) -> np.ndarray:
        """The search leaves the last state behind, but without any queue, or the floor under a regressor."""
        return (
            self.filtered.origins(-1)[0]
            if self.dynamics.model.delay or self.spec.exog
            else self.optimum.last_state
        )

    @cached_property
    def filtered(self) -> Filtered:
        return self.dynamics.filter(self.sample.columns(self.spec), self.first_origin)

    @cached_property
    def variance(self) -> np.ndarray:
        return self.dynamics.variance(self.filtered.states[:-1, 0]) * self.dynamics.scale**2

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.filtered.residuals * self.dynamics.scale

    @cached_property
    def slopes(self) -> Slopes:
        return self.dynamics.slopes(self.sample.columns(self.spec))

    def shocks(self) -> np.ndarray:
        """The standardised residuals."""
        return self.residuals / np.sqrt(self.variance)

    @cached_property
    def as_given(self) -> tuple[Sample, Filtered]:
        """The sample and its filtered values with a row for each return, traded or not."""
        whole, idle = self.sample.whole, self.sample.idle
        if whole is None or idle is None:
            return self.sample, self.filtered
        return whole, self.filtered.spread(~idle.rows, idle.value / self.dynamics.scale)

    def unseen(self, later: Sample) -> Sample:
        """Without the days that the sample has already: a slice by dates includes both its ends."""
        known = self.sample.whole or self.sample
        if later.dates is None or known.dates is None:
            return later
        seen = int((later.dates <= known.dates[-1]).sum())
        is_overlap = np.array_equal(later.dates[:seen], known.dates[len(known) - seen :]) and (
            self.prefilter is not None
            or np.allclose(later.returns[:seen], known.returns[len(known) - seen :])
        )
        if not is_overlap:
            raise ValueError(
                f"These returns begin on {later.dates[0]}, and the fit's sample runs to {known.dates[-1]}. Pass the "
                "returns that follow it or, for the same parameters on other returns, use volengine.filter"
            )
        return later[seen:]

    def continued(self, later: Sample) -> Filtered:
        """Filters returns that follow the sample. Each state rests on the returns before it, and on no others."""
        idle, dynamics = self.sample.idle, self.dynamics
        unchanged = idle.unchanged if idle else lambda returns: returns == 0
        before = unchanged((self.sample.whole or self.sample).returns)
        skipped, beginnings = find_halts(unchanged(later.returns), bool(idle and idle.is_filled), before)
        data, traded = (
            self.sample.driving(later, dynamics.model.driver_lags).columns(self.spec),
            later[~skipped],
        )
        if self.prefilter and len(traded):
            data[~skipped, 0] = self.prefilter.continued(traded.returns, traded.weekday_dates())
        filtered = dynamics.filter(data[~skipped], self.last_origin)
        if not skipped.any():
            return filtered
        filtered = filtered.spread(~skipped, (idle.value if idle else 0.0) / dynamics.scale)
        for calm in beginnings:
            as_calm = dynamics.filter(data[calm], filtered.origins(calm.start)[0])
            after = slice(calm.start + 1, calm.stop + 1)
            filtered.states[after], filtered.queues[after] = as_calm.states[1:], as_calm.queues[1:]
        return filtered
