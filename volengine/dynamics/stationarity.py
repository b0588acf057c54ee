"""Persistence, the conditions of Hentschel's Appendix A, and the long-run volatility."""

import math
from dataclasses import dataclass

import numpy as np

from volengine.dynamics.closed_forms import closed_form
from volengine.dynamics.recursion import Dynamics
from volengine.model.variance.lagged import LaggedModel
from volengine.numerics.caching import compiled

_GRID = np.linspace(-2.7, 3.2, 121)  # of s, where ln h = 1.5·sinh(s): dense near the sample variance


@dataclass(frozen=True)
class Stationarity:
    """A figure that does not exist is None, and `note` says why. Time is in periods of the returns."""

    persistence: float | None
    half_life: float | None
    long_run_volatility: float | None
    covariance_stationary: bool | None
    strictly_stationary: bool | None
    note: str


def _growth(dynamics: Dynamics, low: float, high: float) -> np.ndarray:
    """For each z, how much of a lasting difference in the level is passed on."""
    process, model, p, z = dynamics.process, dynamics.model, dynamics.p, dynamics.rule[0]
    variance = np.array([[low], [high]])
    level = model.level(p, variance)
    if isinstance(model, LaggedModel):
        shock = model.shock(p, level, z * np.sqrt(variance))
        lasting = [
            (p[f"x{i}_level"] * level + p[f"x{i}_news"] * model.news_size(p, shock)) / (1 - p[f"x{i}_decay"])
            for i in range(len(process.spec.exog))
        ]
        after = sum(model.impacts(p, shock)) + model.memory(p) * level + process.weighted(p, lasting)
    else:
        after = dynamics.step(dynamics.state_at(variance), z).state[0]
    return (after[1] - after[0]) / (level[1] - level[0])


def _long_run_on_grid(dynamics: Dynamics, moment: float) -> float:
    """E h under the stationary law of the recursion, as a Markov chain on a grid.

    E h = E[E(h'|h) − M·h]/(1 − M) for any M. With M the growth factor of a large h, the right side no longer
    hangs on the far tail, which the grid cuts off.
    """
    z, weights = dynamics.rule
    variance, size = np.exp(1.5 * np.sinh(_GRID)), len(_GRID)
    following = dynamics.variance(dynamics.step(dynamics.state_at(variance[:, None]), z).state[0])
    position = (np.arcsinh(np.log(following) / 1.5) - _GRID[0]) / (_GRID[1] - _GRID[0])
    moves = np.zeros((size, size))
    _add_moves(position, weights, moves)
    balance = np.eye(size) - moves.T / weights.sum() + 1.0
    law = np.linalg.solve(balance, np.ones(size))
    law[np.abs(law) < 1e-13] = 0.0  # rounding error, which the largest variances would magnify
    reached = law != 0
    return float(law[reached] @ (following[reached] @ weights - moment * variance[reached]) / (1 - moment))


@compiled
def _add_moves(position: np.ndarray, weights: np.ndarray, moves: np.ndarray) -> None:
    """Shares each move among the three nearest points. Quadratic interpolation keeps its mean and its variance."""
    last = len(moves) - 1.0
    for start in range(len(moves)):
        for node in range(len(weights)):
            place = position[start, node]
            place = 0.0 if place < 0 else last if place > last else place
            nearest = int(min(place, last - 1) + 0.5) if place > 1 else 1
            offset, weight = place - nearest, weights[node]
            moves[start, nearest - 1] += weight * offset * (offset - 1) / 2
            moves[start, nearest] += weight * (1 - offset * offset)
            moves[start, nearest + 1] += weight * offset * (offset + 1) / 2


def persistence_of(dynamics: Dynamics) -> float:
    """The share of a rise in the level that is expected to be passed on, through regressors too."""
    if own := dynamics.model.own_persistence(dynamics.p):
        return float(own[0])
    with np.errstate(all="ignore"):
        return float(dynamics.rule[1] @ _growth(dynamics, 0.9, 1.1))


def stationarity(dynamics: Dynamics) -> Stationarity:
    with np.errstate(all="ignore"):
        return _stationarity(dynamics)


def _stationarity(dynamics: Dynamics) -> Stationarity:
    process, p, weights = dynamics.process, dynamics.p, dynamics.rule[1]
    level_power, first_order = process.model.level_power(p), process.carried == 1
    is_log = level_power < 1e-3
    far_out = np.maximum(_growth(dynamics, 1e24, 4e24), 1e-300)
    strict = bool(weights @ np.log(far_out) < 0) if first_order else None
    if not is_log and process.model.news_power(p) >= process.dist.moment_limit(p):
        return Stationarity(
            None, None, None, False, strict, "the tails of the shocks are too heavy for a persistence"
        )

    persistence = persistence_of(dynamics)
    half_life = math.log(0.5) / math.log(persistence) if 0 < persistence < 1 - 1e-9 else None
    if own := process.model.own_persistence(p):
        half_life = own[1]

    def without_long_run(covariance_stationary: bool | None, note: str) -> Stationarity:
        return Stationarity(persistence, half_life, None, covariance_stationary, strict, note)

    if process.model.no_long_run:
        return without_long_run(False, process.model.no_long_run)
    if not dynamics.has_finite_forecasts:
        return without_long_run(
            False, "the tails of the shocks are too heavy for the variance to have a mean"
        )
    exact = closed_form(dynamics)
    if not first_order and exact is None:
        return without_long_run(None, "no condition for a finite variance is known at this order")
    if process.spec.exog and exact is None:
        return without_long_run(None, "with these regressors the long-run variance is not known")
    moment = abs(persistence) if is_log or not first_order else weights @ far_out ** (2 / level_power)
    if not moment < 1 - 1e-9:
        return without_long_run(False, "shocks to the variance do not die out, so it has no long-run mean")
    variance = exact.long_run() if exact else _long_run_on_grid(dynamics, 0.0 if is_log else moment)
    if variance == np.inf and process.model.needs_kurtosis:
        return without_long_run(
            False, "the two parts of the variance rise together too strongly for it to have a mean"
        )
    if not 0 < variance < 1e6:
        return without_long_run(True, "the long-run variance lies too far from the sample's to be computed")
    note = "" if half_life else "the persistence is not between 0 and 1, so there is no half-life"
    return Stationarity(persistence, half_life, math.sqrt(variance) * dynamics.scale, True, True, note)
