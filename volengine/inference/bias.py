"""Engle and Ng's sign and size bias tests: does yesterday's shock still predict today's z²?"""

from typing import Any

import numpy as np
import polars as pl

from volengine.fitting.samples.inputs import as_sample, check_usable
from volengine.forking import builds_table
from volengine.numerics.chi_square import chi_square_tail
from volengine.numerics.regression import Regression, regress
from volengine.results import Fit, estimate_of

VARIANTS = ("joint", "single", "deciles", "ventiles", "squares", "lm")
_SCHEMA = {"test": pl.String, "statistic": pl.Float64, "p_value": pl.Float64, "t_r_squared": pl.Float64}


def residuals_of(fit: Any) -> tuple[np.ndarray, np.ndarray]:
    """e and z of a fit, or of bare returns about their mean and standard deviation."""
    if isinstance(fit, Fit):
        estimate_of(fit).require_feasible()
        return estimate_of(fit).residuals, estimate_of(fit).shocks()
    returns = as_sample(fit).returns
    check_usable(returns)
    return returns - returns.mean(), (returns - returns.mean()) / returns.std()


@builds_table
def bias_tests(fit: Fit | Any, variant: str = "joint") -> pl.DataFrame:
    """Signed t-ratios for `sign`, `negative_size` and `positive_size`, and the `joint` F with T·R² beside it.

    Pass returns instead of a fit to test them with no model. Variants:

    joint      one regression on all three (eq. 18)
    single     each alone (eqs. 15-17)
    deciles, ventiles, squares   eq. 18 with dummies for the outer 10% or 5% of shocks, or with signed squares
    lm         eq. 18 with the model's own ∂ ln h/∂θ (eq. 19), which sizes it exactly; `joint` is then T·R²
    """
    if variant not in VARIANTS:
        raise ValueError(f"Unknown variant {variant!r}. Choose from: {', '.join(VARIANTS)}")
    e, z = residuals_of(fit)
    target, regressors = z[1:] ** 2, _regressors(e[:-1], variant)
    if variant == "single":
        rows = [_t_rows([name], regress(target, [values]))[0] for name, values in regressors.items()]
    else:
        result = regress(
            target, list(regressors.values()), _sensitivities(fit)[1:] if variant == "lm" else None
        )
        rows = [*_t_rows(list(regressors), result), _joint_row(result, variant)]
    cleaned = [[None if value != value else value for value in row] for row in rows]
    return pl.DataFrame(cleaned, schema=_SCHEMA, orient="row")


def _regressors(e: np.ndarray, variant: str) -> dict[str, np.ndarray]:
    negative = e < 0
    regressors = {"sign": negative, "negative_size": negative * e, "positive_size": ~negative * e}
    if variant == "squares":
        return regressors | {"negative_square": negative * e**2, "positive_square": ~negative * e**2}
    if variant in ("deciles", "ventiles"):
        low, high = np.quantile(e, (0.1, 0.9) if variant == "deciles" else (0.05, 0.95))
        return regressors | {"lower_tail": e < low, "upper_tail": e > high}
    return regressors


def _sensitivities(fit: Any) -> np.ndarray:
    if not isinstance(fit, Fit):
        raise ValueError("The lm variant corrects for a model's estimated parameters, so it needs a fit")
    estimate = estimate_of(fit)
    process = estimate.dynamics.process
    # The slope in μ is a sum of past shocks: holding it fixed would hide the very asymmetry that is tested.
    of_mean = np.isin(process.names, [parameter.name for parameter in process.mean.parameters()])
    return estimate.dynamics.sensitivities(estimate.sample.columns(fit.spec))[
        :, estimate.optimum.free & ~of_mean
    ]


def _t_rows(names: list[str], result: Regression) -> list[tuple[Any, ...]]:
    from scipy.special import stdtr

    p_values = 2 * stdtr(result.residual_df, -np.abs(result.t_ratios))
    return [(*row, None) for row in zip(names, result.t_ratios.tolist(), p_values.tolist(), strict=True)]


def _joint_row(result: Regression, variant: str) -> tuple[Any, ...]:
    from scipy.special import fdtrc

    t_r_squared = result.observations * result.r_squared
    if variant == "lm":
        return "joint", t_r_squared, chi_square_tail(t_r_squared, result.rank), t_r_squared
    return (
        "joint",
        result.f_statistic,
        float(fdtrc(result.rank, result.residual_df, result.f_statistic)),
        t_r_squared,
    )
