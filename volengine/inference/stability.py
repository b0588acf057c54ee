"""Nyblom's (1989) test that the parameters stayed the same through the sample, in Hansen's (1992) form."""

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
    estimate = estimate_of(fit)
    names, optimum = np.array(estimate.dynamics.process.names), estimate.optimum
    scores = _reported_scores(estimate)
    own = dict(zip(names[optimum.free], scores.T, strict=True))
    rows = [(str(name), *_nyblom(own.get(name, np.zeros(1))[:, None])) for name in names[optimum.estimated]]
    return pl.DataFrame([*rows, (JOINT, *_nyblom(scores))], schema=_SCHEMA, orient="row")


def _reported_scores(estimate: Estimate) -> np.ndarray:
    """[period, free parameter]: the slope in each reported value, with the other free ones held."""
    information, free = estimate.optimum.information, np.flatnonzero(estimate.optimum.free)
    scores = estimate.dynamics.scores(estimate.sample.columns(estimate.spec))
    if information.basis is not None:
        scores = np.einsum("ti,ij->tj", scores, information.basis)
    jacobian = information.jacobian[np.ix_(free, free)]
    # The statistics ignore each parameter's unit, which would only spoil the inverse.
    units = np.abs(jacobian).max(axis=1, keepdims=True, initial=1e-300)
    return np.einsum("ti,ij->tj", scores[:, free], np.linalg.pinv(jacobian / units))


def _nyblom(scores: np.ndarray) -> tuple[float, int, float] | tuple[None, None, None]:
    """tr(V⁻¹ Σ S·S′)/n, for the running sums S of the scores and their outer product V."""
    lengths = np.linalg.norm(scores, axis=0)
    if not (lengths > 0).any():
        return None, None, None
    scores = scores[:, lengths > 0] / lengths[lengths > 0]
    variances, axes = np.linalg.eigh(np.einsum("ti,tj->ij", scores, scores))
    kept = variances > _NEGLIGIBLE**2 * variances[-1]
    sums = np.einsum("ti,ij->tj", scores.cumsum(axis=0), axes[:, kept] / np.sqrt(variances[kept]))
    statistic, df = float((sums * sums).sum() / len(sums)), int(kept.sum())
    return statistic, df, bridge_tail(statistic, df)
