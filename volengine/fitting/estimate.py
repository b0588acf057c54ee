"""A specification with its optimum on one sample: all that a `Fit` knows, as the rest of the engine needs it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volengine.dynamics.recursion import Dynamics, Filtered
from volengine.fitting.covariance import SingularError
from volengine.fitting.optimum import Optimum
from volengine.fitting.prefilter import Prefilter
from volengine.fitting.sample import Sample
from volengine.model.process import process_for
from volengine.model.spec import Spec


@dataclass(frozen=True)
class Estimate:
    spec: Spec
    sample: Sample
    optimum: Optimum
    prefilter: Prefilter | None

    def require_feasible(self) -> None:
        if not math.isfinite(self.optimum.loglik):
            raise ValueError(f"This {self.spec.model} fit has no usable parameters. {self.optimum.message}")

    def covariance(self, kind: str) -> np.ndarray:
        return self.optimum.information.covariance(kind, self.optimum.free)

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
        return Dynamics(process_for(self.spec), self.optimum.x, self.optimum.constants)

    @property
    def first_origin(self) -> np.ndarray:
        return self.dynamics.origin(self.optimum.first_state)

    @property
    def last_origin(self) -> np.ndarray:
        """The search leaves the last state behind, but not what waits in a queue."""
        return self.filtered.origins(-1)[0] if self.dynamics.model.delay else self.optimum.last_state

    @cached_property
    def filtered(self) -> Filtered:
        return self.dynamics.filter(self.sample.columns(self.spec), self.first_origin)

    @cached_property
    def variance(self) -> np.ndarray:
        return self.dynamics.variance(self.filtered.states[:-1, 0]) * self.dynamics.scale**2

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.filtered.residuals * self.dynamics.scale

    def shocks(self) -> np.ndarray:
        """The standardised residuals."""
        return self.residuals / np.sqrt(self.variance)

    def continued(self, later: Sample) -> Filtered:
        """Filters returns that follow the sample."""
        data = later.columns(self.spec)
        if self.prefilter and len(later):
            data[:, 0] = self.prefilter.continued(later.returns, later.weekday_dates())
        return self.dynamics.filter(data, self.last_origin)
