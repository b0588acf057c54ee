"""Explosive fits warn, and `stationary=True` finds the best fit that does not explode."""

import numpy as np
import pytest
from arch import arch_model
from scipy import optimize

import volengine as ve
from tests.volengine import plain
from tests.volengine.series import hard, sp500


def explosive(alpha, beta, n=1500):
    p = {"omega": 0.05, "alpha": alpha, "gamma": 0.0, "beta": beta}
    return plain.simulate("gjr", p, n, seed=4)[0][:, 0]


RETURNS = explosive(0.45, 0.65)


def test_an_explosive_forecast_warns_and_names_the_option():
    with pytest.warns(RuntimeWarning, match="persistence is 1.*stationary=True"):
        ve.fit(RETURNS).forecast(5)


def test_the_option_changes_nothing_where_it_does_not_bind():
    free, held = ve.fit(sp500(), "gjr"), ve.fit(sp500(), "gjr", stationary=True)
    assert (held.params, held.status) == (free.params, free.status)


@pytest.mark.filterwarnings("error")
def test_garch_on_the_edge_matches_a_plain_fit_with_its_errors():
    fit = ve.fit(RETURNS, stationary=True)
    assert (fit.status, fit.bounds_hit) == ("boundary", ("persistence = 1",))
    assert 1 - 1e-8 < fit.stationarity.persistence <= 1
    assert fit.forecast(30)["variance"][-1] == pytest.approx(
        fit.forecast(1)["variance"][0] + 29 * fit.params["omega"]
    )

    def loglik(x):
        p = {
            "mu": x[0],
            "omega": x[1],
            "alpha": x[2],
            "gamma": 0.0,
            "beta": fit.stationarity.persistence - x[2],
        }
        return plain.run(RETURNS, "gjr", p)[2].sum()

    x = np.array([fit.params[name] for name in ("mu", "omega", "alpha")])
    assert loglik(x) == pytest.approx(fit.loglik, rel=1e-9)
    assert optimize.approx_fprime(x, loglik, 1e-7) == pytest.approx(0, abs=0.02)
    steps = 1e-4 * np.eye(3)
    bends = [
        [loglik(x + a + b) - loglik(x + a - b) - loglik(x - a + b) + loglik(x - a - b) for a in steps]
        for b in steps
    ]
    expected = np.sqrt(np.linalg.inv(-np.array(bends) / 4e-8).diagonal())
    errors = fit.std_errors("hessian")
    np.testing.assert_allclose(
        [errors[n] for n in ("mu", "omega", "alpha", "beta")], expected[[0, 1, 2, 2]], rtol=1e-3
    )


@pytest.mark.parametrize(
    ("alpha", "beta", "options"), [(0.45, 0.65, {"o": 1}), (1.5, 0.0, {}), (0.45, 0.65, {"p": 2})]
)
def test_it_is_as_high_as_the_constrained_fit_of_arch(alpha, beta, options):
    returns = explosive(alpha, beta)
    peer = arch_model(returns, rescale=False, **options).fit(disp="off", backcast=returns.var())
    model, start = "gjr" if "o" in options else "garch", float(peer.conditional_volatility[0] ** 2)
    fit = ve.fit(returns, model, p=options.get("p", 1), stationary=True, start=start)
    assert fit.status == "boundary"
    assert fit.stationarity.persistence <= 1
    assert fit.loglik == pytest.approx(peer.loglikelihood, abs=0.05)


@pytest.mark.parametrize(("model", "dist"), [("aparch", "normal"), ("nagarch", "skewt"), ("qgarch", "t")])
def test_curved_conditions_lie_between_garch_and_the_free_fit(model, dist):
    fit = ve.fit(RETURNS, model, dist=dist, stationary=True)
    assert fit.status == "boundary"
    assert fit.stationarity.persistence == pytest.approx(1, abs=1e-8)
    assert (
        ve.fit(RETURNS, stationary=True).loglik - 0.3 < fit.loglik < ve.fit(RETURNS, model, dist=dist).loglik
    )


def test_rolling_windows_are_held_too():
    table = ve.roll(RETURNS[:1010], window=1000, step=5, stationary=True)
    np.testing.assert_allclose(table["alpha"] + table["beta"], 1, atol=1e-8)


def test_fixed_parameters_that_forbid_it_fail_with_the_reason():
    fit = ve.fit(RETURNS, fixed={"alpha": 0.4, "beta": 0.7}, stationary=True)
    assert fit.status == "failed"
    assert "must allow a persistence of 1" in fit.message


def test_bitcoin(market_data):
    fit = ve.fit(hard(market_data, "bitcoin"), dist="t", stationary=True)
    assert fit.forecast(30)["volatility"][29] == pytest.approx(5.7, rel=0.1)
