"""Series whose likelihood has more than one maximum."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import volengine as ve
from tests.volengine import plain
from tests.volengine.series import hard, sp500
from volengine.fitting.samples.windows import Windows
from volengine.fitting.search.strategy import Search, effort_for
from volengine.model.spec import Spec

# α and β, from a variance that only drifts to pure ARCH.
MEMORIES = [(0.001, 0.998), (0.01, 0.985), (0.05, 0.9), (0.2, 0.6), (0.05, 0.0), (0.5, 0.0)]


def best_of_each_memory(returns, model, dist):
    """Without any search: a box around each start confines a fit to one basin."""
    fits = (
        ve.fit(
            returns,
            model,
            dist=dist,
            initial={"alpha": alpha, "beta": beta, "omega": (1 - alpha - beta) * returns.var()},
            bounds={"beta": (max(0.0, 1 - 2 * (1 - beta)), 1 - (1 - beta) / 3)},
        )
        for alpha, beta in MEMORIES
    )
    return max(fit.loglik for fit in fits if fit.status != "failed")


@pytest.mark.parametrize("dist", ["normal", "t"])
@pytest.mark.parametrize("model", ["garch", "gjr"])
def test_weak_clustering_with_heavy_tails(model, dist):
    for seed in range(12):
        random = np.random.default_rng(seed)
        returns = random.standard_t(4, 800) * np.exp(random.normal(0, 0.012, 800).cumsum())
        assert ve.fit(returns, model, dist=dist).loglik > best_of_each_memory(returns, model, dist) - 0.02, (
            seed
        )


def test_a_short_window_gets_enough_starts_to_find_a_narrow_maximum():
    returns = sp500()[3750:4250]
    # The best of an exhaustive search. The broad maximum is 3.75 lower.
    assert ve.fit(returns, "square-both").loglik > -523.786 - 0.02


def test_amd_has_a_slow_maximum_and_no_asymmetry(market_data):
    returns = hard(market_data, "amd")
    garch = ve.fit(returns)
    rolled = ve.roll(returns, window=len(returns))
    for loglik in (garch.loglik, ve.fit_family(returns)["square-sym"].loglik, rolled["loglik"][0]):
        assert loglik == pytest.approx(-19554.32, abs=0.01)
    assert ve.lr_test(garch, ve.fit(returns, "gjr"))["statistic"][0] == pytest.approx(0.03, abs=0.01)


@pytest.mark.parametrize("dist", ["normal", "t"])
def test_single_stocks_currencies_and_bitcoin(market_data, dist):
    stocks = pl.read_csv(market_data / "benchmarks/dow29.csv", infer_schema_length=None).to_numpy().T
    for returns in (*stocks[::5], *(hard(market_data, name) for name in ("amd", "eurchf", "bitcoin"))):
        for first in range(0, len(returns) - 1000, 900):
            window = returns[first : first + 1000]
            assert ve.fit(window, dist=dist).loglik > best_of_each_memory(window, "garch", dist) - 0.02


def test_rolling_over_the_francs_jump_keeps_up_with_fresh_fits(market_data):
    returns = hard(market_data, "eurchf")[3400:5400]
    rolled = ve.roll(returns, "gjr", dist="t", step=10)
    for end, loglik in rolled.select("end", "loglik").iter_rows():
        assert loglik > ve.fit(returns[end - 999 : end + 1], "gjr", dist="t").loglik - 0.02


def test_a_second_look_finds_a_higher_maximum_that_is_real():
    returns, spec = sp500()[2250:2750], Spec("abs-both")
    once = Search(Windows.whole(returns[:, None].copy()), replace(effort_for(500), second_look=0))
    fit = ve.fit(returns, "abs-both")
    assert fit.loglik > once.solve(spec).loglik[0] + 0.02
    assert plain.run(returns, "abs-both", fit.params)[2].sum() == pytest.approx(fit.loglik, abs=1e-3)
