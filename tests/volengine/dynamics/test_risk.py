"""The risk and the variance of the summed return, against plain simulation and algebra."""

import numpy as np
import pytest

import volengine as ve
from tests.volengine import plain
from tests.volengine.examples import EXAMPLES
from tests.volengine.series import hard, sp500
from volengine.fitting.samples.inputs import as_sample
from volengine.forecasting.forward import forecast_forward

RETURNS = sp500()[1000:2450]


def simulated_sums(fit, draw, days=10):
    h, total = fit.forecast(1)["variance"][0], 0.0
    for _ in range(days):
        e = np.sqrt(h) * draw()
        h, total = plain.next_variance(fit.model, fit.params, h, e), total + fit.params["mu"] + e
    return total


@pytest.mark.parametrize("method", ["auto", "simulation", "historical"])
@pytest.mark.parametrize("df", [2.4, 6.0])
def test_ten_day_risk_under_heavy_tails(method, df):
    fit, rng = ve.filter(RETURNS, "gjr", EXAMPLES["gjr"] | {"df": df}, dist="t"), np.random.default_rng(0)
    if method == "historical":
        losses = -simulated_sums(fit, lambda: rng.choice(fit.standardized_residuals, 400_000))
    else:
        losses = -simulated_sums(fit, lambda: np.sqrt((df - 2) / df) * rng.standard_t(df, 400_000))
    table = fit.forecast(10, method=method, paths=65536)
    assert table["var_1pct"][9] == pytest.approx(np.quantile(losses, 0.99), rel=0.03)
    assert table["var_5pct"][9] == pytest.approx(np.quantile(losses, 0.95), rel=0.02)


def test_a_simulated_variance_counts_the_far_tails():
    fit = ve.filter(RETURNS, "gjr", EXAMPLES["gjr"] | {"df": 2.6}, dist="t")
    simulated, exact = (fit.forecast(2, method=method)["variance"][1] for method in ("simulation", "auto"))
    assert simulated == pytest.approx(exact, rel=1e-6)


def test_risk_falls_with_the_horizon_only_for_a_cause():
    p = EXAMPLES["gjr"] | {"df": 4.0}
    assert (
        ve.filter(RETURNS, "gjr", p | {"mu": 0.0}, dist="t").forecast(250, paths=2000)["var_1pct"].diff() >= 0
    ).all()
    assert ve.filter(RETURNS, "gjr", p | {"mu": 2.0}, dist="t").forecast(60)["var_1pct"][-1] < 0


@pytest.mark.parametrize("method", ["auto", "historical"])
@pytest.mark.filterwarnings("ignore:This egarch fit")
def test_the_swiss_franc_after_its_jump(market_data, method):
    table = ve.fit(hard(market_data, "eurchf"), "egarch", dist="t").forecast(10, method=method)
    np.testing.assert_allclose(table["var_1pct"].gather([0, 1, 9]), [0.96, 1.31, 2.63], rtol=0.12)
    assert method == "historical" or table["volatility"][9] < 2 * table["volatility"][0]


def test_the_variance_of_a_sum_of_arma_returns():
    phi, theta = 0.5, 0.2
    table = ve.filter(RETURNS, "gjr", EXAMPLES["gjr"] | {"phi1": phi, "theta1": theta}, ar=1, ma=1).forecast(
        10
    )
    weights = 1 + (phi + theta) * (1 - phi ** np.arange(9, -1, -1)) / (1 - phi)
    assert table["return_variance"][9] == pytest.approx(weights**2 @ table["variance"].to_numpy())


def test_under_feedback_the_return_varies_more_than_the_news():
    p = EXAMPLES["feedback-free"]
    fit = ve.filter(RETURNS, "feedback-free", p)
    h, loading = fit.forecast(1)["variance"][0], p["feedback"]
    expected = h * ((1 + 2 * loading * p["b"]) ** 2 + 2 * loading**2 * h)
    assert fit.forecast(1)["return_variance"][0] == pytest.approx(expected)
    assert forecast_forward(fit, as_sample([]), [1])["scored_variance"][0] == pytest.approx(expected)


def test_chosen_levels():
    fit = ve.filter(RETURNS, "gjr", EXAMPLES["gjr"] | {"df": 6.0}, dist="t")
    table, rng = fit.forecast(10, levels=[0.001, 0.1]), np.random.default_rng(0)
    assert [name for name in table.columns if name.endswith("pct")] == [
        "var_0_1pct",
        "var_10pct",
        "es_0_1pct",
        "es_10pct",
    ]
    losses = -simulated_sums(fit, lambda: np.sqrt(4 / 6) * rng.standard_t(6, 1_000_000))
    np.testing.assert_allclose(
        table["var_0_1pct", "var_10pct"].row(9), np.quantile(losses, [0.999, 0.9]), rtol=0.04
    )
    with pytest.raises(ValueError, match=r"for a 99% VaR, give 0\.01"):
        fit.forecast(levels=[0.99])


@pytest.mark.parametrize("model", ["gjr", "mf2"])
def test_paths_from_the_end_have_the_forecast_variance(model):
    fit = ve.filter(RETURNS, model, EXAMPLES[model])
    paths = fit.simulate(70, seed=1, paths=40_000, start="end")
    assert paths.shape == (40_000, 70)
    np.testing.assert_allclose(paths.var(axis=0), fit.forecast(70, paths=100)["variance"], rtol=0.05)


def test_a_generator_is_a_seed_that_moves_on():
    fit = ve.filter(RETURNS, "gjr", EXAMPLES["gjr"])
    for draw in (
        lambda rng: fit.simulate(5, rng),
        lambda rng: fit.forecast(3, seed=rng)["var_1pct"].to_numpy(),
    ):
        rng = np.random.default_rng(3)
        first, second = draw(rng), draw(rng)
        np.testing.assert_array_equal(first, draw(np.random.default_rng(3)))
        assert not np.array_equal(first, second)
