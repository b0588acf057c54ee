"""Baselines, the league and the backtests, against arch, pandas, statsmodels and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.bootstrap import MCS
from arch.univariate import backtest as peer_backtest
from scipy import stats

from tests.volengine import plain
from tests.volengine.examples import EXAMPLES
from volengine.forecasting import baselines, confidence_set, scoring
from volengine.forecasting.backtesting import backtest
from volengine.numerics.averages import summed_ahead
from volengine.numerics.tables import as_frame

RETURNS, VARIANCE, MEASURE = (
    values[:, 0] for values in plain.simulate("realized-garch", EXAMPLES["realized-garch"], 3000, seed=0)
)


def test_historical_and_ewma():
    series = pd.Series(RETURNS)
    np.testing.assert_allclose(baselines.historical(RETURNS, 10), series.rolling(10).var())
    np.testing.assert_allclose(baselines.ewma(RETURNS), (series**2).ewm(alpha=0.06, min_periods=25).mean())


def test_har_is_a_weighted_regression_on_the_last_thousand_days():
    means = pd.DataFrame({span: pd.Series(MEASURE).rolling(span).mean() for span in (1, 5, 22)})
    design = sm.add_constant(means).to_numpy()
    peer = sm.WLS(MEASURE[1001:2001], design[1000:2000], weights=design[1000:2000, 3] ** -2).fit()
    assert baselines.har(MEASURE, 1)[2000, 0] == pytest.approx(design[2000] @ peer.params, rel=1e-7)


def test_the_combination_is_the_mean():
    tables = {name: as_frame(table) for name, table in baselines.forecasts(RETURNS, [1, 5]).items()}
    members = [table.filter(origin=100, horizon=5)["cumulative_variance"].item() for table in tables.values()]
    combined = baselines.combination(list(tables.values())).filter(origin=100, horizon=5)
    assert combined["cumulative_variance"].item() == pytest.approx(np.mean(members))


def test_outcomes_start_the_day_after_the_origin():
    np.testing.assert_array_equal(summed_ahead(np.array([1.0, 2, 4, 8]), 2), [6, 12, np.nan, np.nan])


def test_the_league_on_common_dates():
    forecasts = {
        "flat": np.full(3000, VARIANCE.mean()) + 1e-3 * np.sin(np.arange(3000)),
        "true": np.append(VARIANCE[1:], np.nan),
        "historical": baselines.historical(RETURNS, 25),
    }
    outcome = summed_ahead(RETURNS**2, 1)
    league = {row["model"]: row for row in scoring.league(forecasts, outcome, 1).iter_rows(named=True)}
    assert [name for name, row in league.items() if row["in_mcs"]] == ["true"]
    assert league["true"]["rank"] == 1

    common, row = slice(24, -1), league["historical"]
    truth, rival, outcome = forecasts["true"][common], forecasts["historical"][common], outcome[common]
    gaps = np.log(rival / truth) + outcome / rival - outcome / truth
    hac = {"cov_type": "HAC", "cov_kwds": {"maxlags": 8}}
    line = sm.OLS(outcome, sm.add_constant(rival)).fit(**hac)
    assert row["observations"] == 2975
    assert (row["qlike_gap"], row["mse"]) == pytest.approx((gaps.mean(), np.mean((rival - outcome) ** 2)))
    assert row["dm_statistic"] == pytest.approx(sm.OLS(gaps, np.ones(len(gaps))).fit(**hac).tvalues[0])
    assert (row["mz_intercept"], row["mz_slope"], row["mz_r_squared"]) == pytest.approx(
        (*line.params, line.rsquared)
    )
    assert row["mz_p_value"] == pytest.approx(line.wald_test((np.eye(2), [0, 1]), scalar=True).pvalue)


@pytest.mark.parametrize("understated", [1.0, 0.6])
def test_backtests_pass_the_true_risk_and_fail_an_understated_one(understated):
    sigma, quantile = understated * np.sqrt(VARIANCE), stats.norm.isf(0.025)
    var, es = sigma * quantile - 0.03, sigma * stats.norm.pdf(quantile) / 0.025 - 0.03
    result = backtest(RETURNS, var, es, 0.025)
    breaches = int((var < -RETURNS).sum())
    ratio = stats.binom.logpmf(breaches, 3000, breaches / 3000) - stats.binom.logpmf(breaches, 3000, 0.025)
    assert (result["breaches"], result["kupiec_statistic"]) == (breaches, pytest.approx(2 * ratio))
    passed = [result[f"{test}_p_value"] > 0.05 for test in ("kupiec", "christoffersen", "es")]
    assert passed == [understated == 1] * 3
    assert result["traffic_light"] == ("green" if understated == 1 else "red")


@pytest.mark.parametrize("level", [0.01, 0.025, 0.05])
@pytest.mark.parametrize("var", [0.0, 2.0, 3.0, 99.0])
def test_backtests_agree_with_arch(var, level):
    var = np.full(3000, var)
    ours = backtest(RETURNS, var, var + 1, level)
    tests = {
        "kupiec": peer_backtest.kupiec_pof(RETURNS, var, level),
        "independence": peer_backtest.christoffersen_independence(RETURNS, var),
        "christoffersen": peer_backtest.christoffersen_conditional_coverage(RETURNS, var, level),
    }
    for name, test in tests.items():
        assert (ours[f"{name}_statistic"], ours[f"{name}_p_value"]) == pytest.approx((test.stat, test.pval))
    assert ours["traffic_light"] == peer_backtest.traffic_light(RETURNS, var, level, 250).zone


def test_the_confidence_set_agrees_with_arch(monkeypatch):
    monkeypatch.setattr(confidence_set, "_RESAMPLES", 5000)
    rng = np.random.default_rng(4)
    losses = np.column_stack([overlapping_losses(rng, 600, 5) * (1 + i / 4) + i / 9 for i in range(7)])
    peer = MCS(losses, 0.1, 5000, block_size=10, seed=1)
    peer.compute()
    expected = peer.pvalues["Pvalue"].sort_index().to_numpy()
    assert ((expected > 0.05) & (expected < 0.95)).sum() >= 3
    # A copy of a model changes nothing. The tolerance is three standard errors of two bootstraps' difference.
    ours = confidence_set.confidence_set_p_values(np.column_stack([losses, losses[:, 2]]), 5, 0)
    assert ours == pytest.approx([*expected, expected[2]], abs=0.03)


def overlapping_losses(rng, days, horizon):
    """Of two equally good forecasts: neighbouring days share all but one of their shocks."""
    return summed_ahead(rng.standard_normal(days + horizon), horizon)[:days]


def test_diebold_mariano_allows_for_the_overlap_of_long_forecasts():
    gaps = overlapping_losses(np.random.default_rng(1), 1000, 22)
    # Newey and West's 6 lags for 1,000 days, and two for each of the 21 days of overlap.
    peer = sm.OLS(gaps, np.ones(1000)).fit(cov_type="HAC", cov_kwds={"maxlags": 6 + 42})
    assert scoring.diebold_mariano(gaps, 22) == pytest.approx((peer.tvalues[0], peer.pvalues[0]))


def test_the_league_allows_for_the_overlap_in_each_of_its_tests():
    forecasts = {"ewma": 22 * baselines.ewma(RETURNS), "historical": 22 * baselines.historical(RETURNS, 25)}
    outcome, common = summed_ahead(RETURNS**2, 22), slice(24, -22)
    best, row = scoring.league(forecasts, outcome, 22).to_dicts()
    losses = np.column_stack([np.log(values) + outcome / values for values in forecasts.values()])[common]
    hac = {"cov_type": "HAC", "cov_kwds": {"maxlags": 8 + 42}}
    gaps = sm.OLS(losses @ [-1, 1], np.ones(len(losses))).fit(**hac)
    line = sm.OLS(outcome[common], sm.add_constant(forecasts["historical"][common])).fit(**hac)
    assert best["model"] == "ewma" and row["dm_statistic"] == pytest.approx(gaps.tvalues[0])
    assert row["mz_p_value"] == pytest.approx(
        line.wald_test((np.eye(2), [0, 1]), scalar=True).pvalue, rel=1e-6, abs=0
    )
    tamed = scoring.tamed_losses(np.column_stack([*forecasts.values()])[common], outcome[common])
    assert row["mcs_p_value"] == confidence_set.confidence_set_p_values(tamed, 22, 0)[1]


def test_the_confidence_set_allows_for_the_overlap_of_long_forecasts():
    gaps = overlapping_losses(np.random.default_rng(2), 4000, 66)
    # Each shock counts 66 times, so this mean is one true standard error from zero.
    gaps += 66 / np.sqrt(4000) - gaps.mean()
    p_values = confidence_set.confidence_set_p_values(np.column_stack([np.zeros(4000), gaps]), 66, 0)
    # Blocks that ignore the overlap give about 0.1.
    assert p_values == pytest.approx([1, 2 * stats.norm.sf(1)], abs=0.1)


def test_har_is_iterated_on_its_own_forecasts():
    means = pd.DataFrame({span: pd.Series(MEASURE).rolling(span).mean() for span in (1, 5, 22)})
    design = sm.add_constant(means).to_numpy()
    weights = sm.WLS(MEASURE[1001:2001], design[1000:2000], weights=design[1000:2000, 3] ** -2).fit().params
    path = list(MEASURE[:2001])
    for _ in range(30):
        path.append(weights @ [1, path[-1], np.mean(path[-5:]), np.mean(path[-22:])])
    np.testing.assert_allclose(baselines.har(MEASURE, 30)[2000], path[2001:], rtol=1e-6)


@pytest.mark.parametrize(("options", "periods"), [({}, 252), ({"periods_per_year": 12}, 12)])
def test_implied_volatility_is_spread_over_the_periods_of_a_trading_year(options, periods):
    table = baselines.forecasts(RETURNS, [1, periods], implied=np.full(3000, 20.0), **options)["implied"]
    assert table["cumulative_variance"][table["origin"] == 7] == pytest.approx([400 / periods, 400])


def test_the_risk_of_every_baseline_is_that_of_a_normal_return():
    tables = baselines.forecasts(RETURNS, [1], realized=MEASURE, implied=np.sqrt(252 * VARIANCE))
    assert set(tables) == {"historical-10", "historical-25", "ewma", "har", "implied"}
    for table in tables.values():
        sigma = np.sqrt(table["variance"])
        for suffix, level in (("1pct", 0.01), ("2_5pct", 0.025), ("5pct", 0.05)):
            quantile = stats.norm.isf(level)
            np.testing.assert_allclose(table[f"var_{suffix}"], sigma * quantile, rtol=1e-6)
            np.testing.assert_allclose(
                table[f"es_{suffix}"], sigma * stats.norm.pdf(quantile) / level, rtol=1e-4
            )


@pytest.mark.parametrize(("recent", "zone"), [(4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")])
def test_the_traffic_light_counts_the_last_250_days_as_basel_does(recent, zone):
    returns = np.zeros(1000)
    returns[730:750] = returns[-recent:] = -2
    assert backtest(returns, np.ones(1000), np.full(1000, 2.0), 0.01)["traffic_light"] == zone


def test_har_forecasts_at_the_level_of_the_returns_whatever_that_of_realized_variance():
    usual, low = (baselines.forecasts(RETURNS, [1], realized=share * MEASURE)["har"] for share in (1, 0.5))
    np.testing.assert_allclose(low["variance"], usual["variance"], rtol=1e-6)
    assert low["variance"].mean() == pytest.approx(np.mean(RETURNS**2), rel=0.1)


def test_the_confidence_set_keeps_a_best_forecast_nine_times_in_ten_and_never_a_wild_one(monkeypatch):
    monkeypatch.setattr(confidence_set, "_RESAMPLES", 100)
    rng, kept = np.random.default_rng(3), []
    for seed in range(200):
        forecasts = dict(zip(("a", "b", "c", "wild"), rng.lognormal(0, 0.2, (4, 500)), strict=True))
        forecasts["wild"][200:203] /= 10_000
        table = scoring.league(forecasts, rng.gamma(4, 0.25, 500), 1, seed)
        kept += table.filter("in_mcs")["model"].to_list()
    assert "wild" not in kept
    assert stats.binomtest(kept.count("a"), 200, 0.9, alternative="less").pvalue > 0.05
