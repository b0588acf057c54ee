"""Correlations that move: a variance model for each series, and then one model of how their shocks go together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from volengine.dynamics.paths import Draws, simulated_returns, stretches
from volengine.fitting.ahead import burn_in_of
from volengine.fitting.covariance import KINDS, SingularError
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.fitting.samples.tables import as_table
from volengine.forking import builds_table
from volengine.numerics.checks import check_count
from volengine.portfolio.constancy import constant_correlation_row
from volengine.portfolio.copula import COPULAS, copula_shocks, margin_shocks, normal_scores
from volengine.portfolio.influence import influence_of
from volengine.portfolio.likelihood import CORRELATIONS, MOST_IN_FULL, CorrelationLikelihood
from volengine.portfolio.recursion import (
    CorrelationProcess,
    LongRun,
    as_correlation,
    best_shrinkage,
    log_density,
)
from volengine.results import Fit, estimate_of
from volengine.univariate import fit

_SINGULAR_BELOW = 1e-8


def fit_dcc(
    returns: Any,
    model: str = "garch",
    *,
    correlation: str = "dcc",
    dist: str = "normal",
    composite: bool | None = None,
    shrinkage: float | None = None,
    dates: Any = None,
    copula: str | None = None,
    **options: Any,
) -> "DCCFit":
    """Fits `model` to each column of a table, matrix or mapping of returns, and then their correlations.

    correlation  "constant", "dcc", or "asymmetric", in which joint falls raise correlations more than joint rises
    dist         "normal" or "t", both of each series and of all together; with a copula, any for each series
    copula       "normal" or "t": how the series go together, whatever their own distribution
    composite    use the likelihood of pairs of series in place of the full one; the default with over 40 series
    shrinkage    from 0 to 1, how far long-run correlations move towards their mean; estimated with over 40 series

    Other options are those of `fit`, and apply to every series. Series may begin and end apart, but must share their
    dates in between: carry each price over its holidays first.
    """
    if correlation not in CORRELATIONS:
        raise ValueError(f"Unknown correlation {correlation!r}. Choose from: {', '.join(CORRELATIONS)}")
    if copula not in (None, *COPULAS):
        raise ValueError(f"Unknown copula {copula!r}. Choose from: {', '.join(COPULAS)}")
    if not copula and dist not in COPULAS:
        raise ValueError(
            f"fit_dcc takes dist='normal' or dist='t', not {dist!r}, unless you give copula='t' or 'normal'"
        )
    if shrinkage is not None and not (isinstance(shrinkage, Real) and 0 <= shrinkage <= 1):
        raise ValueError(f"shrinkage must be a number from 0 to 1, not {shrinkage!r}")
    columns, dates = as_table(returns, dates)
    if len(columns) < 2:
        raise ValueError("fit_dcc needs at least two columns of returns. For one series, use fit")
    margins = {
        name: _margin(name, r, model, dist=dist, dates=dates, **options) for name, r in columns.items()
    }
    shocks = np.column_stack([margin.standardized_residuals for margin in margins.values()])
    is_many = len(margins) > MOST_IN_FULL
    if shrinkage is None:
        shrinkage = best_shrinkage(shocks) if is_many else 0.0
    return DCCFit(
        margins, shocks, correlation, dist, is_many if composite is None else composite, shrinkage, copula
    )


def _margin(name: str, returns: np.ndarray, model: str, **options: Any) -> Fit:
    try:
        margin = fit(returns, model, **options)
    except UnusableDataError as refusal:
        raise UnusableDataError(f"Column {name!r}: {refusal}") from None
    if not math.isfinite(margin.loglik):
        raise UnusableDataError(f"Column {name!r} could not be fitted. {margin.message}")
    return margin


@dataclass(frozen=True)
class Comovement:
    """For each period, what was known the period before, as [period, series, series] in the order of `names`."""

    names: tuple[str, ...]
    dates: np.ndarray | None
    correlations: np.ndarray
    volatilities: np.ndarray  # [period, series]

    @property
    def covariances(self) -> np.ndarray:
        return self.correlations * self.volatilities[:, :, None] * self.volatilities[:, None, :]


class DCCFit:
    """Made by `fit_dcc`. `params` are those of the correlations, and `margins` holds each series' own `Fit`.

    `loglik` is of all the returns, and `correlation_loglik` is what it gains over the margins' on their own. Both are
    the full likelihood's, even where a composite one gave the estimates. With a copula, correlations are the copula's.

    names, nobs, nparams, aic, bic, status, message, bounds_hit   as for a `Fit`
    long_run_correlation, standardized_residuals                  S and z
    """

    copula: str | None = None  # a fit that was pickled without one

    def __init__(
        self,
        margins: Mapping[str, Fit],
        shocks: np.ndarray,
        correlation: str,
        dist: str,
        composite: bool,
        shrinkage: float,
        copula: str | None = None,
    ) -> None:
        self.margins, self.names, self.nobs = dict(margins), tuple(margins), len(shocks)
        self.correlation, self.dist, self.composite, self.shrinkage = correlation, dist, composite, shrinkage
        self.standardized_residuals, self.copula = shocks, copula
        self._check_distinct(LongRun.of(self._scores, shrinkage).correlation)
        likelihood = self._likelihood(composite)
        optimum = likelihood.maximum()
        self.params, self.bounds_hit, self._point = optimum.params, optimum.bounds_hit, optimum.point
        long_run = likelihood.long_run(self.params.get("df"))
        self.long_run_correlation = long_run.correlation
        self._process = CorrelationProcess(long_run, *(self.params.get(name, 0.0) for name in "abg"))

        alone = sum(
            log_density(z * z, 1, m.params.get("df")).sum()
            for z, m in zip(shocks.T, margins.values(), strict=True)
            if not copula
        )
        full = self._likelihood(False) if composite else likelihood
        self.correlation_loglik = float(full.by_period(self.params).sum() - alone)
        self.loglik = self.correlation_loglik + sum(margin.loglik for margin in margins.values())
        pairs = math.comb(len(margins), 2)
        self.nparams = len(self.params) + pairs + sum(margin.nparams for margin in margins.values())
        self.aic = 2 * self.nparams - 2 * self.loglik
        self.bic = math.log(self.nobs) * self.nparams - 2 * self.loglik

        faults = [f"The fit of {name!r} failed." for name, m in margins.items() if m.status == "failed"]
        if not optimum.is_converged:
            faults.append("The search for the correlations ended short of a maximum.")
        self.status = "failed" if faults else "boundary" if self.bounds_hit else "converged"
        on_bounds = f"The maximum is on a bound ({'; '.join(self.bounds_hit)})." if self.bounds_hit else ""
        self.message = " ".join(faults) or on_bounds or "The search ended at a maximum."

    def _likelihood(self, composite: bool) -> CorrelationLikelihood:
        dist = self.copula or self.dist
        return CorrelationLikelihood(
            self._scores, self.shrinkage, self.correlation, dist, composite, bool(self.copula)
        )

    @cached_property
    def _scores(self) -> np.ndarray:
        return self._as_scores(self.standardized_residuals)

    def _as_scores(self, residuals: np.ndarray) -> np.ndarray:
        """Normal scores, for a copula."""
        if not self.copula:
            return residuals
        margins = (estimate_of(margin).dynamics for margin in self.margins.values())
        return np.column_stack([*map(normal_scores, margins, residuals.T)])

    def _shocks(self, scores: np.ndarray) -> np.ndarray:
        """What moves the correlations."""
        return copula_shocks(scores, self.params.get("df")) if self.copula else scores

    def _check_distinct(self, correlation: np.ndarray) -> None:
        values, vectors = np.linalg.eigh(correlation)
        if not values[0] > _SINGULAR_BELOW:
            one, other = (self.names[i] for i in sorted(np.argsort(-np.abs(vectors[:, 0]))[:2]))
            raise UnusableDataError(
                f"Some columns, among them {one!r} and {other!r}, repeat what the others say, or the returns are "
                "too few for so many: drop one, or give shrinkage=0.05"
            )

    def std_errors(self, kind: str = "robust") -> dict[str, float]:
        """Of `params`; NaN for one on a bound.

        "robust" allows for the margins being estimated. "hessian" and "opg" take them as known.
        """
        if kind in KINDS and kind != "robust" and self.composite:
            raise ValueError("A composite likelihood has only robust standard errors: leave out the kind")
        try:
            estimates = map(estimate_of, self.margins.values()) if kind == "robust" else ()
            margins = [influence_of(estimate, bool(self.copula)) for estimate in estimates]
            variances = self._likelihood(self.composite).covariance(self._point, kind, margins).diagonal()
        except SingularError:
            return dict.fromkeys(self.params, math.nan)
        return {
            name: math.sqrt(v) if v > 0 else math.nan for name, v in zip(self.params, variances, strict=True)
        }

    @builds_table
    def constant_correlation_test(self, lags: int = 5) -> pl.DataFrame:
        """Engle and Sheppard's test, as one row. A small `p_value` says that the correlations move."""
        check_count("lags", lags, 1, self.nobs // 3)
        return pl.DataFrame(
            [constant_correlation_row(self._shocks(self._scores), self.long_run_correlation, lags)]
        )

    def series(self) -> Comovement:
        """The sample's `dates` and `volatilities`, and `correlations` and `covariances` as [period, series, series]."""
        states, margins = self._process.states(self._shocks(self._scores))[:-1], [*self.margins.values()]
        volatilities = np.sqrt(np.column_stack([margin.variance for margin in margins]))
        return Comovement(self.names, margins[0].dates, as_correlation(states), volatilities)

    @builds_table
    def filter(self, later: Any, *, dates: Any = None, **others: Any) -> Comovement:
        """Like `series`, for returns that follow the sample. Other arguments, such as `exog`, are `Fit.filter`'s."""
        columns, dates = as_table(later, dates)
        if missing := [name for name in self.names if name not in columns]:
            raise ValueError(f"The later returns have no column {missing[0]!r}: give {', '.join(self.names)}")
        rows = [margin.filter(columns[name], dates=dates, **others) for name, margin in self.margins.items()]
        residuals, volatilities = (
            np.column_stack([each[name] for each in rows]) for name in ("residual", "volatility")
        )
        states = self._process.states(
            self._shocks(self._as_scores(residuals / volatilities)), self._last_state
        )[:-1]
        dates = None if dates is None else dates[len(dates) - len(states) :]
        return Comovement(self.names, dates, as_correlation(states), volatilities)

    @cached_property
    def _last_state(self) -> np.ndarray:
        return self._process.states(self._shocks(self._scores), last=1)[0]

    @builds_table
    def forecast(self, horizon: int = 1, *, exog: Any = None, mean_exog: Any = None) -> pl.DataFrame:
        """A row per period ahead and ordered pair of series, so that a column reshapes to [period, series, series].

        `exog` and `mean_exog` are the regressors' coming values, as in `Fit.forecast`.
        """
        check_count("horizon", horizon)
        correlations, size = self._process.expected(self._last_state, horizon), len(self.names)
        variances = np.column_stack(
            [
                margin.forecast(horizon, exog=exog, mean_exog=mean_exog)["variance"]
                for margin in self.margins.values()
            ]
        )
        covariances = Comovement(self.names, None, correlations, np.sqrt(variances)).covariances
        return pl.DataFrame(
            {
                "horizon": np.repeat(np.arange(1, horizon + 1), size * size),
                "series": np.tile(np.repeat(self.names, size), horizon),
                "other": np.tile(self.names, size * horizon),
                "correlation": correlations.ravel(),
                "covariance": covariances.ravel(),
                "cumulative_covariance": covariances.cumsum(axis=0).ravel(),
            }
        )

    def simulate(
        self,
        n: int,
        seed: int | np.random.Generator | None = None,
        *,
        paths: int | None = None,
        start: str = "stationary",
    ) -> np.ndarray:
        """As `Fit.simulate`, with a last axis for the series: [period, series], or [path, period, series]."""
        estimates = [estimate_of(margin) for margin in self.margins.values()]
        count, rng = 1 if paths is None else paths, np.random.default_rng(seed)
        check_count("n", n)
        check_count("paths", count)
        burn_in = burn_in_of(estimates[0], start)
        draws = rng.standard_normal((count, burn_in + n, len(estimates)))
        if df := self.params.get("df"):
            draws *= np.sqrt((df - 2) / rng.chisquare(df, (*draws.shape[:2], 1)))
        shocks = self._process.correlated(
            draws, self._last_state if start == "end" else self.long_run_correlation
        )
        cuts, returns = np.cumsum([*stretches(burn_in + n, count)])[:-1], []
        for estimate, z in zip(estimates, shocks.T, strict=True):
            z = margin_shocks(estimate.dynamics, z, df) if self.copula else z
            origin = estimate.last_origin if start == "end" else estimate.first_origin
            made = simulated_returns(estimate.dynamics, origin, map(Draws.of, np.split(z, cuts)))
            returns.append(np.vstack([*made])[burn_in:] * estimate.dynamics.scale)
        return np.array(returns).T[0] if paths is None else np.array(returns).T

    def __repr__(self) -> str:
        copula = f" in a {self.copula} copula" if self.copula else ""
        errors, margin = self.std_errors(), next(iter(self.margins.values()))
        return "\n".join(
            [
                f"{self.correlation} correlations{copula} of {len(self.names)} series, "
                f"{self.nobs:,} periods: {self.status}",
                f"Margins: {margin.spec}. {self.message}",
                f"log-likelihood {self.loglik:.3f}, of which the correlations {self.correlation_loglik:.3f}",
                *(
                    f"{name:3}{value:12.6g}   robust s.e. {errors[name]:.4g}"
                    for name, value in self.params.items()
                ),
            ]
        )
