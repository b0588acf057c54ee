"""Likelihood-ratio tests: with the papers' χ² p-value, one that holds under fat tails, and a bootstrap."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from volengine.fitting.covariance import SingularError
from volengine.forking import builds_table
from volengine.inference.bootstrap import bootstrap_statistics
from volengine.inference.nesting import distribution_under_null, restrictions, why_not_nested
from volengine.model.variance import CELLS
from volengine.numerics.checks import as_seed, check_count
from volengine.numerics.chi_square import chi_square_tail, weighted_tail
from volengine.results import Fit, estimate_of

_FORMS = ("log", "abs", "square", "power", "free")
_ASYMMETRY_TESTS = (("sym", "shift"), ("sym", "rot"), ("sym", "both"), ("shift", "both"), ("rot", "both"))
_FORM_TESTS = (("abs", "power"), ("square", "power"), *((form, "free") for form in _FORMS[:-1]))
STANDARD_PAIRS = (
    *((f"{form}-{null}", f"{form}-{larger}") for form in _FORMS for null, larger in _ASYMMETRY_TESTS),
    *((f"{null}-both", f"{larger}-both") for null, larger in _FORM_TESTS),
    ("qgarch", "feedback-free"),
    ("feedback", "feedback-free"),
    ("square-shift", "feedback-z-free"),
    ("feedback-z", "feedback-z-free"),
)
_SCHEMA = {
    "null": pl.String,
    "alternative": pl.String,
    "statistic": pl.Float64,
    "df": pl.Int64,
    "p_value": pl.Float64,
    "robust_p_value": pl.Float64,
    "note": pl.String,
}
_BELOW_NULL = 0.02  # the square row has no smoothing, so it can beat the rows that nest it by a hair


@builds_table
def lr_tests(family: Mapping[str, Fit], *, bootstrap: int = 0, seed: int = 0) -> pl.DataFrame:
    """Hentschel's 31 tests, and Campbell and Hentschel's, for the pairs of models that the mapping holds.

    The columns are `null`, `alternative`, `statistic`, `df`, `p_value`, `robust_p_value` and `note`.
    """
    if not isinstance(family, Mapping):
        raise ValueError("lr_tests takes a mapping of fits, as fit_family returns; for two fits use lr_test")
    by_model: dict[str, list[str]] = {}
    for name, fit in family.items():
        by_model.setdefault(fit.spec.canonical_model, []).append(name)

    def options(name: str) -> tuple[Any, ...]:
        spec = family[name].spec
        return (
            spec.mean,
            spec.dist,
            spec.ar,
            spec.ma,
            spec.p,
            spec.q,
            spec.start,
            spec.prefilter,
            spec.exog,
            spec.stationary,
            spec.target,
            spec.mean_exog,
        )

    pairs = [
        (null, larger)
        for null_model, larger_model in STANDARD_PAIRS
        for null in by_model.get(null_model, ())
        for larger in by_model.get(larger_model, ())
        if options(null) == options(larger)
    ]
    return _test_pairs(family, pairs, bootstrap, seed)


@builds_table
def lr_test(null: Fit, alternative: Fit, *, bootstrap: int = 0, seed: int = 0) -> pl.DataFrame:
    """One row, for any fit that is a special case of another.

    `bootstrap` is a number of samples drawn from the null's residuals; it adds `bootstrap_p_value`, which is
    also valid for a null on a bound.
    """
    table = _test_pairs({"0": null, "1": alternative}, [("0", "1")], bootstrap, seed)
    return table.with_columns(null=pl.lit(null.model), alternative=pl.lit(alternative.model))


def rejection_p_values(p_values: Mapping[tuple[str, str], float | None]) -> dict[str, float]:
    """For each cell of the family that has one, the p-value of the hypothesis that it is the true model.

    `p_values` are by null and alternative model. A true cell has both the right asymmetry and the right form, and
    each has a test. Without those two, every test of the cell against a larger one counts.
    """
    tests = {pair: p for pair, p in p_values.items() if all(model in CELLS for model in pair)}
    by_cell = {}
    for cell in dict.fromkeys(cell for pair in tests for cell in pair):
        both = f"{cell.split('-')[0]}-both"
        p_value = bonferroni([tests.get((cell, both)), tests.get((both, "free-both"))])
        if p_value is None:
            p_value = bonferroni(p for (null, _), p in tests.items() if null == cell)
        if p_value is not None:
            by_cell[cell] = p_value
    return by_cell


def bonferroni(p_values: Iterable[float | None]) -> float | None:
    """The smallest p-value times the number of tests made, since alone it would reject too often."""
    made = [p for p in p_values if p is not None]
    return min(1.0, len(made) * min(made)) if made else None


def _test_pairs(
    fits: Mapping[str, Fit], pairs: Sequence[tuple[str, str]], bootstrap: int, seed: int
) -> pl.DataFrame:
    check_count("bootstrap", bootstrap, 0)
    seed = as_seed(seed)
    for null, larger in pairs:
        if reason := why_not_nested(fits[null], fits[larger]):
            raise ValueError(f"{fits[null].spec} cannot be tested against {fits[larger].spec}: {reason}")
    rows = [(null, larger, *_test(fits[null], fits[larger])) for null, larger in pairs]
    table = pl.DataFrame(rows, schema=_SCHEMA, orient="row")
    if not bootstrap:
        return table
    p_values: list[float | None] = []
    for (null, larger), statistic in zip(pairs, table["statistic"], strict=True):
        if statistic is None:
            p_values.append(None)
            continue
        drawn = bootstrap_statistics(fits[null], fits[larger].spec, bootstrap, seed)
        p_values.append((1 + (drawn >= statistic - 1e-6).sum()) / (1 + len(drawn)))
    return table.with_columns(bootstrap_p_value=pl.Series(p_values, dtype=pl.Float64))


def _test(null: Fit, larger: Fit) -> tuple[Any, ...]:
    df, statistic = larger.nparams - null.nparams, 2 * (larger.loglik - null.loglik)
    if failed := [fit.model for fit in (null, larger) if fit.status == "failed"]:
        return None, df, None, None, f"no test, because the fit of {' and '.join(failed)} failed"
    if statistic < -2 * _BELOW_NULL:
        return None, df, None, None, "no test, because the alternative lies below the null: check its bounds"
    statistic, rows = max(statistic, 0.0), restrictions(null, larger)
    notes = _bound_notes(null, larger, list(rows))
    weights = _sandwich_weights(larger, rows)
    if weights is None:
        squares = estimate_of(larger).shocks() ** 2
        fat_tails = (
            (np.mean(squares**2) / squares.mean() ** 2 - 1) / 2 if larger.spec.dist == "normal" else 1.0
        )
        weights = np.full(df, fat_tails)
        notes.append("a tested parameter has no standard error, so the robust p-value rests on the kurtosis")
    return statistic, df, chi_square_tail(statistic, df), weighted_tail(statistic, weights), "; ".join(notes)


def _bound_notes(null: Fit, larger: Fit, tested: list[str]) -> list[str]:
    on_bound = [
        name for name in tested if name[:5] in ("alpha", "beta", "beta1", "beta2") or name.startswith("x_")
    ]
    nulls = [f"{name} = 0" for name in on_bound if not null.params.get(name)]
    nulls += [f"{name} = 0" for name in ("lambda", "omega") if name in tested and null.params.get(name) == 0]
    nulls += [
        f"infinite {name}" for name, value in distribution_under_null(null, larger).items() if np.isinf(value)
    ]
    notes = (
        [f"the null ({', '.join(nulls)}) lies on a bound, so the p-values are conservative"] if nulls else []
    )
    return notes + [
        f"{fit.model} is on a bound ({', '.join(fit.bounds_hit)})" for fit in (null, larger) if fit.bounds_hit
    ]


def _sandwich_weights(larger: Fit, rows: dict[str, np.ndarray]) -> np.ndarray | None:
    """The eigenvalues of (RA⁻¹R′)⁻¹RA⁻¹BA⁻¹R′; None on a bound, where A says nothing of the test."""
    if rows.keys() & estimate_of(larger).optimum.bounds_hit.keys():
        return None
    slopes = np.array(list(rows.values()))
    try:
        plain, robust = (
            slopes @ estimate_of(larger).covariance(kind) @ slopes.T for kind in ("hessian", "robust")
        )
        weights = np.linalg.eigvals(np.linalg.solve(plain, robust)).real
    except (SingularError, np.linalg.LinAlgError):
        return None
    return weights if (weights > 0).all() else None
