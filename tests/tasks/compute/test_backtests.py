"""The record's backtests, against `arch` at one day and against simulation at ten."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from tasks.compute.backtests import backtests
from volengine.forecasting.backtesting import backtest

VAR = norm.ppf(0.99)
ES = norm.pdf(VAR) / 0.01


def judged(returns, horizon=1, scale=1.0):
    """The backtest of a VaR that takes the returns to be independent and normal, with deviation `scale`."""
    outcomes, deviation = np.convolve(returns, np.ones(horizon), "valid"), scale * np.sqrt(horizon)
    record = pl.DataFrame({"date": pl.Series(range(len(outcomes))).cast(pl.Date), "outcome_return": outcomes})
    record = record.with_columns(
        horizon=horizon, es_1pct=ES * deviation, published=False, breached=pl.lit(-outcomes > VAR * deviation)
    )
    return next(row for row in backtests(record, "daily") if row["horizon"] == horizon)


@pytest.mark.parametrize("seed", range(4))
def test_one_day_agrees_with_the_backtests_of_the_models(seed):
    returns = np.random.default_rng(seed).standard_t(5, 2000) * (0.7 + 0.1 * seed)
    ours, peer = judged(returns), backtest(returns, np.full(2000, VAR), np.full(2000, ES), 0.01)
    shared = ("breaches", "kupiec_p_value", "independence_p_value", "es_ratio", "es_p_value", "traffic_light")
    assert {name: ours[name] for name in shared} == pytest.approx({name: peer[name] for name in shared})


@pytest.mark.parametrize(
    ("breaches", "zone"), [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_basels_zones_count_the_last_250_days(breaches, zone):
    returns = np.concatenate([np.full(20, -3.0), np.full(breaches, -3.0), np.zeros(250 - breaches)])
    row = judged(returns)
    assert (row["traffic_light"], row["recent_breaches"], row["recent_nobs"]) == (zone, breaches, 250)


@pytest.mark.parametrize("horizon", [1, 10])
def test_a_sound_var_seldom_fails_and_one_too_low_nearly_always(horizon):
    samples = np.random.default_rng(1).standard_normal((150, 5000))
    assert np.mean([judged(each, horizon)["verdict"] == "failed" for each in samples]) <= 0.06
    assert np.mean([judged(each, horizon, 0.7)["verdict"] == "failed" for each in samples[:30]]) > 0.9


def test_the_reason_names_the_fault():
    spaced, clustered, deep = np.zeros((3, 2000))
    spaced[::100], clustered[:20], deep[::100] = -2.5, -2.5, np.linspace(-4, -5, 20)
    assert judged(spaced)["verdict"] == "passed"
    assert judged(clustered)["reason"].endswith(
        "20 of 2,000 forecasts (1.00%). The breaches came in clusters."
    )
    assert judged(deep)["reason"].endswith("averaged 1.69 times the expected shortfall.")
    assert judged(np.zeros(2000))["verdict"] == "cautious" and judged(clustered)["verdict"] == "failed"
    assert judged(np.zeros(99))["verdict"] == "untested"
