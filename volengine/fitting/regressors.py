"""How the regressors of a fitted variance equation move, so that they can be forecast together with the variance.

Each is regressed on a constant, its own last value, the level of the variance and the size of the same period's shock.
A daily range or a realized variance then rises and falls with the variance, and a weekday dummy stays at its mean.
"""

import numpy as np

from volengine.dynamics.recursion import Dynamics
from volengine.model.process import MOTION, Process
from volengine.model.variance.base import Shock

_SLOWEST_DECAY = 0.9999
_FLOOR_WITHOUT_SAMPLE = 0.01  # of the sample variance


def joint_dynamics(
    process: Process, x: np.ndarray, constants: dict[str, float], data: np.ndarray, first_state: np.ndarray
) -> Dynamics:
    count = len(process.spec.exog)
    at_rest = {f"x{i}_{part}": 0.0 for i in range(count) for part in MOTION}
    dynamics = Dynamics(process, x, constants | at_rest | {"lowest_level": -np.inf})
    if not count:
        return dynamics
    model, p = dynamics.model, dynamics.p
    filtered = dynamics.filter(data, dynamics.origin(first_state))
    levels, regressors = filtered.states[:-1, 0], filtered.states[:, -count:].T
    with np.errstate(all="ignore"):
        shock = Shock(filtered.residuals, levels, model.volatility(p, levels))
        terms = [np.broadcast_arrays(*process.motion_terms(p, values[:-1], shock)) for values in regressors]
        # What moves with the variance also errs with it, and one crash would otherwise set the weights.
        weights = shock.volatility.inverse_sigma ** model.level_power(p)
    if not np.isfinite(weights).all() or not np.isfinite(terms).all():
        floor = {"lowest_level": model.level(p, _FLOOR_WITHOUT_SAMPLE), "signed": True}
        return Dynamics(process, x, dynamics.constants | floor)
    motion = {"lowest_level": levels.min(), "signed": regressors.min() < 0}
    for i, values in enumerate(regressors):
        fitted = _law_of_motion(np.transpose(terms[i]) * weights[:, None], values[1:] * weights)
        motion |= {f"x{i}_{part}": weight for part, weight in zip(MOTION, fitted, strict=True)}
    return Dynamics(process, x, constants | motion)


def _law_of_motion(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A regressor that has never been negative cannot become so."""
    from scipy.optimize import nnls

    weights = nnls(terms, values)[0] if values.min() >= 0 else np.linalg.lstsq(terms, values)[0]
    decay = MOTION.index("decay")
    weights[decay] = np.clip(weights[decay], -_SLOWEST_DECAY, _SLOWEST_DECAY)
    return weights
