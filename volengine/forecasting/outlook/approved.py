"""A team's approved model as the forecast of record, refitted on the outlook's schedule and window."""

from collections.abc import Sequence

import numpy as np

from volengine.dynamics.forecast import expected_variances, forecast, one_step
from volengine.dynamics.risk import USUAL_LEVELS, risk_columns
from volengine.fitting.estimate import Estimate
from volengine.fitting.optimum import optimum_of
from volengine.fitting.samples.sample import Sample
from volengine.fitting.samples.windows import Windows
from volengine.fitting.search.strategy import Search
from volengine.forecasting.outlook.tails import Levels
from volengine.forecasting.outlook.variance import WINDOW
from volengine.model.process import process_for
from volengine.model.spec import Spec

_PATHS = 16384


def check_approved(spec: Spec) -> None:
    if spec.prefilter or process_for(spec).columns > 1:
        raise ValueError(
            "A model of record must give a forecast on every day, so it may read only the returns: "
            "choose one without regressors, a driver, realized variance or the pre-filter"
        )


def approved_figures(
    returns: np.ndarray, spec: Spec, horizons: Sequence[int], refits: Sequence[int], stop: int, levels: Levels
) -> np.ndarray:
    """As [origin, horizon, variance or risk column], from the last of the `refits` up to `stop`.

    If that fit fails, the last one that did not stays in use. One period's risk is the model's own. Beyond it, the
    ratio of risk to volatility is simulated once for each fit, from the day of that fit.
    """
    estimate, known = next(
        ((fit, known) for known in refits[::-1] if (fit := _fit(returns, spec, known))), (None, 0)
    )
    if estimate is None:
        return np.full((stop - refits[-1] + 1, len(horizons), 1 + len(levels.columns)), np.nan)
    dynamics, at = estimate.dynamics, np.array(horizons) - 1
    filtered = dynamics.filter(returns[known:stop, None], estimate.last_origin)
    origins, states = filtered.origins(refits[-1] - known), filtered.states[refits[-1] - known :]
    expected = expected_variances(dynamics, origins, estimate.shocks, horizons[-1])
    variance = dynamics.surprise_variance(expected).cumsum(axis=1)[:, at] * dynamics.scale**2
    figures = [variance[:, :, None]]
    for sign, chances in levels.sides:
        # Rare levels get a longer simulation of their own, so that asking for them changes no other figure.
        ratios: dict[str, np.ndarray] = {}
        for paths in {_paths(level) for level in chances}:
            group = [level for level in chances if _paths(level) == paths]
            table = forecast(
                dynamics, estimate.last_origin, estimate.shocks, horizons[-1], "auto", paths, 0, group, sign
            )
            ratios |= {
                name: table[name] / np.sqrt(table["cumulative_variance"]) for name in risk_columns(group)
            }
        risk = (
            np.sqrt(variance)[:, :, None]
            * np.column_stack([ratios[name] for name in risk_columns(chances)])[at]
        )
        risk[:, 0] = one_step(dynamics, states, chances, sign)[:, 1:] * dynamics.scale
        figures.append(risk)
    return np.concatenate(figures, axis=2)


def _paths(level: float) -> int:
    return _PATHS if level >= min(USUAL_LEVELS) else 8 * _PATHS


def _fit(returns: np.ndarray, spec: Spec, known: int) -> Estimate | None:
    sample = Sample(returns[max(known - WINDOW, 0) : known])
    spec, solution = Search(Windows.whole(sample.columns(spec))).choose(spec)
    return None if solution.status[0] == "failed" else Estimate(spec, sample, optimum_of(solution), None)
