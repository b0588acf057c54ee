"""The compiled kernels against the plain implementation, and their derivatives against finite differences."""

import numpy as np
import pytest

import volengine as ve
from tests.volengine import plain
from tests.volengine.examples import EXAMPLES
from tests.volengine.series import shipped, sp500
from volengine.fitting.samples.inputs import as_sample
from volengine.fitting.samples.windows import Windows
from volengine.fitting.search.problem import Problem
from volengine.fitting.search.starts import guessed
from volengine.model.process import process_for
from volengine.model.spec import Spec
from volengine.model.variance import MODELS

RETURNS = sp500()[:1500]
MEASURE = np.convolve(RETURNS**2, np.ones(5) / 5)[: len(RETURNS)] + 0.1
PARTS = [
    ("garch", {"mean": "zero"}),
    ("gjr", {"mean": "volatility", "ma": 1, "dist": "t"}),
    ("egarch", {"mean": "variance", "ar": 1, "dist": "skewt"}),
    ("aparch", {"dist": "ged"}),
    *(("gjr", {"dist": dist}) for dist in ("sged", "jsu", "nig")),
    ("hentschel", {"mean": "variance"}),
    ("component", {"mean": "volatility", "dist": "t"}),
    ("mf2", {"ma": 1}),
]
CASES = [(model, {}) for model in EXAMPLES] + PARTS


def slack(model):
    """FIGARCH's weights are a mixture of exponentials, good to six digits; the plain sum is exact."""
    return 100 if model == "figarch" else 1


def measure_for(model):
    return MEASURE if model == "realized-garch" else None


def test_every_model_has_an_example():
    assert set(EXAMPLES) == set(MODELS) - {"midas"}  # which drops its first returns, and has tests of its own


@pytest.mark.parametrize(("model", "options"), CASES, ids=str)
def test_a_fit_is_what_its_reported_parameters_give(model, options):
    fit = ve.fit(RETURNS, model, realized=measure_for(model), **options)
    variance, residuals, terms = plain.run(
        RETURNS, model, fit.params, fit.spec.mean, fit.spec.dist, measure_for(model)
    )
    assert fit.status != "failed"
    assert fit.loglik == pytest.approx(terms.sum(), abs=1e-6 * slack(model))
    np.testing.assert_allclose(fit.variance, variance[:-1], rtol=1e-8 * slack(model))
    np.testing.assert_allclose(fit.residuals, residuals, atol=1e-9)
    assert fit.forecast(1)["variance"][0] == pytest.approx(variance[-1], rel=1e-8 * slack(model))


@pytest.mark.parametrize(
    ("model", "options"),
    [*CASES, ("gjr", {"p": 2, "q": 2}), ("feedback", {"p": 2}), ("aparch", {"start": "presample"})],
    ids=str,
)
def test_gradient_and_hessian_match_finite_differences(model, options):
    spec = Spec(model, **options)
    sample = as_sample(RETURNS[:300], realized=MEASURE[:300])
    problem = Problem(process_for(spec), Windows.whole(sample.columns(spec)))
    x = guessed(problem, 1)[:, 0] + 0.003
    steps = 1e-6 * np.eye(x.shape[1])

    def at(point):
        # A wide rounding of the kinks lets differences see their curvature.
        return problem.evaluate(point, 0.1).records

    slopes = np.array([(at(x + step) - at(x - step))[0] for step in steps]) / 2e-6
    gradient, hessian = (problem.field(at(x), name)[0] for name in ("gradient", "hessian"))
    np.testing.assert_allclose(gradient, slopes[:, 0], rtol=1e-6, atol=1e-5)
    np.testing.assert_allclose(hessian, problem.field(slopes, "gradient"), rtol=1e-5, atol=1e-2)


@pytest.mark.parametrize(
    ("model", "options"),
    [("nagarch", {"mean": "variance"}), ("garch", {"dist": "t"}), ("narch", {}), ("feedback", {})],
    ids=str,
)
def test_three_kinds_of_errors_match_differences_of_the_plain_likelihood(model, options):
    returns = shipped("nasdaq")["r"].to_numpy()[:1500]
    fit = ve.fit(returns, model, **options)
    names = list(fit.std_errors())[: fit.nparams]
    steps = np.diag([1e-3 * fit.std_errors("opg")[name] for name in names])

    def terms(shift):
        p = fit.params | {name: fit.params[name] + d for name, d in zip(names, shift, strict=True)}
        if model == "narch":
            p["nu"] = p["lambda"]
        if model == "feedback":
            p["feedback"] = p["premium"] * 0.9998 * p["alpha"] / (1 - 0.9998 * (p["alpha"] + p["beta"]))
        return plain.run(returns, model, p, fit.spec.mean, fit.spec.dist)[2]

    scores = np.array([terms(s) - terms(-s) for s in steps]) / 2
    bends = [
        [(terms(a + b) - terms(a - b) - terms(b - a) + terms(-a - b)).sum() for a in steps] for b in steps
    ]
    inverse, outer = np.linalg.inv(-np.array(bends) / 4), scores @ scores.T
    expected = {"hessian": inverse, "opg": np.linalg.inv(outer), "robust": inverse @ outer @ inverse}
    for kind, covariance in expected.items():
        errors = [fit.std_errors(kind)[name] for name in names]
        np.testing.assert_allclose(errors, np.sqrt(covariance.diagonal()) * steps.diagonal(), rtol=5e-3)


def test_a_regressor_moves_the_next_variance():
    regressor = shipped("nasdaq")["r"].clip(upper_bound=0).to_numpy()[:1500] ** 2
    fit = ve.fit(RETURNS, "garch", exog={"nasdaq": regressor})
    variance, _, terms = plain.run(RETURNS, "garch", fit.params, exog=regressor)
    assert fit.params["x_nasdaq"] > 0
    assert fit.loglik == pytest.approx(terms.sum(), abs=1e-6)
    np.testing.assert_allclose(fit.variance, variance[:-1], rtol=1e-9)


@pytest.mark.parametrize("model", EXAMPLES)
def test_given_parameters_filter_new_data(model):
    p, realized = EXAMPLES[model], measure_for(model)
    given = ve.filter(RETURNS, model, p, realized=realized)
    variance, _, terms = plain.run(RETURNS, model, p, given.spec.mean, realized=realized)
    assert given.loglik == pytest.approx(terms.sum(), abs=1e-6 * slack(model))
    np.testing.assert_allclose(given.variance, variance[:-1], rtol=1e-8 * slack(model))


def test_later_returns_continue_the_recursion():
    fit = ve.fit(RETURNS[:1000], "gjr", mean="volatility", ma=1, dist="t")
    whole = ve.filter(
        RETURNS, "gjr", fit.params, mean="volatility", ma=1, dist="t", start=RETURNS[:1000].var()
    )
    np.testing.assert_allclose(fit.filter(RETURNS[1000:])["variance"], whole.variance[1000:], rtol=1e-10)
