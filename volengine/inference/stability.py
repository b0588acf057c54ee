"""Nyblom's (1989) test that the parameters stayed the same through the sample, in Hansen's (1992) form."""

from typing import Any

import numpy as np
import polars as pl

from volengine.fitting.estimate import Estimate
from volengine.forking import builds_table
from volengine.numerics.chi_square import bridge_tail
from volengine.results import Fit, estimate_of

JOINT = "joint"
_SCHEMA = {"parameter": pl.String, "statistic": pl.Float64, "df": pl.Int64, "p_value": pl.Float64}
_NEGLIGIBLE = 1e-6  # a direction in which the scores vary this little, against the most, is not identified


@builds_table
def stability_test(fit: Fit) -> pl.DataFrame:
    """A row per estimated parameter, then "joint" for all together. A small p-value says that it has changed.

    A parameter on a bound, or one that follows from the others, is not tested: its figures are null.
    """
    if not isinstance(fit, Fit):
        raise ValueError("stability_test takes a fit, as volengine.fit returns")
    if fit.status == "failed":
        raise ValueError(f"A failed fit cannot be tested for stability. {fit.message}")
    if not fit.nparams:
        raise ValueError("The stability test is of estimates, and these parameters were all given: use fit")
    return pl.DataFrame(stability_rows(fit), schema=_SCHEMA)


def stability_rows(fit: Fit) -> list[dict[str, Any]]:
    """Each statistic is tr(V⁻¹ Σ S·S′)/n, for the running sums S of the scores and their outer product V."""
    estimate = estimate_of(fit)
    names, optimum = np.array(estimate.dynamics.process.names), estimate.optimum
    scores = _reported_scores(estimate)
    lengths = np.sqrt(np.einsum("it,it->i", scores, scores))
    scores = scores[lengths > 0] / lengths[lengths > 0, None]
    sums = scores.cumsum(axis=1)
    alone = np.einsum("it,it->i", sums, sums) / fit.nobs
    tested = {name: (value, 1) for name, value in zip(names[optimum.free][lengths > 0], alone, strict=True)}
    if tested:
        variances, axes = np.linalg.eigh(scores @ scores.T)
        kept = variances > _NEGLIGIBLE**2 * variances[-1]
        sums = (axes[:, kept] / np.sqrt(variances[kept])).T @ sums
        tested[JOINT] = np.einsum("it,it", sums, sums) / fit.nobs, int(kept.sum())
    return [
        _row(name, *tested.get(name, (None, None))) for name in [*names[optimum.estimated].tolist(), JOINT]
    ]


def _row(name: str, statistic: float | None, df: int | None) -> dict[str, Any]:
    p_value = None if statistic is None or df is None else bridge_tail(statistic, df)
    return {"parameter": name, "statistic": statistic, "df": df, "p_value": p_value}


def _reported_scores(estimate: Estimate) -> np.ndarray:
    """[free parameter, period]: the slope in each reported value, with the other free ones held."""
    information, free = estimate.optimum.information, estimate.optimum.free
    basis = np.eye(len(free)) if information.basis is None else information.basis
    jacobian = information.jacobian[: len(free)][free][:, free]
    # The statistics ignore each parameter's unit, which would only spoil the inverse.
    units = np.abs(jacobian).max(axis=1, keepdims=True, initial=1e-300)
    moved = basis[:, free].any(axis=1)  # the slope in a coordinate on its bound need not be finite
    return (basis[moved][:, free] @ np.linalg.pinv(jacobian / units)).T @ estimate.slopes.loglik[:, moved].T
