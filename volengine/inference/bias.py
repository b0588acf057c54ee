"""Engle and Ng's sign and size bias tests: does yesterday's shock still predict today's z²?"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from volengine.fitting.samples.inputs import as_sample, check_usable
from volengine.forking import builds_table
from volengine.numerics.chi_square import chi_square_tail
from volengine.numerics.regression import LeastSquares, Regression
from volengine.results import Fit, estimate_of

VARIANTS = ("joint", "single", "deciles", "ventiles", "squares", "lm")
_USUAL = ("sign", "negative_size", "positive_size")
_TAILS = {"deciles": (0.1, 0.9), "ventiles": (0.05, 0.95)}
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
    return pl.DataFrame(bias_rows(fit, [variant])[variant], schema=_SCHEMA)


def bias_rows(fit: Fit | Any, variants: Sequence[str]) -> dict[str, list[dict[str, Any]]]:
    """The rows of `bias_tests` for each variant, all from one pass over the residuals."""
    e, z = residuals_of(fit)
    regressors = _regressors(e[:-1], variants)
    controls = list(_sensitivities(fit)[1:].T) if "lm" in variants else []
    squares, places = LeastSquares(z[1:] ** 2, [*regressors.values(), *controls]), list(regressors)
    rows = {}
    for variant in variants:
        if variant == "single":
            found = [row for i, name in enumerate(_USUAL) for row in _t_rows([name], squares.regress([i]))]
        else:
            further = [place for place in places if place[0] == variant]
            held = range(len(places), len(places) + len(controls)) if variant == "lm" else ()
            result = squares.regress([0, 1, 2, *map(places.index, further)], held)
            found = [*_t_rows([*_USUAL, *(name for _, name in further)], result), _joint_row(result, variant)]
        rows[variant] = [
            {name: x if x == x else None for name, x in zip(_SCHEMA, row, strict=True)} for row in found
        ]
    return rows


def _regressors(e: np.ndarray, variants: Sequence[str]) -> dict[tuple[str, str], np.ndarray]:
    """By the variant that brings each in, and its name. The usual three come first."""
    down, up = np.minimum(e, 0), np.maximum(e, 0)
    regressors = {("every", name): values for name, values in zip(_USUAL, (e < 0, down, up), strict=True)}
    if "squares" in variants:
        regressors |= {("squares", "negative_square"): down * down, ("squares", "positive_square"): up * up}
    if tails := [variant for variant in variants if variant in _TAILS]:
        ordered, ranks = np.sort(e), np.arange(len(e), dtype=float)
    for variant in tails:
        low, high = np.interp(
            np.array(_TAILS[variant]) * (len(e) - 1), ranks, ordered
        )  # quicker than `quantile`
        regressors |= {(variant, "lower_tail"): e < low, (variant, "upper_tail"): e > high}
    return regressors


def _sensitivities(fit: Any) -> np.ndarray:
    if not isinstance(fit, Fit):
        raise ValueError("The lm variant corrects for a model's estimated parameters, so it needs a fit")
    estimate = estimate_of(fit)
    process = estimate.dynamics.process
    # The slope in μ is a sum of past shocks: holding it fixed would hide the very asymmetry that is tested.
    of_mean = {parameter.name for parameter in process.mean.parameters()}
    return estimate.slopes.log_variance[
        :, estimate.optimum.free & [name not in of_mean for name in process.names]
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
