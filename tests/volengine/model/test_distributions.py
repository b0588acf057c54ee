"""Each distribution against SciPy, its own density integrated slowly, and rugarch."""

import itertools

import numpy as np
import polars as pl
import pytest
from scipy import integrate, special, stats

import volengine as ve
from tests.volengine import plain
from tests.volengine.series import sp500
from volengine.model.distributions import DISTRIBUTIONS
from volengine.numerics.compiler.bessel import log_bessel_k1

RETURNS = sp500()
GJR = {"mu": 0.0, "omega": 0.02, "alpha": 0.02, "gamma": 0.1, "beta": 0.9}
USUAL = {
    "sged": {"skew": 0.85, "shape": 1.3},
    "jsu": {"skew": -0.5, "shape": 1.8},
    "nig": {"skew": -0.25, "shape": 1.5},
}
EXTREME = {
    "sged": [(0.3, 0.7), (3.0, 5.0)],
    "jsu": [(1.0, 0.8), (-8.0, 6.0), (0.0, 100.0)],
    "nig": [(0.6, 0.05), (-0.95, 8.0), (0.0, 500.0)],
}
CASES = [*USUAL.items(), *((d, {"skew": a, "shape": b}) for d, pairs in EXTREME.items() for a, b in pairs)]


def point(name, values):
    """Search coordinates; a parameter without a value is at its start."""
    return {
        q.name: q.transform.search(values[q.name], {"scale": 1.0}) if q.name in values else q.start
        for q in DISTRIBUTIONS[name].parameters
    }


def integral(function, *cuts):
    pieces = itertools.pairwise(cuts)
    return sum(integrate.quad(function, *piece, epsabs=0, epsrel=1e-10, limit=200)[0] for piece in pieces)


def test_log_bessel_k1_is_scipys():
    x = np.concatenate([np.geomspace(1e-8, 1e8, 2000), np.linspace(1.9, 2.1, 201)])
    np.testing.assert_allclose(log_bessel_k1(x), np.log(special.k1e(x)) - x, rtol=1e-14, atol=1e-14)


@pytest.mark.parametrize(("name", "values"), CASES, ids=str)
def test_the_density_is_the_plain_one_and_peaks_at_the_mode(name, values):
    dist, p, z = DISTRIBUTIONS[name], point(name, values), np.linspace(-4, 4, 81)
    expected = plain.log_density(z, name, values)
    seen = expected > -600  # SciPy takes the logarithm of a density that underflows
    np.testing.assert_allclose(dist.log_density(p, z, z * z)[seen], expected[seen], rtol=1e-9, atol=1e-9)
    around = dist.mode(p) + np.array([-1e-3, 0, 1e-3])
    assert dist.log_density(p, around, around**2).argmax() == 1


@pytest.mark.parametrize(("name", "values"), [*((name, {}) for name in DISTRIBUTIONS), *CASES], ids=str)
def test_quadrature_finds_mean_0_and_variance_1(name, values):
    z, weights = DISTRIBUTIONS[name].expectation_rule(point(name, values), kink=0.4)
    assert [weights @ z**k for k in range(3)] == pytest.approx([1, 0, 1], abs=2e-6)


@pytest.mark.parametrize(("name", "values"), [*((name, {}) for name in DISTRIBUTIONS), *CASES], ids=str)
def test_quantiles_invert_the_density(name, values):
    dist, p = DISTRIBUTIONS[name], point(name, values)
    levels = np.array([1e-9, 1e-4, 0.01, 0.3, 0.5, 0.9, 0.999, 1 - 1e-7])
    for (low, high), mass in zip(itertools.pairwise(dist.quantile(p, levels)), np.diff(levels), strict=True):
        cuts = low, np.clip(dist.mode(p), low, high), high
        assert integral(lambda z: np.exp(dist.log_density(p, z, z * z)), *cuts) == pytest.approx(
            mass, rel=1e-6
        )


@pytest.mark.parametrize(("name", "smaller"), [(n, s) for n, d in DISTRIBUTIONS.items() for s in d.nests])
def test_a_distribution_becomes_those_it_nests(name, smaller):
    dist, z = DISTRIBUTIONS[name], np.linspace(-3, 3, 13)
    p = point(name, {key: min(value, 1e5) for key, value in dist.nests[smaller].items()})
    expected = DISTRIBUTIONS[smaller].log_density(point(smaller, {}), z, z * z)
    np.testing.assert_allclose(dist.log_density(p, z, z * z), expected, atol=1e-3)


@pytest.mark.parametrize("name", USUAL)
def test_risk_and_simulation_follow_the_density(name):
    given = ve.filter(RETURNS, "gjr", GJR | USUAL[name], dist=name)
    tomorrow = given.forecast(1).row(0, named=True)
    cut = -tomorrow["var_1pct"] / tomorrow["volatility"]
    mass, loss = (
        integral(lambda z, k=k: (-z) ** k * np.exp(plain.log_density(z, name, USUAL[name])), -200, -10, cut)
        for k in (0, 1)
    )
    assert mass == pytest.approx(0.01, rel=1e-6)
    assert tomorrow["es_1pct"] / tomorrow["volatility"] == pytest.approx(loss / mass, rel=1e-5)

    refit = ve.fit(given.simulate(20_000, seed=1), "gjr", dist=name)
    for parameter, value in USUAL[name].items():
        assert refit.params[parameter] == pytest.approx(value, abs=3 * refit.std_errors()[parameter])


@pytest.mark.parametrize(
    ("name", "loglik", "skew", "shape"),
    [
        ("sged", -7296.269, 0.90882, 1.348),
        ("jsu", -7284.630, -0.27966, 1.922),
        ("nig", -7286.879, -0.14428, 2.018),
    ],
)
def test_rugarch(market_data, name, loglik, skew, shape):
    returns = 100 * pl.read_csv(market_data / "benchmarks/sp500ret.csv")[:, -1]
    fit = ve.fit(returns, "gjr", dist=name)
    assert fit.loglik == pytest.approx(loglik, abs=0.05)
    assert (fit.params["skew"], fit.params["shape"]) == pytest.approx((skew, shape), rel=2e-3)


def test_parameters_of_one_name_nest_only_where_they_mean_the_same():
    fits = {name: ve.fit(RETURNS, "gjr", dist=name) for name in ("normal", "ged", *USUAL)}
    row = ve.lr_test(fits["ged"], fits["sged"]).row(0, named=True)
    assert row["p_value"] == pytest.approx(stats.chi2.sf(2 * (fits["sged"].loglik - fits["ged"].loglik), 1))
    assert "infinite shape" in ve.lr_test(fits["normal"], fits["nig"])["note"][0]
    with pytest.raises(ValueError, match="distribution is not a special case"):
        ve.lr_test(fits["ged"], fits["jsu"])
    symmetric = ve.fit(RETURNS, "gjr", dist="sged", fixed={"skew": 1})
    assert symmetric.loglik == pytest.approx(fits["ged"].loglik, abs=1e-5)
    assert ve.lr_test(fits["normal"], symmetric)["df"][0] == 1


@pytest.mark.parametrize(
    ("name", "values"), [("sged", {"skew": -0.2}), ("jsu", {"shape": -1.0}), ("nig", {"skew": 1.1})], ids=str
)
def test_values_that_make_no_distribution_give_no_figures(name, values):
    with pytest.raises(ValueError, match=r"not finite|must"):
        ve.filter(RETURNS, "gjr", GJR | USUAL[name] | values, dist=name).forecast(1)
