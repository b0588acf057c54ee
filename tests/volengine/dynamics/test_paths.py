"""What is added up from simulated paths, against the same paths taken plainly."""

import numpy as np
import pytest

import volengine as ve
from tests.volengine.series import sp500
from volengine.dynamics.paths import Draws, simulated_returns, tallies
from volengine.dynamics.risk import risk_from_outcomes
from volengine.results import estimate_of


def test_a_tally_runs_on_through_stretches_and_leaves_out_the_lanes_that_fill_a_block():
    p = {"mu": 0.1, "premium": 0.2, "omega": 0.05, "alpha": 0.1, "beta": 0.85}
    estimate = estimate_of(ve.filter(sp500()[:500], "garch", p, mean="variance"))
    dynamics, origin = estimate.dynamics, estimate.last_origin
    z = np.random.default_rng(0).standard_normal((7, 37))
    returns = next(simulated_returns(dynamics, origin, [Draws.of(z)]))
    variance = np.full(z.shape, origin[0])
    for t in range(1, 7):
        variance[t] = dynamics.p["omega"] + (0.1 * z[t - 1] ** 2 + 0.85) * variance[t - 1]
    parts = list(tallies(dynamics, origin, [Draws.of(z[:3]), Draws.of(z[3:])]))
    expected = {
        "returns": returns.cumsum(axis=0),
        "variance": variance.mean(axis=1),
        "mean": (returns - z * np.sqrt(variance)).mean(axis=1),
        "excess": returns.cumsum(axis=0).var(axis=1) / (z * np.sqrt(variance)).cumsum(axis=0).var(axis=1),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(np.concatenate([getattr(part, name) for part in parts]), values, 1e-9)


def test_the_risk_of_outcomes_does_not_depend_on_their_order():
    outcomes = np.random.default_rng(1).standard_normal(4000)
    worst = np.sort(outcomes)
    risk = risk_from_outcomes(np.array([outcomes, worst, worst[::-1]]), [0.05])
    assert risk == pytest.approx(np.tile([-worst[179:221].mean(), -worst[:200].mean()], (3, 1)))
