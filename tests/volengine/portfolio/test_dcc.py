import numpy as np
import polars as pl
import pytest
from scipy import linalg, stats

import volengine as ve
from tests.volengine.series import shipped
from volengine.model.distributions import DISTRIBUTIONS
from volengine.portfolio.copula import normal_scores
from volengine.portfolio.likelihood import CorrelationLikelihood
from volengine.portfolio.recursion import LongRun
from volengine.results import estimate_of


def simulated(days, size=3, a=0.04, b=0.93, g=0.0, df=None, seed=0):
    """GARCH returns whose shocks follow the model, one matrix at a time."""
    rng, long_run = np.random.default_rng(seed), 0.4 + 0.6 * np.eye(size)
    falls = np.minimum(rng.multivariate_normal(np.zeros(size), long_run, 20_000), 0)
    intercept = (1 - a - b) * long_run - g * falls.T @ falls / len(falls)
    q, variance, returns = long_run, np.ones(size), []
    for _ in range(days):
        z = np.linalg.cholesky(q) @ rng.standard_normal(size) / np.sqrt(q.diagonal())
        z *= np.sqrt((df - 2) / rng.chisquare(df)) if df else 1
        returns.append(z * np.sqrt(variance))
        variance = 0.05 + 0.08 * returns[-1] ** 2 + 0.87 * variance
        q = intercept + a * np.outer(z, z) + g * np.outer(np.minimum(z, 0), np.minimum(z, 0)) + b * q
    return np.array(returns)


def plain_correlations(z, params, fitted=None):
    a, b, g = (params.get(name, 0) for name in "abg")
    falls = np.minimum(z[:fitted], 0)
    q = long_run = np.corrcoef(z[:fitted].T)
    for shock in z:
        yield q / np.sqrt(np.outer(q.diagonal(), q.diagonal()))
        fall = np.minimum(shock, 0)
        q = (1 - a - b) * long_run + a * np.outer(shock, shock) + b * q
        q += g * (np.outer(fall, fall) - falls.T @ falls / len(falls))


@pytest.fixture(scope="module")
def returns():
    return simulated(900, size=6, g=0.03, b=0.9, df=7)


@pytest.mark.parametrize("dist", ["normal", "t"])
@pytest.mark.parametrize("correlation", ["constant", "dcc", "asymmetric"])
def test_the_likelihood_is_that_of_a_plain_implementation(returns, correlation, dist):
    dcc = ve.fit_dcc(returns, "gjr", correlation=correlation, dist=dist)
    z, series, df = dcc.standardized_residuals, dcc.series(), dcc.params.get("df")
    matrices = np.array([*plain_correlations(z, dcc.params)])
    assert series.correlations == pytest.approx(matrices, abs=1e-10)
    assert np.linalg.eigvalsh(series.covariances).min() > 0
    laws = (
        stats.multivariate_t(shape=r * (df - 2) / df, df=df) if df else stats.multivariate_normal(cov=r)
        for r in matrices
    )
    density = sum(law.logpdf(shock) for law, shock in zip(laws, z, strict=True))
    assert dcc.loglik == pytest.approx(density - np.log(series.volatilities).sum(), abs=1e-6)
    assert dcc.status != "failed"


@pytest.mark.parametrize(
    ("columns", "a", "b", "floor"),
    [(2, 0.04933, 0.89311, 243.965), (5, 0.03426, 0.90380, 1502.576), (29, 0.00689, 0.96046, 19570.267)],
)
def test_the_reference_optima_of_the_dow_are_reached(market_data, columns, a, b, floor):
    """With two columns there is a rival maximum, at 240.841."""
    table = pl.read_csv(market_data / "benchmarks/dow29.csv").select(pl.col(pl.Float64))
    dcc = ve.fit_dcc(table[:, :columns])
    assert dcc.correlation_loglik > floor - 0.001
    assert dcc.params == pytest.approx({"a": a, "b": b}, abs=2e-4)


def test_the_standard_errors_are_the_spread_of_the_estimates():
    """If the margins were taken as known, that of `df` would be a third too small."""
    truth = ve.fit_dcc(simulated(4000, a=0.03, g=0.05, b=0.9, df=5), correlation="asymmetric", dist="t")
    fits = [ve.fit_dcc(r, correlation="asymmetric", dist="t") for r in truth.simulate(2000, 0, paths=60)]
    errors = [dcc.std_errors() for dcc in fits]
    for name, true in truth.params.items():
        misses = np.array(
            [(dcc.params[name] - true) / own[name] for dcc, own in zip(fits, errors, strict=True)]
        )
        assert abs(np.nanmean(misses)) < 0.6
        assert 0.75 < np.nanstd(misses) < 1.25, name


@pytest.mark.parametrize(("dist", "is_copula", "composite"), [("normal", 0, 0), ("t", 0, 1), ("t", 1, 0)])
def test_the_slopes_in_the_shocks_are_those_of_finite_differences(dist, is_copula, composite):
    z, params = simulated(60), {"a": 0.05, "b": 0.8, "g": 0.1} | ({"df": 6.0} if dist == "t" else {})
    likelihood = CorrelationLikelihood(z, 0.0, "asymmetric", dist, composite, is_copula)
    slopes, long_run = likelihood._slopes_in_shocks(params), likelihood.long_run(params.get("df"))

    def height(place, step):
        moved = z.copy()
        moved[place] += step
        other = CorrelationLikelihood(moved, 0.0, "asymmetric", dist, composite, is_copula)
        return other.by_period(params).sum()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LongRun, "of", lambda *_: long_run)
        for place in [(0, 0), (7, 1), (30, 2), (59, 1)]:
            assert slopes[place] == pytest.approx(
                (height(place, 1e-5) - height(place, -1e-5)) / 2e-5, abs=1e-5
            )


@pytest.mark.parametrize(("copula", "dist"), [("normal", "t"), ("t", "t"), ("t", "ged"), ("t", "normal")])
def test_a_copulas_likelihood_is_that_of_a_plain_implementation(returns, copula, dist):
    dcc = ve.fit_dcc(returns[:400, :3], correlation="asymmetric", copula=copula, dist=dist)
    df, chances = dcc.params.get("df"), []
    for z, margin in zip(dcc.standardized_residuals.T, dcc.margins.values(), strict=True):
        shape = [value for name, value in margin.params.items() if name in ("df", "shape")]
        law = {"t": stats.t, "ged": stats.gennorm, "normal": stats.norm}[dist](*shape)
        chances.append(law.cdf(z * law.std()))
    one = stats.t(df, scale=np.sqrt(1 - 2 / df)) if df else stats.norm()
    x = one.ppf(np.transpose(chances))
    matrices = np.array([*plain_correlations(x, dcc.params)])
    assert dcc.series().correlations == pytest.approx(matrices, abs=1e-6)
    laws = (
        stats.multivariate_t(shape=r * (df - 2) / df, df=df) if df else stats.multivariate_normal(cov=r)
        for r in matrices
    )
    density = sum(law.logpdf(shock) for law, shock in zip(laws, x, strict=True)) - one.logpdf(x).sum()
    assert dcc.correlation_loglik == pytest.approx(density, abs=1e-4)
    assert dcc.loglik == pytest.approx(density + sum(m.loglik for m in dcc.margins.values()), abs=1e-4)


@pytest.mark.parametrize("dist", DISTRIBUTIONS)
def test_normal_scores_undo_the_quantiles_of_every_distribution(dist):
    dynamics = estimate_of(ve.fit(shipped()["r"][:1500], "gjr", dist=dist)).dynamics
    scores = np.linspace(-5, 5, 41)
    z = dynamics.process.dist.quantile(dynamics.p, stats.norm.cdf(scores))
    assert normal_scores(dynamics, z) == pytest.approx(scores, abs=1e-5)


@pytest.mark.filterwarnings("ignore:This gjr fit is explosive")
def test_a_copula_is_recovered_from_its_own_paths_and_filters_on():
    table = shipped().join(shipped("nasdaq"), on="date").drop("date")
    truth = ve.fit_dcc(table, "gjr", copula="t", dist="jsu")
    returns = truth.simulate(6001, seed=1)
    dcc = ve.fit_dcc(returns[:-1], "gjr", copula="t", dist="jsu")
    for made, found in [(truth, dcc), *zip(truth.margins.values(), dcc.margins.values(), strict=True)]:
        for name, error in found.std_errors().items():
            assert not abs(found.params[name] - made.params[name]) > 4 * error, name
    assert np.isfinite([*dcc.std_errors().values()]).all()
    assert dcc.forecast()["covariance"].to_numpy() == pytest.approx(
        dcc.filter(returns[-1:]).covariances.ravel()
    )


def test_the_test_of_constant_correlation_is_the_stacked_regression(returns):
    dcc = ve.fit_dcc(returns[:, :3], correlation="constant")
    white = dcc.standardized_residuals @ linalg.fractional_matrix_power(dcc.long_run_correlation, -0.5)
    products = [white[:, i] * white[:, j] for i, j in [(0, 1), (0, 2), (1, 2)]]
    y, *lagged = np.hstack([[each[2:], each[1:-1], each[:-2], np.ones(898)] for each in products])
    (residual_squares,) = np.linalg.lstsq(np.transpose(lagged), y)[1]
    statistic = (y @ y - residual_squares) / (residual_squares / len(y))
    assert dcc.constant_correlation_test(2).row(0) == pytest.approx(
        (statistic, 3, stats.chi2.sf(statistic, 3))
    )
    moving, constant = (ve.fit_dcc(simulated(1500, a=a)).constant_correlation_test() for a in (0.06, 0))
    assert moving["p_value"][0] < 0.001 < 0.05 < constant["p_value"][0]


def test_regressors_reach_each_margins_forecast_and_filter(returns):
    x = np.arange(900) % 5 == 0.0
    returns = returns * np.where(np.roll(x, 1), 2, 1)[:, None]
    dcc = ve.fit_dcc(returns[:800, :2], exog={"x": x[:800]})
    ahead = dcc.forecast(3, exog={"x": [9.0, 9.0]}).filter(series="1", other="1")["covariance"]
    assert ahead.to_list() == pytest.approx(dcc.margins["1"].forecast(3, exog={"x": [9.0, 9.0]})["variance"])
    assert ahead[2] > dcc.forecast(3).filter(series="1", other="1")["covariance"][2]
    assert dcc.filter(returns[800:, :2], exog={"x": x[800:]}).correlations.shape == (100, 2, 2)


def test_asymmetry_and_tails_are_recovered():
    dcc = ve.fit_dcc(simulated(5000, 4, a=0.02, g=0.05, b=0.92, df=7), correlation="asymmetric", dist="t")
    for name, true in {"a": 0.02, "g": 0.05, "b": 0.92}.items():
        assert abs(dcc.params[name] - true) < 3 * dcc.std_errors()[name] < 0.7 * true
    assert dcc.params["df"] == pytest.approx(7, abs=1)


def test_many_series_use_pairs_and_shrinkage_and_stay_positive_definite():
    dcc = ve.fit_dcc(simulated(600, size=45))
    assert dcc.composite
    assert dcc.shrinkage > 0.3  # all pairs are in truth alike
    assert dcc.params == pytest.approx({"a": 0.04, "b": 0.93}, abs=0.02)
    assert np.linalg.eigvalsh(dcc.series().correlations).min() > 0


def test_filtering_goes_on_from_the_sample_and_begins_with_the_forecast(returns):
    dcc = ve.fit_dcc(returns[:700], correlation="asymmetric")
    later, means = dcc.filter(returns[700:]), [margin.params["mu"] for margin in dcc.margins.values()]
    z = np.vstack([dcc.standardized_residuals, (returns[700:] - means) / later.volatilities])
    assert later.correlations == pytest.approx(np.array([*plain_correlations(z, dcc.params, 700)])[700:])
    assert dcc.forecast()["covariance"].to_numpy() == pytest.approx(later.covariances[0].ravel())


def test_forecasts_agree_with_simulated_paths():
    table = shipped().join(shipped("nasdaq"), on="date").rename({"r": "SP500", "r_right": "NASDAQ"})
    dcc = ve.fit_dcc(table, dist="t")
    paths, ahead = dcc.simulate(10, seed=1, paths=40_000, start="end"), dcc.forecast(10).filter(horizon=10)
    assert ahead["series", "other"].row(1) == ("SP500", "NASDAQ")
    assert np.cov(paths.sum(axis=1).T).ravel() == pytest.approx(ahead["cumulative_covariance"], rel=0.04)
    assert np.corrcoef(paths[:, -1].T).ravel() == pytest.approx(ahead["correlation"], abs=0.01)
    assert dcc.simulate(7, seed=1).shape == (7, 2)


def test_neither_the_unit_nor_the_order_of_the_columns_matters(returns):
    usual, other = ve.fit_dcc(returns), ve.fit_dcc(returns[:, ::-1] / 100)
    assert other.params == pytest.approx(usual.params, abs=1e-4)
    assert other.correlation_loglik == pytest.approx(usual.correlation_loglik, abs=1e-4)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda r: r[:, :1], {}, "at least two columns"),
        (lambda r: r[:, [0, 1, 0]], {}, "drop one, or give shrinkage"),
        (lambda r: {"A": r[:, 0], "B": np.zeros(len(r))}, {}, "Column 'B'"),
        (lambda r: {"A": r[:, 0], "B": np.where(np.arange(len(r)) == 9, np.nan, r[:, 1])}, {}, "position 9"),
        (lambda r: r, {"correlation": "bekk"}, "constant, dcc, asymmetric"),
        (lambda r: r, {"dist": "ged"}, "dist='t'"),
        (lambda r: r, {"copula": "clayton"}, "normal, t"),
    ],
)
def test_bad_input_is_named(returns, change, options, message):
    with pytest.raises(ValueError, match=message):
        ve.fit_dcc(change(returns), **options)
