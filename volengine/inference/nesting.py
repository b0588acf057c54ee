"""Which fits are special cases of which, and by what restrictions."""

from functools import cache

import numpy as np

from volengine.model.distributions import DISTRIBUTIONS
from volengine.model.means import MEANS
from volengine.model.parameters import first_lag_alias
from volengine.model.process import process_for
from volengine.model.spec import Spec
from volengine.results import Fit, estimate_of

# Special cases that tie parameters together. A model's own `nests` has only those that its search starts from.
_TIED = {"square-sym": ("igarch",)}


@cache
def _models_within(model: str) -> frozenset[str]:
    below = (*Spec(model).variance_model().nests, *_TIED.get(model, ()))
    return frozenset({model}).union(*map(_models_within, below))


def same_observations(first: Fit, second: Fit) -> bool:
    """Only then can log-likelihoods and information criteria be compared."""
    measured = {process_for(fit.spec).model.needs_measure for fit in (first, second)}
    return len(measured) == 1 and np.array_equal(
        estimate_of(first).sample.returns, estimate_of(second).sample.returns
    )


def distribution_under_null(null: Fit, alternative: Fit) -> dict[str, float]:
    """The values at which the alternative's distribution becomes the null's, such as an infinite `df`."""
    return dict(DISTRIBUTIONS[alternative.spec.dist].nests.get(null.spec.dist, {}))


def why_not_nested(null: Fit, alternative: Fit) -> str | None:
    small, large = null.spec, alternative.spec
    if not same_observations(null, alternative):
        return "they were fitted to different observations"
    if small.canonical_model not in _models_within(large.canonical_model):
        return f"{small.model} is not a special case of {large.model} (within the family, compare cells)"
    implied = null.params | distribution_under_null(null, alternative)
    parts = {
        "mean": small.mean in (large.mean, *MEANS[str(large.mean)]),
        "distribution": small.dist in (large.dist, *DISTRIBUTIONS[large.dist].nests),
        "lags": set(small.ar_lags) <= set(large.ar_lags)
        and all(getattr(small, order) <= getattr(large, order) for order in ("ma", "p", "q")),
        "regressors": set(small.exog) <= set(large.exog) and set(small.mean_exog) <= set(large.mean_exog),
        "limit on persistence": small.stationary >= large.stationary,
        "target": small.target >= large.target,
        "own options": small.variance_model().own == large.variance_model().own,
        "driver": np.array_equal(*(estimate_of(fit).sample.driver_lags for fit in (null, alternative))),  # type: ignore[arg-type]
        "start": small.start == large.start,
        "rho or knots": small.knots == large.knots and (small.rho is None or small.rho == large.rho),
        "fixed parameters": all(implied.get(name, 0.0) == value for name, value in large.fixed)
        and not set(dict(large.fixed)) & set(estimate_of(null).optimum.uncertain),
    }
    for part, nests in parts.items():
        if not nests:
            return f"the null's {part} is not a special case of the alternative's"
    return (
        None
        if null.nparams < alternative.nparams
        else "the null has no fewer parameters than the alternative"
    )


def restrictions(null: Fit, alternative: Fit) -> dict[str, np.ndarray]:
    """For each parameter that only the alternative estimates, the restriction's slope in its reported values.

    Most restrictions set the parameter to a constant; a few tie it to others, as ν = λ does.
    """

    def estimated(fit: Fit) -> list[str]:
        return [
            name for name, yes in zip(fit.params, estimate_of(fit).optimum.estimated, strict=False) if yes
        ]

    def in_alternative(name: str) -> str:
        return name if name in alternative.params else first_lag_alias(name)

    shared, larger = estimated(null), list(alternative.params)
    slopes = dict(
        zip(
            null.params,
            estimate_of(null).optimum.information.jacobian[:, estimate_of(null).optimum.estimated],
            strict=True,
        )
    )
    rows = {}
    for name in estimated(alternative):
        if name in map(in_alternative, shared):
            continue
        row = rows[name] = np.eye(len(larger))[larger.index(name)]
        if name in slopes and slopes[name].any():
            tie = np.linalg.lstsq(np.array([slopes[other] for other in shared]).T, slopes[name])[0]
            row[[larger.index(in_alternative(other)) for other in shared]] -= tie
    return rows
