"""Variance targeting: the long-run variance is the sample's, and the other parameters are the best under that."""

import numpy as np
import pytest

import volengine as ve
from tests.volengine import plain
from tests.volengine.series import sp500

RETURNS = sp500()[:1500]


def test_gjr_matches_a_plain_fit_with_the_intercept_substituted():
    def loss(x):
        p = dict(zip(("mu", "gamma", "beta"), x, strict=True)) | {"alpha": 0.0}
        return -plain.run(RETURNS, "gjr", p | {"omega": (1 - x[1] / 2 - x[2]) * RETURNS.var()})[2].sum()

    fit = ve.fit(RETURNS, "gjr", target=True, fixed={"alpha": 0})
    x = np.array([fit.params[name] for name in ("mu", "gamma", "beta")])
    assert (fit.status, fit.nparams) == ("converged", 3)
    assert -loss(x) == pytest.approx(fit.loglik, abs=1e-6)
    assert min(loss(x + step) for step in 1e-4 * np.vstack([np.eye(3), -np.eye(3)])) > -fit.loglik
    steps = 2e-5 * np.eye(3)
    bends = [
        [loss(x + a + b) - loss(x + a - b) - loss(x - a + b) + loss(x - a - b) for a in steps] for b in steps
    ]
    errors = [fit.std_errors("hessian")[name] for name in ("mu", "gamma", "beta")]
    np.testing.assert_allclose(errors, np.linalg.inv(np.array(bends) / 16e-10).diagonal() ** 0.5, rtol=3e-4)


@pytest.mark.parametrize(
    ("model", "dist"),
    [
        ("garch", "t"),
        ("egarch", "normal"),
        ("tgarch", "normal"),
        ("qgarch", "normal"),
        ("component", "normal"),
    ],
)
def test_the_long_run_variance_is_the_samples(model, dist):
    free, fit = (ve.fit(RETURNS, model, dist=dist, target=target) for target in (False, True))
    assert fit.status != "failed"
    assert fit.stationarity.long_run_volatility == pytest.approx(RETURNS.std())
    assert free.loglik - 3 < fit.loglik <= free.loglik
    assert ve.lr_test(fit, free)["df"][0] == 1


def test_a_target_is_found_where_the_free_fit_explodes():
    returns = plain.simulate("gjr", {"omega": 0.05, "alpha": 0.3, "gamma": 0.0, "beta": 0.73}, 1500, seed=4)[
        0
    ][:, 0]
    fit = ve.fit(returns, target=True)
    assert ve.fit(returns).stationarity.persistence > 1
    assert fit.status != "failed"
    assert fit.stationarity.long_run_volatility == pytest.approx(returns.std())
