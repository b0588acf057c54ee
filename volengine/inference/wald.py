"""Wald tests of linear restrictions on one fit."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from volengine.forking import builds_table
from volengine.numerics.chi_square import chi_square_tail
from volengine.results import Fit, estimate_of


@builds_table
def wald_test(fit: Fit, hypothesis: Mapping[str, float | str], kind: str = "robust") -> pl.DataFrame:
    """Tests that each named parameter equals a number or another parameter: {"b": 0, "nu": "lambda"}."""
    if not isinstance(hypothesis, Mapping) or not hypothesis:
        raise ValueError("The hypothesis must map parameter names to values, such as {'b': 0, 'c': 0}")
    errors, names = fit.std_errors(kind), list(fit.params)
    rows, gaps = np.zeros((len(hypothesis), len(names))), np.zeros(len(hypothesis))
    for i, (name, target) in enumerate(hypothesis.items()):
        for sign, term in ((1, name), (-1, target)):
            if not isinstance(term, str):
                gaps[i] += sign * term
                continue
            if term not in errors:
                raise ValueError(f"{fit.model} does not estimate {term!r}; it estimates {', '.join(errors)}")
            if np.isnan(errors[term]):
                raise ValueError(f"{term} has no standard error, so use lr_test instead. {fit.message}")
            rows[i, names.index(term)] += sign
            gaps[i] += sign * fit.params[term]
    covariance = rows @ estimate_of(fit).covariance(kind) @ rows.T
    spread = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    if np.linalg.eigvalsh(covariance / np.outer(spread, spread))[0] < 1e-10:
        raise ValueError("One restriction follows from the others or from the model itself: leave it out")
    statistic = float(gaps @ np.linalg.solve(covariance, gaps))
    text = ", ".join(f"{name} = {target}" for name, target in hypothesis.items())
    row = {
        "hypothesis": text,
        "statistic": statistic,
        "df": len(gaps),
        "p_value": chi_square_tail(statistic, len(gaps)),
    }
    return pl.DataFrame([row])
