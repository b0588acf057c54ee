"""Nyblom's and Pearson's tests, against published values, the plain likelihood and simulation."""

import math

import numpy as np
import polars as pl
import pytest
from scipy import stats

import volengine as ve
from tests.volengine import plain
from tests.volengine.series import sp500
from volengine.numerics.chi_square import bridge_tail

RETURNS = sp500()[:1500]
GARCH = {"mu": 0.0, "omega": 0.05, "alpha": 0.08, "beta": 0.87}


def statistics(fit):
    return dict(ve.stability_test(fit).select("parameter", "statistic").drop_nulls().iter_rows())


@pytest.mark.parametrize(
    ("df", "critical"),
    {1: (0.353, 0.470, 0.748), 4: (1.07, 1.24, 1.60), 10: (2.29, 2.54, 3.05), 20: (4.22, 4.52, 5.13)}.items(),
)
def test_hansens_critical_values(df, critical):
    """His table was simulated, so it holds to about a tenth of each level."""
    assert [bridge_tail(value, df) for value in critical] == pytest.approx([0.1, 0.05, 0.01], rel=0.12)


def test_the_limiting_distribution_where_it_is_known_exactly():
    for x in (0.01, 0.1, 0.5, 2.0, 30.0):
        series = 2 * sum((-1) ** (j + 1) * math.exp(-(j**2) * math.pi**2 * x / 2) for j in range(1, 99))
        assert bridge_tail(x, 2) == pytest.approx(series, rel=1e-8, abs=0)
    assert bridge_tail(0.46136, 1) == pytest.approx(0.05, abs=1e-5)  # Anderson and Darling (1952)
    for df in (1, 7, 60):
        x, step = np.linspace(0, 6 + df / 3, 801, retstep=True)
        tail = [bridge_tail(value, df) for value in x[1:] - step / 2]
        assert sum(tail) * step == pytest.approx(df / 6, rel=1e-3)


def test_rugarch(market_data):
    fit = ve.fit(100 * pl.read_csv(market_data / "benchmarks/sp500ret.csv")[:, -1])
    expected = {"mu": 0.1559, "omega": 0.1602, "alpha": 0.1369, "beta": 0.1168, "joint": 0.6463}
    assert statistics(fit) == pytest.approx(expected, abs=1e-3)


def plain_statistics(fit, returns, free, follow=lambda p: p):
    def terms(name, step):
        p = follow(fit.params | {name: fit.params[name] + step})
        return plain.run(returns, fit.model, p, fit.spec.mean, fit.spec.dist)[2]

    scores = np.array([terms(name, 1e-6) - terms(name, -1e-6) for name in free]).T
    sums, outer = scores.cumsum(axis=0), scores.T @ scores
    single = dict(zip(free, (sums**2).mean(axis=0) / outer.diagonal(), strict=True))
    return single | {"joint": np.trace(np.linalg.solve(outer, sums.T @ sums)) / len(sums)}


@pytest.mark.parametrize(("model", "dist"), [("gjr", "t"), ("nagarch", "normal")])
def test_the_scores_are_those_of_the_reported_parameters_that_are_free(model, dist):
    fit = ve.fit(RETURNS, model, dist=dist)
    free = [name for name, error in fit.std_errors().items() if math.isfinite(error)]
    assert ("alpha" in free) == (model != "gjr")
    assert ve.stability_test(fit).height == fit.nparams + 1
    assert statistics(fit) == pytest.approx(plain_statistics(fit, RETURNS, free), rel=1e-4)
    assert statistics(ve.fit(RETURNS / 100, model, dist=dist)) == pytest.approx(statistics(fit), rel=1e-3)


def test_a_tied_parameter_moves_with_the_others():
    returns = RETURNS * np.exp(np.linspace(0, 4, len(RETURNS)))
    fit = ve.fit(returns, stationary=True)
    assert "persistence = 1" in fit.bounds_hit
    ours = statistics(fit)
    tied, other = ("beta", "alpha") if "alpha" in ours else ("alpha", "beta")
    expected = plain_statistics(fit, returns, ["mu", "omega", other], lambda p: p | {tied: 1 - p[other]})
    assert ours == pytest.approx(expected, rel=1e-3)


def test_size_and_power():
    """Power is low against a new ω, which the fit takes for long memory."""
    calm, wild, rising = (
        ve.filter(RETURNS, "garch", GARCH | new) for new in ({}, {"omega": 0.15}, {"mu": 0.2})
    )

    def rejected(second_half):
        samples = (np.append(calm.simulate(1250, s), second_half.simulate(1250, 999 + s)) for s in range(200))
        return np.mean([ve.stability_test(ve.fit(sample))["p_value"][-1] < 0.05 for sample in samples])

    assert 0.02 <= rejected(calm) <= 0.085
    assert rejected(wild) > 0.3
    assert rejected(rising) > 0.9


def test_what_cannot_be_tested_is_refused():
    with pytest.raises(ValueError, match="all given"):
        ve.stability_test(ve.filter(RETURNS, "garch", GARCH))
    for test in (ve.stability_test, ve.goodness_of_fit):
        with pytest.raises(ValueError, match="takes a fit"):
            test(RETURNS)
    assert "mu" not in statistics(ve.fit(RETURNS, fixed={"mu": 0}))


def test_pearson_counts_the_fitted_probabilities():
    fit = ve.fit(sp500(), "gjr", dist="jsu")
    uniform = plain.scipy_law("jsu", fit.params).cdf(fit.standardized_residuals)
    table = ve.goodness_of_fit(fit)
    assert table["bins"].to_list() == [20, 30, 40, 50]
    for bins, statistic, _, p_value in table.iter_rows():
        expected = stats.chisquare(np.histogram(uniform, bins, (0, 1))[0])
        assert (statistic, p_value) == pytest.approx((expected.statistic, expected.pvalue))
