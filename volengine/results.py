"""A fitted model."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from volengine import display
from volengine.dynamics import simulation
from volengine.dynamics.news_impact import news_impact
from volengine.dynamics.recursion import Dynamics, Filtered
from volengine.dynamics.stationarity import Stationarity, stationarity
from volengine.fitting.covariance import Information, SingularError
from volengine.fitting.optimum import Outcome
from volengine.fitting.prefilter import Prefilter
from volengine.fitting.sample import Sample, as_sample
from volengine.forecasting import forward as forecasting
from volengine.model.process import process_for
from volengine.model.spec import Spec
from volengine.model.variance.base import Shock

_BURN_IN = 1000


class Fit:
    """Made by `fit`, `fit_family` or `filter`. Everything is in the units of the returns that were passed.

    `status` is "converged", "boundary" (a valid optimum with the bounds in `bounds_hit` binding) or "failed".
    """

    def __init__(self, spec: Spec, sample: Sample, outcome: Outcome, prefilter: Prefilter | None) -> None:
        self.spec, self._sample, self._outcome, self._prefilter = spec, sample, outcome, prefilter
        self.model, self.nobs = spec.model, len(sample)
        self.params, self.loglik, self.status = dict(outcome.params), outcome.loglik, outcome.status
        self.bounds_hit = tuple(outcome.bounds_hit.values())
        self.nparams = int(outcome.estimated.sum())
        self.aic = 2 * self.nparams - 2 * self.loglik
        self.bic = math.log(self.nobs) * self.nparams - 2 * self.loglik
        self._last_state = outcome.last_state

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self.spec, self._sample, self._outcome, self._prefilter)

    @cached_property
    def message(self) -> str:
        """Why the fit has its status, and why it has no standard errors if it has none."""
        try:
            self._covariance("robust")
        except SingularError as reason:
            return f"{self._outcome.message} There are no standard errors, because {reason}."
        return self._outcome.message

    # Inference.

    @property
    def _information(self) -> Information:
        return self._outcome.information

    def _covariance(self, kind: str) -> np.ndarray:
        return self._information.covariance(kind, self._outcome.free)

    def std_errors(self, kind: str = "robust") -> dict[str, float]:
        """Of each estimated parameter: "robust" (Bollerslev-Wooldridge), "hessian" or "opg".

        NaN for a parameter on a bound, and for all if the Hessian is singular; `message` says so.
        """
        names = self._outcome.uncertain
        try:
            variances = dict(zip(self.params, self._covariance(kind).diagonal().tolist(), strict=True))
        except SingularError:
            return dict.fromkeys(names, math.nan)
        held, failed = self._outcome.bounds_hit, self.status == "failed"
        return {
            name: math.sqrt(variances[name])
            if variances[name] > 0 and not (failed or name in held)
            else math.nan
            for name in names
        }

    # Series.

    @cached_property
    def _dynamics(self) -> Dynamics:
        return Dynamics(process_for(self.spec), self._outcome.x, self._outcome.constants)

    @cached_property
    def _filtered(self) -> Filtered:
        return self._dynamics.filter(self._sample.columns(self.spec), self._outcome.first_state)

    @property
    def dates(self) -> np.ndarray | None:
        return self._sample.dates

    @cached_property
    def variance(self) -> np.ndarray:
        """The conditional variance of each return, known the period before."""
        return self._dynamics.variance(self._filtered.states[:-1, 0]) * self._dynamics.scale**2

    @cached_property
    def residuals(self) -> np.ndarray:
        return self._filtered.residuals * self._dynamics.scale

    @property
    def standardized_residuals(self) -> np.ndarray:
        return self.residuals / np.sqrt(self.variance)

    @property
    def volatility(self) -> Any:
        """√variance: a pandas Series on the index of the returns if they had one, else an array."""
        if self._sample.index is None:
            return np.sqrt(self.variance)
        import pandas as pd

        return pd.Series(np.sqrt(self.variance), index=self._sample.index, name=self.model)

    def series(self) -> pl.DataFrame:
        """A row per return: its date if known, mean, residual, variance, and whatever else the model implies."""
        return self._table(self._sample, self._filtered)

    def filter(
        self, later: Any, *, dates: Any = None, exog: Any = None, realized: Any = None
    ) -> pl.DataFrame:
        """Like `series`, for returns that follow the sample, with the parameters as they are."""
        sample = as_sample(later, dates, exog, realized)
        return self._table(sample, self._continued(sample))

    def _continued(self, sample: Sample) -> Filtered:
        data = sample.columns(self.spec)
        if self._prefilter and len(sample):
            data[:, 0] = self._prefilter.continued(sample.returns, sample.weekday_dates())
        return self._dynamics.filter(data, self._last_state)

    def _table(self, sample: Sample, filtered: Filtered) -> pl.DataFrame:
        dynamics, levels = self._dynamics, filtered.states[:-1, 0]
        shock = Shock(filtered.residuals, levels, dynamics.model.volatility(dynamics.p, levels))
        variance = shock.volatility.variance * dynamics.scale**2
        columns = {} if sample.dates is None else {"date": sample.dates}
        columns |= {"return": sample.returns, "mean": filtered.mean * dynamics.scale}
        columns |= {
            "residual": shock.e * dynamics.scale,
            "variance": variance,
            "volatility": np.sqrt(variance),
        }
        return pl.DataFrame(columns | dynamics.model.series(dynamics.p, variance, shock), nan_to_null=True)

    # What the model implies.

    @cached_property
    def stationarity(self) -> Stationarity:
        return stationarity(self._dynamics)

    def news_impact(self, shocks: Any = None, variance: float | None = None) -> pl.DataFrame:
        """Tomorrow's `variance` after each `shock`, given today's variance (default: the sample's).

        `volatility_surprise` against `z` is Hentschel's form: tomorrow's σ less its expectation.
        """
        return news_impact(self._dynamics, shocks, variance)

    def forecast(
        self, horizon: int = 1, *, method: str = "auto", paths: int = 16384, seed: int = 0
    ) -> pl.DataFrame:
        """A row per period ahead: its expected variance, their sum so far, and the risk of the return so far.

        `method` is "auto" (exact where possible), "simulation" or "historical" (resampled residuals).
        """
        self._require_feasible()
        return forecasting.forecast(self, horizon, method, paths, seed)

    def simulate(self, n: int, seed: int | None = None) -> np.ndarray:
        """`n` returns drawn from the fitted model, after a burn-in."""
        forecasting.check_count("n", n)
        self._require_feasible()
        draws = simulation.independent_draws(self._dynamics, _BURN_IN + n, seed)
        stretches = self._dynamics.paths(self._outcome.first_state, draws)
        return (
            np.concatenate([paths.returns[:, 0].copy() for paths in stretches])[_BURN_IN:]
            * self._dynamics.scale
        )

    def _require_feasible(self) -> None:
        if not math.isfinite(self.loglik):
            raise ValueError(f"This {self.model} fit has no usable parameters. {self._outcome.message}")

    # Display.

    def plot(self) -> Any:
        """A Matplotlib figure of the returns within ±2σ, and of the news impact curve."""
        return display.plot(self)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)
