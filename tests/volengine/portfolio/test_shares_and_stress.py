import numpy as np
import pytest

from volengine.portfolio.scenarios import Scenarios
from volengine.portfolio.stress import most_stressed, worst_stretches

RNG = np.random.default_rng(3)
NEWS, OWN = RNG.standard_normal((2, 2501))
# The second market hears the first one's news a day late.
LAGGED = np.column_stack([NEWS[1:], 0.6 * NEWS[:-1] + 0.8 * OWN[1:]])


def test_news_that_arrives_a_day_late_shows_in_the_ten_day_correlation():
    scenarios = Scenarios(LAGGED)
    assert scenarios.correlations(1)[0, 1] == pytest.approx(0, abs=0.1)
    assert scenarios.correlations(10)[0, 1] == pytest.approx(0.6 * 9 / 10, abs=0.1)


def test_scenarios_have_todays_correlation():
    one, other = np.random.default_rng(1).standard_normal((2, 2000))
    rho, scale = (np.interp(np.arange(2000), [1850, 1900], ends) for ends in ([0, 0.9], [1, 3]))
    scenarios = Scenarios(np.column_stack([one * scale, rho * one + np.sqrt(1 - rho**2) * other]))
    assert scenarios.correlations(1)[0, 1] > 0.6


def test_a_twin_a_peg_and_a_constant_are_no_obstacle():
    peg = np.where(np.arange(2500) % 50 == 0, OWN[1:], 0)
    scenarios = Scenarios(np.column_stack([NEWS[1:], NEWS[1:], peg, np.zeros(2500)]))
    assert scenarios.correlations(10)[0, 1] == pytest.approx(1)
    assert np.isnan(scenarios.correlations(10)[0, 3])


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
