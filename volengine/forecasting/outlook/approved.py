"""A team's approved model as the forecast of record, refitted on the outlook's schedule and window."""

from collections.abc import Sequence

import numpy as np

from volengine.dynamics.forecast import expected_variances, forecast, one_step
from volengine.dynamics.risk import RISK_COLUMNS, USUAL_LEVELS
from volengine.fitting.estimate import Estimate
from volengine.fitting.optimum import optimum_of
from volengine.fitting.samples.sample import Sample
from volengine.fitting.samples.windows import Windows
from volengine.fitting.search.strategy import Search
from volengine.forecasting.outlook.variance import WINDOW
from volengine.model.spec import Spec

_PATHS = 16384


def check_approved(spec: Spec) -> None:
    if spec.exog or spec.mean_exog or spec.prefilter or spec.variance_model().needs_measure:
        raise ValueError(
            "A model of record must give a forecast on every day, so it may read only the returns: "
            "choose one without regressors, realized variance or the pre-filter"
        )


def approved_figures(
    returns: np.ndarray, spec: Spec, horizons: Sequence[int], refits: Sequence[int], stop: int
) -> np.ndarray:
    """As [origin, horizon, variance or risk column], from the last of the `refits` up to `stop`.

    If that fit fails, the last one that did not stays in use. One period's risk is the model's own. Beyond it, the
    ratio of risk to volatility is simulated once for each fit, from the day of that fit.
    """
    estimate, known = next(
        ((fit, known) for known in refits[::-1] if (fit := _fit(returns, spec, known))), (None, 0)
    )
    if estimate is None:
        return np.full((stop - refits[-1] + 1, len(horizons), 1 + len(RISK_COLUMNS)), np.nan)
    dynamics, at = estimate.dynamics, np.array(horizons) - 1
    filtered = dynamics.filter(returns[known:stop, None], estimate.last_origin)
    origins, states = filtered.origins(refits[-1] - known), filtered.states[refits[-1] - known :]
    expected = expected_variances(dynamics, origins, estimate.shocks, horizons[-1])
    variance = dynamics.surprise_variance(expected).cumsum(axis=1)[:, at] * dynamics.scale**2
    table = forecast(
        dynamics, estimate.last_origin, estimate.shocks, horizons[-1], "auto", _PATHS, 0, USUAL_LEVELS
    )
    per_volatility = np.column_stack(
        [table[name] / np.sqrt(table["cumulative_variance"]) for name in RISK_COLUMNS]
    )
    risk = np.sqrt(variance)[:, :, None] * per_volatility[at]
    risk[:, 0] = one_step(dynamics, states)[:, 1:] * dynamics.scale
    return np.concatenate([variance[:, :, None], risk], axis=2)


def _fit(returns: np.ndarray, spec: Spec, known: int) -> Estimate | None:
    sample = Sample(returns[max(known - WINDOW, 0) : known])
    spec, solution = Search(Windows.whole(sample.columns(spec))).choose(spec)
    return None if solution.status[0] == "failed" else Estimate(spec, sample, optimum_of(solution), None)
