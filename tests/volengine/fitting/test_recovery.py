"""Each model finds the parameters of its own simulation."""

import numpy as np
import pytest
from scipy import stats

import volengine as ve
from tests.volengine import plain
from tests.volengine.examples import EXAMPLES

DAYS = 20_000
NOISE = np.random.default_rng(0).standard_normal(200)


def assert_recovered(fit, truth):
    errors = {name: error for name, error in fit.std_errors().items() if np.isfinite(error)}
    assert fit.status != "failed"
    assert len(errors) >= fit.nparams - len(fit.bounds_hit)
    for name, error in errors.items():
        assert abs(fit.params[name] - truth[name]) < 4 * error, name


@pytest.mark.parametrize("model", sorted(set(EXAMPLES) - {"realized-garch"}))
def test_variance_models(model):
    truth = EXAMPLES[model]
    returns = ve.filter(NOISE / NOISE.std(), model, truth).simulate(DAYS, seed=1)
    fit = ve.fit(returns, model)
    assert_recovered(fit, truth)
    assert fit.loglik >= ve.filter(returns, model, truth).loglik


def test_realized_garch():
    truth = EXAMPLES["realized-garch"]
    returns, _, measures = plain.simulate("realized-garch", truth, 5000, seed=1)
    assert_recovered(ve.fit(returns[:, 0], "realized-garch", realized=measures[:, 0]), truth)


@pytest.mark.parametrize(
    ("model", "options", "extra"),
    [
        ("gjr", {"mean": "volatility", "ma": 1, "dist": "t"}, {"premium": 0.1, "theta1": -0.2, "df": 6.0}),
        (
            "egarch",
            {"mean": "variance", "ar": 1, "dist": "skewt"},
            {"premium": 0.05, "phi1": 0.2, "df": 8.0, "skew": -0.3},
        ),
        ("power-rot", {"dist": "ged"}, {"shape": 1.3}),
    ],
)
def test_means_and_distributions(model, options, extra):
    truth = EXAMPLES[model] | extra
    returns = ve.filter(NOISE, model, truth, **options).simulate(DAYS, seed=2)
    assert_recovered(ve.fit(returns, model, **options), truth)


def test_higher_orders():
    truth = {"mu": 0.0, "omega": 0.1, "alpha1": 0.05, "alpha2": 0.12, "beta1": 0.3, "beta2": 0.42}
    returns = ve.filter(NOISE, "garch", truth, p=2, q=2).simulate(DAYS, seed=3)
    assert_recovered(ve.fit(returns, "garch", p=2, q=2), truth)


def test_simulation_is_seeded_and_matches_the_plain_one_in_distribution():
    given = ve.filter(NOISE, "gjr", EXAMPLES["gjr"])
    np.testing.assert_array_equal(given.simulate(50, seed=1), given.simulate(50, seed=1))
    assert not np.array_equal(given.simulate(50, seed=1), given.simulate(50, seed=2))
    other = plain.simulate("gjr", EXAMPLES["gjr"], 200, seed=5, paths=5000)[0][-1]
    assert stats.ks_2samp(given.simulate(200_000, seed=4)[::40], other).pvalue > 0.01
