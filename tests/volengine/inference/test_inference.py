"""Likelihood-ratio, Wald and bias tests, against statsmodels and simulation."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch

import volengine as ve
from tests.volengine import plain
from tests.volengine.examples import EXAMPLES
from tests.volengine.series import shipped, sp500
from volengine.inference.likelihood_ratio import rejection_p_values
from volengine.numerics.chi_square import weighted_tail
from volengine.numerics.regression import LeastSquares
from volengine.results import estimate_of

RETURNS = sp500()[:2500]


@pytest.fixture(scope="module")
def family():
    return ve.fit_family(RETURNS)


@pytest.fixture(scope="module")
def garch(family):
    return family["square-sym"]


def test_the_31_tests_of_the_family(family):
    table = ve.lr_tests(family)
    assert table.columns == ["null", "alternative", "statistic", "df", "p_value", "robust_p_value", "note"]
    assert len(table.unique(["null", "alternative"])) == 31
    for row in table.iter_rows(named=True):
        null, larger = family[row["null"]], family[row["alternative"]]
        assert row["statistic"] == pytest.approx(2 * (larger.loglik - null.loglik), abs=0.004)
        assert row["df"] == larger.nparams - null.nparams
        assert row["p_value"] == pytest.approx(stats.chi2.sf(row["statistic"], row["df"]))
        assert 0 <= row["robust_p_value"] <= 1
        assert all(bound in row["note"] for bound in (*null.bounds_hit, *larger.bounds_hit))
    assert "lambda = 0" in table.filter(null="log-both", alternative="free-both")["note"][0]


def test_one_restriction_is_scaled_by_the_ratio_of_robust_to_plain_variance(family):
    larger = family["square-shift"]
    row = ve.lr_test(family["square-sym"], larger).row(0, named=True)
    weight = (larger.std_errors("robust")["b"] / larger.std_errors("hessian")["b"]) ** 2
    assert row["robust_p_value"] == pytest.approx(stats.chi2.sf(row["statistic"] / weight, 1), rel=1e-6)


@pytest.mark.parametrize("weights", [[2.5], [1.0, 3.0], [0.3, 2.0, 6.0]])
def test_weighted_chi_square_tails_match_simulation(weights):
    sums = np.random.default_rng(0).chisquare(1, (400_000, len(weights))) @ weights
    for statistic in (1.0, 8.0, 25.0):
        assert weighted_tail(statistic, np.array(weights)) == pytest.approx(
            (sums > statistic).mean(), abs=0.002
        )


def test_under_fat_tails_the_plain_test_over_rejects_and_the_robust_one_does_not():
    source = ve.filter(RETURNS, "garch", EXAMPLES["square-sym"] | {"df": 6.0}, dist="t")
    samples = (source.simulate(2500, seed=seed) for seed in range(400))
    rows = [ve.lr_test(ve.fit(r, "garch"), ve.fit(r, "square-rot")).row(0, named=True) for r in samples]
    assert np.mean([row["p_value"] < 0.05 for row in rows]) > 0.11
    assert 0.03 <= np.mean([row["robust_p_value"] < 0.05 for row in rows]) <= 0.08


def test_the_bootstrap_is_seeded_and_agrees_with_theory_where_theory_holds():
    returns = plain.simulate("garch", EXAMPLES["square-sym"], 2000, seed=3)[0][:, 0]
    null, larger = ve.fit(returns, "garch"), ve.fit(returns, "nagarch")
    first, second = (ve.lr_test(null, larger, bootstrap=399, seed=1) for _ in range(2))
    assert first.equals(second)
    assert first["bootstrap_p_value"][0] == pytest.approx(first["p_value"][0], abs=0.08)


def test_the_bootstrap_rejects_a_false_null(family):
    assert (
        ve.lr_test(family["square-sym"], family["square-shift"], bootstrap=49)["bootstrap_p_value"][0] == 0.02
    )


def test_pairs_that_do_not_nest_are_refused(family):
    pairs = [
        (family["abs-both"], family["square-both"], "not a special case"),
        (family["square-both"], family["square-sym"], "not a special case"),
        (family["square-sym"], ve.fit(RETURNS[1:], "nagarch"), "different observations"),
        (ve.fit(RETURNS, dist="t"), family["square-shift"], "distribution"),
    ]
    for null, larger, reason in pairs:
        with pytest.raises(ValueError, match=reason):
            ve.lr_test(null, larger)


def test_wald(family):
    fit = family["square-shift"]
    single = ve.wald_test(fit, {"b": 0.5})["statistic"][0]
    assert single == pytest.approx(((fit.params["b"] - 0.5) / fit.std_errors()["b"]) ** 2)
    # Near the optimum, Wald and likelihood-ratio statistics agree.
    near = {name: fit.params[name] + 0.03 * fit.std_errors()[name] for name in ("b", "beta")}
    ratio = ve.lr_test(ve.fit(RETURNS, "nagarch", fixed=near), fit)["statistic"][0]
    assert ve.wald_test(fit, near, "hessian")["statistic"][0] == pytest.approx(ratio, rel=0.03)


def least_squares(target, *regressors):
    return sm.OLS(target, sm.add_constant(np.column_stack(regressors).astype(float))).fit()


@pytest.mark.parametrize("variant", ["joint", "deciles", "ventiles", "squares"])
def test_bias_regressions(garch, variant):
    e, target = garch.residuals[:-1], garch.standardized_residuals[1:] ** 2
    extra = {
        "joint": [],
        "deciles": [e < np.quantile(e, 0.1), e > np.quantile(e, 0.9)],
        "ventiles": [e < np.quantile(e, 0.05), e > np.quantile(e, 0.95)],
        "squares": [(e < 0) * e**2, (e >= 0) * e**2],
    }
    peer = least_squares(target, e < 0, (e < 0) * e, (e >= 0) * e, *extra[variant])
    table = ve.bias_tests(garch, variant)
    assert table["test"][:3].to_list() == ["sign", "negative_size", "positive_size"]
    np.testing.assert_allclose(table["statistic"], [*peer.tvalues[1:], peer.fvalue], rtol=1e-7)
    np.testing.assert_allclose(table["p_value"], [*peer.pvalues[1:], peer.f_pvalue], rtol=1e-6)
    assert table["t_r_squared"][-1] == pytest.approx(peer.nobs * peer.rsquared)


def test_each_bias_regressor_alone(garch):
    e, target = garch.residuals[:-1], garch.standardized_residuals[1:] ** 2
    expected = [least_squares(target, x).tvalues[1] for x in (e < 0, (e < 0) * e, (e >= 0) * e)]
    np.testing.assert_allclose(ve.bias_tests(garch, "single")["statistic"], expected, rtol=1e-7)


def test_the_lm_version_holds_the_models_own_derivatives_fixed(garch):
    def log_variance(name, step):
        return np.log(plain.run(RETURNS, "garch", garch.params | {name: garch.params[name] + step})[0][1:-1])

    own = [
        (log_variance(name, 1e-6) - log_variance(name, -1e-6)) / 2e-6 for name in ("omega", "alpha", "beta")
    ]
    e, target = garch.residuals[:-1], garch.standardized_residuals[1:] ** 2
    small, large = least_squares(target, *own), least_squares(target, e < 0, (e < 0) * e, (e >= 0) * e, *own)
    expected = [*large.tvalues[1:4], large.nobs * (1 - large.ssr / small.ssr)]
    np.testing.assert_allclose(ve.bias_tests(garch, "lm")["statistic"], expected, rtol=1e-4)


def test_diagnostics(garch):
    z, table = garch.standardized_residuals, ve.diagnostics(garch)
    expected = {
        "ljung_box": acorr_ljungbox(z, [12])["lb_stat"].item(),
        "ljung_box_squares": acorr_ljungbox(z**2, [12])["lb_stat"].item(),
        "arch_lm": het_arch(z, nlags=12, result_object=False)[0],
        "mean": z.mean(),
        "variance": z.var(),
        "skewness": stats.skew(z),
        "kurtosis": stats.kurtosis(z, fisher=False),
    }
    assert dict(zip(table["test"], table["statistic"], strict=True)) == pytest.approx(expected)


def test_bins_and_the_variance_summary(garch):
    bins = ve.residual_bins(garch)
    assert bins["normal"][7:].to_list() == pytest.approx(
        [9.87, 9.28, 14.99, 9.18, 4.41, 2.14, 0.13], abs=0.006
    )
    assert bins["observed"][0] == pytest.approx(100 * (garch.standardized_residuals < -3).mean())
    row = ve.variance_summary({"garch": garch}).row(0, named=True)
    assert (row["max"], row["skewness"]) == pytest.approx((garch.variance.max(), stats.skew(garch.variance)))


def test_the_prefilter_is_two_regressions():
    days = shipped()[:2500]
    weekdays = days["date"].dt.weekday().to_numpy()
    u = least_squares(RETURNS, *(weekdays == day for day in (2, 3, 4, 5))).resid
    expected = least_squares(u[6:], *(u[6 - lag : -lag] for lag in range(1, 7))).resid
    fit = ve.fit(RETURNS, mean="zero", prefilter=True, dates=days["date"])
    np.testing.assert_allclose(fit.residuals, expected, atol=1e-10)


def test_the_prefilter_goes_on_from_the_last_days_of_the_sample():
    days = shipped()[:2500]
    weekdays = days["date"].dt.weekday().to_numpy()
    u = RETURNS - np.array([RETURNS[:2400][weekdays[:2400] == day].mean() for day in weekdays])
    lags = np.column_stack([np.ones(2494), *(u[6 - lag : -lag] for lag in range(1, 7))])
    expected = u[2400:] - lags[2394:] @ np.linalg.lstsq(lags[:2394], u[6:2400])[0]
    fit = ve.fit(RETURNS[:2400], mean="zero", prefilter=True, dates=days["date"][:2400])
    later = fit.filter(RETURNS[2400:], dates=days["date"][2400:])
    np.testing.assert_allclose(later["residual"], expected, atol=1e-9)


def test_information_criteria_count_only_what_is_estimated():
    fit = ve.fit(RETURNS, "garch", fixed={"mu": 0.0})
    assert fit.aic == pytest.approx(2 * 3 - 2 * fit.loglik)
    assert fit.bic == pytest.approx(np.log(len(RETURNS)) * 3 - 2 * fit.loglik)


def test_igarch_is_garch_with_a_persistence_of_one(garch):
    row = ve.lr_test(integrated := ve.fit(RETURNS, "igarch"), garch).row(0, named=True)
    assert (row["statistic"], row["df"]) == (pytest.approx(2 * (garch.loglik - integrated.loglik)), 1)
    total = np.array([name in ("alpha", "beta") for name in garch.params])
    plain, robust = (total @ estimate_of(garch).covariance(kind) @ total for kind in ("hessian", "robust"))
    assert row["robust_p_value"] == pytest.approx(stats.chi2.sf(row["statistic"] * plain / robust, 1))
    row = ve.lr_test(ve.fit(RETURNS, "ewma"), garch).row(0, named=True)
    assert row["df"] == 2 and "omega = 0" in row["note"]


def test_a_regressor_that_adds_nothing_is_left_out():
    x, noise = np.random.default_rng(0).standard_normal((2, 200))
    result = LeastSquares(x + noise, [x, np.ones(200), 3 * x + 1]).regress([0, 1, 2])
    peer = sm.OLS(x + noise, sm.add_constant(x)).fit()
    np.testing.assert_allclose(result.t_ratios, [peer.tvalues[1], np.nan, np.nan])
    assert (result.rank, result.f_statistic) == (1, pytest.approx(peer.fvalue))


def test_a_cell_is_rejected_by_the_tests_of_its_asymmetry_and_its_form():
    p_values = {
        ("square-sym", "square-rot"): 0.0001,
        ("square-sym", "square-both"): 0.01,
        ("square-both", "free-both"): 0.6,
        ("square-rot", "square-both"): 0.7,
        ("log-sym", "log-rot"): 0.03,
        ("log-sym", "log-shift"): None,
        ("qgarch", "feedback-free"): 0.5,
    }
    expected = {"square-sym": 0.02, "square-rot": 1.0, "square-both": 0.6, "log-sym": 0.03}
    assert rejection_p_values(p_values) == expected
