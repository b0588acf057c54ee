"""A fitted model."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from volengine import display
from volengine.dynamics.news_impact import news_impact
from volengine.dynamics.recursion import Dynamics, Filtered
from volengine.dynamics.stationarity import Stationarity, stationarity
from volengine.fitting.ahead import forecast_of, simulation_of
from volengine.fitting.covariance import SingularError
from volengine.fitting.estimate import Estimate
from volengine.fitting.optimum import Optimum
from volengine.fitting.samples.inputs import as_sample, with_mean_regressors
from volengine.fitting.samples.prefilter import Prefilter
from volengine.fitting.samples.sample import Sample
from volengine.forking import builds_table
from volengine.model.spec import Spec
from volengine.model.variance.base import Shock
from volengine.numerics.tables import Arrays, as_frame


class Fit:
    """Made by `fit`, `fit_family` or `filter`. Everything is in the units of the returns that were passed.

    `status` is "converged", "boundary" (a valid optimum with the bounds in `bounds_hit` binding) or "failed".

    model, params, loglik, aic, bic, nobs, nparams   the estimates by name, and the usual figures

    Tables are Polars data frames, which `.to_pandas()` converts.
    """

    def __init__(self, spec: Spec, sample: Sample, optimum: Optimum, prefilter: Prefilter | None) -> None:
        self._estimate = Estimate(spec, sample, optimum, prefilter)
        self.spec, self.model, self.nobs = spec, spec.model, len(sample)
        self.params, self.loglik, self.status = dict(optimum.params), optimum.loglik, optimum.status
        self.bounds_hit = tuple(optimum.bounds_hit.values())
        self.nparams = int(optimum.estimated.sum())
        self.aic = 2 * self.nparams - 2 * self.loglik
        self.bic = math.log(self.nobs) * self.nparams - 2 * self.loglik

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self.spec, self._estimate.sample, self._estimate.optimum, self._estimate.prefilter)

    @cached_property
    def message(self) -> str:
        """Why the fit has its status, and why it has no standard errors if it has none."""
        parts, idle = [self._estimate.optimum.message], self._estimate.sample.idle
        try:
            self._estimate.covariance("robust")
        except SingularError as reason:
            parts.append(f"There are no standard errors, because {reason}.")
        return " ".join([*parts, idle.note] if idle else parts)

    def std_errors(self, kind: str = "robust") -> dict[str, float]:
        """Of each estimated parameter: "robust" (Bollerslev-Wooldridge), "hessian" or "opg".

        NaN for a parameter on a bound, and for all if the Hessian is singular; `message` says so.
        """
        return self._estimate.std_errors(kind)

    # Series.

    @property
    def dates(self) -> np.ndarray | None:
        """Of the returns, if they had any."""
        return (self._estimate.sample.whole or self._estimate.sample).dates

    @cached_property
    def variance(self) -> np.ndarray:
        """The conditional variance of each return, known the period before."""
        dynamics, (_, filtered) = self._estimate.dynamics, self._estimate.as_given
        return dynamics.variance(filtered.states[:-1, 0]) * dynamics.scale**2

    @cached_property
    def residuals(self) -> np.ndarray:
        """Each return less its conditional mean."""
        return self._estimate.as_given[1].residuals * self._estimate.dynamics.scale

    @property
    def standardized_residuals(self) -> np.ndarray:
        """Each residual over its volatility."""
        return self.residuals / np.sqrt(self.variance)

    @property
    def volatility(self) -> Any:
        """√variance: a pandas Series on the index of the returns if they had one, else an array."""
        index = self._estimate.as_given[0].index
        if index is None:
            return np.sqrt(self.variance)
        import pandas as pd

        return pd.Series(np.sqrt(self.variance), index=index, name=self.model)

    @builds_table
    def series(self) -> pl.DataFrame:
        """A row per return: its date if known, mean, residual, variance, and whatever else the model implies."""
        return as_frame(series_of(self._estimate.dynamics, *self._estimate.as_given))

    @builds_table
    def filter(
        self,
        later: Any,
        *,
        dates: Any = None,
        exog: Any = None,
        realized: Any = None,
        mean_exog: Any = None,
        driver: Any = None,
    ) -> pl.DataFrame:
        """Like `series`, for returns that follow the sample, with the parameters as they are.

        Dated returns may begin within the sample; those days are left out.
        """
        sample = with_mean_regressors(
            as_sample(later, dates, exog, realized, driver=driver), later, dates, mean_exog
        )
        sample = self._estimate.unseen(sample)
        return as_frame(series_of(self._estimate.dynamics, sample, self._estimate.continued(sample)))

    # What the model implies.

    @cached_property
    def stationarity(self) -> Stationarity:
        """`persistence`, `half_life`, `long_run_volatility`, `covariance_stationary` and `strictly_stationary`.

        A figure that does not exist is None, and `note` says why.
        """
        return stationarity(self._estimate.dynamics)

    @property
    def variance_ratio(self) -> float | None:
        """The share of the variation in log variance that a long-run part accounts for, if the model has one."""
        series = series_of(self._estimate.dynamics, self._estimate.sample, self._estimate.filtered)
        if "long_run_variance" not in series or not (series["long_run_variance"] > 0).all():
            return None
        return float(np.log(series["long_run_variance"]).var() / np.log(series["variance"]).var())

    @builds_table
    def news_impact(self, shocks: Any = None, variance: float | None = None) -> pl.DataFrame:
        """Tomorrow's `variance` after each `shock`, given today's variance (default: the sample's).

        `volatility_surprise` against `z` is Hentschel's form: tomorrow's σ less its expectation.
        """
        return pl.DataFrame(news_impact(self._estimate.dynamics, shocks, variance))

    @builds_table
    def forecast(
        self,
        horizon: int = 1,
        *,
        method: str = "auto",
        paths: int = 16384,
        seed: int | np.random.Generator = 0,
        levels: Sequence[float] | None = None,
        exog: Any = None,
        mean_exog: Any = None,
    ) -> pl.DataFrame:
        """A row per period ahead: its expected variance, their sum so far, and the risk of the return so far.

        The columns are `variance`, `cumulative_variance`, `return_variance`, and `var_` and `es_` at each level, as in
        `var_1pct`. A fit that is explosive or failed gives a RuntimeWarning.

        method     "auto" (exact where possible), "simulation" or "historical" (resampled residuals)
        levels     the chances of a loss beyond the VaR, in place of 0.01, 0.025 and 0.05
        exog       regressors' values on the periods ahead, by name; each moves the variance of the period after it
        mean_exog  the same for regressors of the mean, which otherwise stand at their sample means
        """
        return forecast_of(self._estimate, horizon, method, paths, seed, levels, exog, mean_exog)

    def simulate(
        self,
        n: int,
        seed: int | np.random.Generator | None = None,
        *,
        paths: int | None = None,
        start: str = "stationary",
    ) -> np.ndarray:
        """`n` returns drawn from the fitted model; with `paths`, a row of them for each path.

        `start` is "stationary", after a burn-in, or "end", on from the sample's last period.
        """
        returns = simulation_of(self._estimate, n, 1 if paths is None else paths, start, seed)
        return returns[0] if paths is None else returns

    # Display.

    def plot(self) -> Any:
        """A Matplotlib figure of the returns within ±2σ, and of the news impact curve."""
        return display.plot(self._estimate, self.news_impact())

    def __repr__(self) -> str:
        return display.as_text(self._estimate, self._summary())

    def _repr_html_(self) -> str:
        return display.as_html(self._estimate, self._summary())

    def _summary(self) -> list[str]:
        lines = [f"{self.spec}, {self.nobs:,} returns: {self.status}", self.message]
        if not math.isfinite(self.loglik):
            return lines
        lines.append(f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}")
        state = self.stationarity
        figures = {
            "persistence": state.persistence,
            "half-life": state.half_life,
            "long-run volatility": state.long_run_volatility,
        }
        known = ", ".join(f"{name} {value:.4g}" for name, value in figures.items() if value is not None)
        return [*lines, "; ".join(part for part in (known, state.note) if part)]


def estimate_of(fit: Fit) -> Estimate:
    """What lies behind a fit, for the engine's own modules."""
    return fit._estimate


def series_of(dynamics: Dynamics, sample: Sample, filtered: Filtered) -> Arrays:
    """The columns of `Fit.series`."""
    levels = filtered.states[:-1, 0]
    shock = Shock(filtered.residuals, levels, dynamics.model.volatility(dynamics.p, levels))
    variance = shock.volatility.variance * dynamics.scale**2
    columns = {} if sample.dates is None else {"date": sample.dates}
    columns |= {"return": sample.returns, "mean": filtered.mean * dynamics.scale}
    columns |= {"residual": shock.e * dynamics.scale, "variance": variance, "volatility": np.sqrt(variance)}
    return columns | dynamics.model.series(dynamics.p, list(filtered.states[:-1].T), shock)
