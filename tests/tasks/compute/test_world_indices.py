"""The figures of `benchmarks.across`, from the real files as the pipeline reads them."""

import polars as pl
import pytest

from benchmarks import across


@pytest.fixture(scope="module")
def world(market_data, tmp_path_factory):
    return across.world(market_data, tmp_path_factory.mktemp("world"))


@pytest.mark.parametrize(("symbol", "most"), [("Nikkei 225", -4.3), ("Hang Seng", -5.0), ("DAX", 0)])
def test_new_yorks_close_lowers_the_one_day_loss(world, symbol, most):
    assert across.gain_from_the_leader(world, symbol)[0] < most


@pytest.mark.parametrize("name", across.PORTFOLIOS)
def test_a_portfolio_of_four_markets_passes_its_backtests(world, name):
    day, fortnight = across.backtested(across.record_of(world, name))
    assert day["kupiec_p_value"] > 0.05
    assert 0.005 < fortnight["breach_rate"] < 0.016
    assert day["verdict"] == fortnight["verdict"] == "passed"


def test_the_ten_day_variance_holds_the_news_that_reaches_asia_a_day_late(world):
    rows = across.record_of(world, "equal").filter(horizon=10)
    ratio = rows.select((pl.col("outcome_return") ** 2 / pl.col("cumulative_variance")).mean()).item()
    assert ratio == pytest.approx(1, abs=0.12)
