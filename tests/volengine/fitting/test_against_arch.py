"""Where a model is also in `arch`, both give the same fit from the same first variance."""

import numpy as np
import pytest
from arch import arch_model

import volengine as ve
from tests.volengine.series import shipped

RETURNS = shipped("nasdaq")["r"].to_numpy()[1000:]
NAMES = {
    "alpha[1]": "alpha",
    "beta[1]": "beta",
    "gamma[1]": "gamma",
    "nu": "df",
    "eta": "df",
    "lambda": "skew",
}
CASES = {
    "garch": ("garch", {}, {}, {}),
    "garch-t": ("garch", {"dist": "t"}, {"dist": "t"}, {}),
    "garch-ged": ("garch", {"dist": "ged"}, {"dist": "ged"}, {"nu": "shape"}),
    "garch-skewt": ("garch", {"dist": "skewt"}, {"dist": "skewt"}, {}),
    "arch": ("garch", {"q": 0}, {"q": 0}, {}),
    "gjr": ("gjr", {}, {"o": 1}, {}),
    "egarch": ("egarch", {"smoothing": 0}, {"vol": "EGARCH", "o": 1}, {}),
    "aparch": ("aparch", {"smoothing": 0}, {"vol": "APARCH", "o": 1}, {"gamma[1]": "c", "delta": "lambda"}),
}


@pytest.mark.parametrize("case", CASES)
def test_same_likelihood_and_an_optimum_at_least_as_high(case):
    model, options, peer_options, renamed = CASES[case]
    peer = arch_model(RETURNS, **peer_options).fit(disp="off", tol=1e-10)
    estimates = {(NAMES | renamed).get(name, name): value for name, value in peer.params.items()}
    start = float(peer.conditional_volatility[0] ** 2)

    given = ve.filter(RETURNS, model, estimates, start=start, **options)
    assert given.loglik == pytest.approx(peer.loglikelihood, abs=1e-6)
    np.testing.assert_allclose(given.variance, peer.conditional_volatility**2, rtol=1e-8)

    fit = ve.fit(RETURNS, model, start=start, **options)
    assert peer.loglikelihood - 1e-6 <= fit.loglik < peer.loglikelihood + 0.01
    assert {name: fit.params[name] for name in estimates} == pytest.approx(estimates, rel=0.02, abs=1e-3)


def test_robust_errors_and_forecasts():
    peer = arch_model(RETURNS).fit(disp="off", tol=1e-10)
    fit = ve.fit(RETURNS, start=float(peer.conditional_volatility[0] ** 2))
    np.testing.assert_allclose(list(fit.std_errors().values()), peer.std_err, rtol=0.01)
    np.testing.assert_allclose(
        fit.forecast(22)["variance"], peer.forecast(horizon=22).variance.iloc[-1], 1e-3
    )


def test_higher_orders():
    peer = arch_model(RETURNS, p=2, q=2).fit(disp="off", tol=1e-10)
    estimates = {name.replace("[", "").replace("]", ""): value for name, value in peer.params.items()}
    given = ve.filter(RETURNS, "garch", estimates, p=2, q=2)
    np.testing.assert_allclose(given.variance[300:], peer.conditional_volatility[300:] ** 2, rtol=1e-6)
    assert ve.fit(RETURNS, "garch", p=2, q=2).loglik >= given.loglik
