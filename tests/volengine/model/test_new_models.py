"""A new model is one class and one line, whatever it carries from day to day."""

import numpy as np
import pytest

import volengine as ve
from tests.volengine.series import sp500
from volengine.fitting.samples.inputs import as_sample
from volengine.fitting.samples.windows import Windows
from volengine.fitting.search.problem import Problem
from volengine.fitting.search.starts import guessed
from volengine.forecasting.forward import forecast_forward
from volengine.model.parameters import Parameter
from volengine.model.process import process_for
from volengine.model.spec import Spec
from volengine.model.variance import MODELS
from volengine.model.variance.base import VARIANCE_INTERCEPT, VarianceModel
from volengine.model.variance.lagged import LaggedModel
from volengine.numerics.compiler.functions import smooth_abs, sqrt

DAYS = 7
RETURNS = sp500()[:1500]


class AbsoluteShock(LaggedModel):
    """h' = ω + α·σ·|e| + β·h"""

    def parameters(self):
        return [VARIANCE_INTERCEPT, *self.alpha_parameters(), *self.beta_parameters()]

    def impact(self, p, lag, shock):
        return p[self.alphas[lag]] * shock.volatility.variance * smooth_abs(shock.z, 0.01)

    def guess(self, guess):
        return {"omega": guess.decay, "alpha": guess.news, "beta": guess.memory}


class Concave(AbsoluteShock):
    """h' = ω + α·e² + β·√h"""

    def impact(self, p, lag, shock):
        return p["alpha"] * shock.e * shock.e + p["beta"] * (sqrt(shock.level) - shock.level)


class Weekly(VarianceModel):
    """h' = ω + α·(the mean of e² over seven days) + β·h"""

    carries = ("level", "total", "oldest")
    delay = DAYS
    linear_in = "variance"

    def parameters(self):
        return [VARIANCE_INTERCEPT, Parameter("alpha", 0.0), Parameter("beta", 0.0, 1.0)]

    def initial_state(self, p, level):
        return [level, DAYS * level, level]

    def advance(self, p, state, shock, regressors):
        level, total, oldest = state
        total = total + shock.e * shock.e - oldest
        return [
            p["omega"] + regressors + p["alpha"] * total / DAYS + p["beta"] * level,
            total,
            shock.e * shock.e,
        ]

    def guess(self, guess):
        return {"omega": guess.decay, "alpha": guess.news, "beta": guess.memory}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    for name, model in {"absolute-shock": AbsoluteShock, "concave": Concave, "weekly": Weekly}.items():
        monkeypatch.setitem(MODELS, name, model)


def plain_weekly(p, returns, first, ahead=0):
    """The variances; beyond the returns, a squared residual is its expectation."""
    h, squares = [first], [first] * DAYS
    for t in range(len(returns) + ahead):
        squares.append((returns[t] - p["mu"]) ** 2 if t < len(returns) else h[-1])
        h.append(p["omega"] + p["alpha"] * np.mean(squares[-DAYS:]) + p["beta"] * h[-1])
    return np.array(h)


def test_a_new_impact_equals_the_cell_that_it_restates():
    fit = ve.fit(sp500(), "absolute-shock")
    same = ve.fit(sp500(), "free-sym", fixed={"lambda": 2, "nu": 1}, smoothing=0.01)
    assert fit.loglik == pytest.approx(same.loglik, abs=1e-5)
    assert fit.stationarity.persistence == pytest.approx(same.stationarity.persistence, abs=1e-5)
    np.testing.assert_allclose(fit.forecast(10)["variance"], same.forecast(10)["variance"], rtol=0.005)
    np.testing.assert_allclose(fit.simulate(100, seed=1), same.simulate(100, seed=1), rtol=1e-3)


def test_a_model_that_does_not_claim_to_be_linear_is_simulated():
    assert ve.fit(RETURNS, "concave").forecast(3)["method"][0] == "simulation"


def test_a_model_with_a_queue_fits_filters_and_forecasts_like_its_equation():
    fit = ve.fit(RETURNS[:1400], "weekly")
    p, first = fit.params, RETURNS[:1400].var()
    h = plain_weekly(p, RETURNS, first)
    terms = -0.5 * (np.log(2 * np.pi * h[:1400]) + (RETURNS[:1400] - p["mu"]) ** 2 / h[:1400])
    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(terms.sum(), abs=1e-6)
    np.testing.assert_allclose(fit.variance, h[:1400], rtol=1e-9)
    np.testing.assert_allclose(fit.filter(RETURNS[1400:])["variance"], h[1400:-1], rtol=1e-9)

    expected = plain_weekly(p, RETURNS[:1400], first, 29)[-30:]
    np.testing.assert_allclose(fit.forecast(30)["variance"], expected, rtol=1e-8)
    np.testing.assert_allclose(fit.forecast(30, method="simulation")["variance"], expected, rtol=0.01)
    later = forecast_forward(fit, as_sample(RETURNS[1400:1403]), [20])["variance"][-1]
    assert later == pytest.approx(plain_weekly(p, RETURNS[:1403], first, 19)[-1], rel=1e-8)

    persistence = p["alpha"] + p["beta"]
    assert fit.stationarity.persistence == pytest.approx(persistence)
    assert fit.stationarity.long_run_volatility**2 == pytest.approx(p["omega"] / (1 - persistence))


def test_a_simulated_path_of_a_model_with_a_queue_gives_its_parameters_back():
    p = {"mu": 0.0, "omega": 0.1, "alpha": 0.3, "beta": 0.6}
    fit = ve.fit(ve.filter(RETURNS, "weekly", p).simulate(30_000, seed=3), "weekly")
    assert all(abs(fit.params[name] - p[name]) < 3 * error for name, error in fit.std_errors().items())


def test_derivatives_pass_through_the_queue():
    problem = Problem(process_for(Spec("weekly", mean="variance")), Windows.whole(RETURNS[:200, None].copy()))
    x = guessed(problem, 1)[:, 0] + 0.003
    slopes = np.array(
        [(problem.evaluate(x + s).records - problem.evaluate(x - s).records)[0] for s in 1e-6 * np.eye(5)]
    )
    gradient, hessian = (problem.field(problem.evaluate(x).records, n)[0] for n in ("gradient", "hessian"))
    np.testing.assert_allclose(gradient, slopes[:, 0] / 2e-6, rtol=1e-6, atol=1e-5)
    np.testing.assert_allclose(hessian, problem.field(slopes / 2e-6, "gradient"), rtol=1e-5, atol=1e-2)
