import numpy as np
import pytest

from volengine.portfolio.carry_over import autocorrelations
from volengine.portfolio.contributions import shortfall_shares, volatility_shares
from volengine.portfolio.scenarios import Scenarios
from volengine.portfolio.stress import most_stressed, worst_stretches

RNG = np.random.default_rng(3)
NEWS, OWN = RNG.standard_normal((2, 2501))
# The second market hears the first one's news a day late.
LAGGED = np.column_stack([NEWS[1:], 0.6 * NEWS[:-1] + 0.8 * OWN[1:]])


@pytest.mark.parametrize("shares_of", [volatility_shares, shortfall_shares])
def test_under_a_normal_law_the_shares_have_a_closed_form(shares_of):
    covariance, weights = np.array([[4, 1.6, 0.4], [1.6, 1, 0.1], [0.4, 0.1, 2]]), np.array([1, -0.5, 0.8])
    shares = shares_of(
        np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 200_000) * weights
    )
    variance, alone = weights @ covariance @ weights, np.abs(weights) * np.sqrt(covariance.diagonal())
    assert shares.part == pytest.approx(weights * (covariance @ weights) / variance, abs=0.01)
    assert shares.part.sum() == pytest.approx(1)
    assert shares.diversification == pytest.approx(1 - np.sqrt(variance) / alone.sum(), abs=0.01)


def test_a_position_that_crashes_has_more_of_the_shortfall_than_of_the_volatility():
    rng = np.random.default_rng(0)
    gains = np.column_stack([1 - rng.exponential(size=50_000), rng.standard_normal(50_000)])
    assert shortfall_shares(gains).part[0] > 0.65 > 0.52 > volatility_shares(gains).part[0]


def test_news_that_arrives_a_day_late_shows_in_the_ten_day_correlation():
    scenarios = Scenarios(LAGGED, 10)
    assert scenarios.correlations(1)[0, 1] == pytest.approx(0, abs=0.1)
    assert scenarios.correlations(10)[0, 1] == pytest.approx(0.6 * 9 / 10, abs=0.1)
    assert scenarios.returns(10).var(axis=0) == pytest.approx([10, 10], rel=0.25)


def test_scenarios_have_todays_correlation_and_volatility():
    one, other = np.random.default_rng(1).standard_normal((2, 2000))
    rho, scale = (np.interp(np.arange(2000), [1850, 1900], ends) for ends in ([0, 0.9], [1, 3]))
    scenarios = Scenarios(np.column_stack([one * scale, rho * one + np.sqrt(1 - rho**2) * other]), 1)
    assert np.corrcoef(scenarios.returns(1).T)[0, 1] > 0.6
    assert scenarios.returns(1).std(axis=0) == pytest.approx([3, 1], rel=0.3)


def test_a_twin_a_peg_and_a_constant_are_no_obstacle():
    peg = np.where(np.arange(2500) % 50 == 0, OWN[1:], 0)
    scenarios = Scenarios(np.column_stack([NEWS[1:], NEWS[1:], peg, np.zeros(2500)]), 10)
    assert scenarios.correlations(10)[0, 1] == pytest.approx(1)
    assert volatility_shares(scenarios.returns(1)).part == pytest.approx([0.5, 0.5, 0, 0], abs=0.02)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_carry_over_is_the_autocorrelation_and_knows_no_later_day(sign):
    returns = LAGGED @ [1, sign]
    known = autocorrelations(returns)
    assert known[-1] == pytest.approx(sign * 0.6 / 2, abs=0.04)
    assert np.array_equal(autocorrelations(returns[:400]), known[:400])


def test_the_worst_stretches_share_no_day():
    returns = np.array([1, -2, -3, -1, 4, -2, 0, 5.0])
    assert worst_stretches(returns, 1, 2) == [(2, 3), (1, 2)]
    assert worst_stretches(returns, 2, 5) == [(1, 5), (5, 2)]


def test_the_most_stressed_year_is_that_of_a_plain_search():
    returns = NEWS * np.where(abs(np.arange(len(NEWS)) - 1000) < 40, 4, 1)
    plain = [-np.sort(returns[start : start + 240])[:6].mean() for start in range(len(returns) - 239)]
    start, shortfall = most_stressed(returns, 240, 0.025)
    assert shortfall == pytest.approx(max(plain)) == plain[start]
    assert start < 1000 < start + 240
