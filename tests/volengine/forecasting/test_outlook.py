"""The outlook knows no later day, is calibrated, uses what it is given, and survives hard series."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from arch.data import sp500

import volengine as ve
from tests.volengine import plain
from tests.volengine import test_hard_series as generated
from tests.volengine.series import hard
from volengine.forecasting.outlook import outlook_rows, walk
from volengine.model.spec import Spec

PRICES = sp500.load()[-901:]
RETURNS = 100 * np.log(PRICES["Close"]).diff().dropna()
R = RETURNS.to_numpy()
BARS = {name.lower(): PRICES[name].to_numpy()[1:] for name in ("High", "Low", "Close")}


@pytest.fixture(autouse=True)
def nothing_remembered(monkeypatch):
    monkeypatch.setattr(walk, "_MOST_REMEMBERED", 0)


@cache
def simulated(days=4000):
    """Stochastic volatility, which returns show only dimly; and series that see it better."""
    rng = np.random.default_rng(0)
    news, log_variance = rng.standard_normal(days + 1), np.zeros(days + 1)
    for t in range(days):
        log_variance[t + 1] = 0.96 * log_variance[t] - 0.25 * news[t]
    variance = np.exp(log_variance)
    return np.sqrt(variance[:-1]) * rng.standard_normal(days), {
        "realized": variance[:-1] * rng.gamma(20, 0.7 / 20, days) / 1e4,
        "implied": np.sqrt(variance[1:]) * np.exp(0.05 * rng.standard_normal(days)) * 19,
    }


def qlike(table, returns):
    forecast = table.filter(horizon=1)["cumulative_variance"].to_numpy()[250:-1]
    return np.mean(np.log(forecast) + returns[500:] ** 2 / forecast)


def assert_sensible(table):
    figures = table.drop("end", "horizon").to_numpy().reshape(-1, table["horizon"].n_unique(), 7)
    assert np.isfinite(figures).all() and (figures > 0).all()
    assert (np.diff(figures, axis=1) >= 0).all()
    assert (np.diff(figures[:, :, 1:4]) < 0).all() and (figures[:, :, 4:] > figures[:, :, 1:4]).all()


def ragged_series():
    rng = np.random.default_rng(1)
    side = BARS | {
        "realized": R**2 + 0.2,
        "implied": 12 + np.abs(R),
        "leader": rng.standard_normal(len(R)),
    }
    side = {name: np.where(rng.random(len(R)) < 0.05, np.nan, values) for name, values in side.items()}
    side["realized"][:300] = side["implied"][700:] = side["high"][:100] = np.nan
    return side


@pytest.mark.parametrize("model", [None, Spec("gjr", dist="t")])
def test_cutting_off_later_days_changes_no_earlier_row(model):
    side, returns = ragged_series(), R.copy()
    returns[480:500] = side["high"][480:500] = 0
    whole = outlook_rows(returns, **side, model=model)
    assert_sensible(whole)
    assert whole["end"].unique().sort().to_list() == list(range(249, len(R)))
    for stop in (250, 375, 376, 377, 485, 720):
        cut = {name: values[:stop] for name, values in side.items()}
        assert outlook_rows(returns[:stop], **cut, model=model).equals(whole.filter(pl.col("end") < stop))
    assert outlook_rows(returns, **side, first=640, model=model).equals(whole.filter(pl.col("end") >= 640))


def test_what_is_remembered_is_what_would_be_computed(monkeypatch):
    revised = np.where(np.arange(len(R)) == 600, 3.0, R)
    fresh = [ve.outlook(returns, **BARS) for returns in (R, revised)]
    monkeypatch.setattr(walk, "_MOST_REMEMBERED", 100)
    monkeypatch.setattr(walk, "_remembered", {})
    ve.outlook(R[:-1], **{name: values[:-1] for name, values in BARS.items()})
    assert ve.outlook(R, **BARS).equals(fresh[0])
    assert ve.outlook(revised, **BARS).equals(fresh[1])


def test_the_last_return_counts():
    crash = np.append(R[:-1], -8.0)
    calm, after = (ve.outlook(r, horizons=[1])["var_1pct"][-1] for r in (np.append(R[:-1], 0.1), crash))
    assert after > 2 * calm


def test_neither_the_unit_nor_the_other_horizons_matter():
    percent = ve.outlook(R, **BARS)
    fractions = ve.outlook(
        R / 100, **{name: 7 * values for name, values in BARS.items()}, horizons=[10, 3, 100]
    )
    assert_sensible(fractions)
    np.testing.assert_allclose(
        100 * fractions.filter(horizon=10)["es_1pct"], percent.filter(horizon=10)["es_1pct"], rtol=1e-3
    )


def test_dated_series_are_aligned_by_date():
    dated = ve.outlook(RETURNS, high=PRICES["High"], low=PRICES["Low"][::-1], close=PRICES["Close"])
    assert dated["end"][-1] == RETURNS.index[-1].date()
    assert dated.drop("end").equals(ve.outlook(R, **BARS).drop("end"))


def test_the_breaches_of_a_simulated_market_come_as_often_as_stated():
    p = {"omega": 0.02, "alpha": 0.02, "gamma": 0.12, "beta": 0.9}
    returns, variances, _ = (values[:, 0] for values in plain.simulate("gjr", p, 12_000, seed=2))
    table = ve.outlook(returns, horizons=[1, 10])
    for horizon, column, rate, slack in (
        (1, "var_1pct", 0.01, 0.003),
        (1, "var_5pct", 0.05, 0.007),
        (10, "var_5pct", 0.05, 0.015),
    ):
        summed = np.convolve(returns[250:], np.ones(horizon), "valid")
        breached = -summed > table.filter(horizon=horizon)[column].to_numpy()[: len(summed)]
        assert breached.mean() == pytest.approx(rate, abs=slack)
    errors = np.log(table.filter(horizon=1)["cumulative_variance"].to_numpy()[:-1] / variances[250:])
    assert abs(errors.mean()) < 0.05 and errors.std() < 0.15


@pytest.mark.parametrize("name", ["realized", "implied"])
def test_a_better_measure_helps_in_any_unit_and_can_end(name):
    returns, side = simulated()
    alone = ve.outlook(returns, horizons=[1])
    assert (
        qlike(ve.outlook(returns, horizons=[1], **{name: side[name]}), returns) < qlike(alone, returns) - 0.05
    )
    ended = ve.outlook(returns, horizons=[1], **{name: np.where(np.arange(4000) < 1500, side[name], np.nan)})
    ratios = ended["cumulative_variance"][-1500:] / alone["cumulative_variance"][-1500:]
    assert ratios.mean() == pytest.approx(1, abs=0.1)


def test_highs_and_lows_help_and_wild_ones_do_little_harm():
    prices = sp500.load()[-3000:]
    returns = 100 * np.diff(np.log(prices["Close"]))
    bars = {name.lower(): prices[name].to_numpy()[1:] for name in ("High", "Low", "Close")}
    wild = bars | {"low": np.where(np.arange(len(returns)) % 200 == 50, 1e-3, bars["low"])}
    alone, ranged, spoilt = (
        qlike(ve.outlook(returns, horizons=[1], **side), returns) for side in ({}, bars, wild)
    )
    assert ranged < alone - 0.02
    assert spoilt < alone + 0.03


def test_a_split_in_the_prices_is_no_range():
    split = {name: np.where(np.arange(len(R)) < 600, 4 * values, values) for name, values in BARS.items()}
    np.testing.assert_allclose(
        ve.outlook(R, **split)["var_1pct"], ve.outlook(R, **BARS)["var_1pct"], rtol=1e-4
    )


def test_the_forecast_waits_through_a_halt_and_over_filled_weekends():
    halted = ve.outlook(np.insert(R, 600, np.zeros(40)), horizons=[1])["var_1pct"]
    assert halted[351:391].n_unique() == 1
    assert halted[390] == pytest.approx(halted[350], rel=0.15)
    filled = ve.outlook(RETURNS.asfreq("D", fill_value=0.0), horizons=[1])["var_1pct"]
    assert filled[-1] == pytest.approx(ve.outlook(R, horizons=[1])["var_1pct"][-1], rel=0.15)


def test_weekly_returns():
    weekly = 100 * np.log(sp500.load()["Close"].resample("W").last()).diff().dropna()
    table = ve.outlook(weekly, horizons=[1, 4])
    assert_sensible(table)
    assert (
        0.003
        < (-weekly[250:].to_numpy() > table.filter(horizon=1)["var_1pct"][:-1].to_numpy()).mean()
        < 0.025
    )


@pytest.mark.parametrize(
    "kind", [generated.runs_of_zeros, generated.huge_shock, generated.scale_break, generated.white_noise]
)
@pytest.mark.parametrize("seed", range(3))
def test_generated_hard_series(kind, seed):
    returns = kind(np.random.default_rng(seed), 1000)
    table = ve.outlook(returns)
    assert_sensible(table)
    assert (table["cumulative_variance"] / table["horizon"]).max() < 3 * (returns**2).max()


@pytest.mark.parametrize("name", ["amd", "bitcoin", "eurchf"])
def test_real_hard_series(market_data, name):
    returns = hard(market_data, name)
    table = ve.outlook(returns)
    assert_sensible(table)
    assert 0.006 < (-returns[250:] > table.filter(horizon=1)["var_1pct"][:-1].to_numpy()).mean() < 0.015


def test_an_approved_model_gives_its_own_forecast():
    last = outlook_rows(R, model=Spec("gjr", dist="t"), first=len(R) - 1)
    fit = ve.fit(R[:880], "gjr", dist="t")
    own = ve.filter(R, "gjr", fit.params, dist="t", start=R[:880].var()).forecast(22)[[0, 4, 9, 21]]
    np.testing.assert_allclose(last["cumulative_variance"], own["cumulative_variance"], rtol=1e-6)
    assert last["es_1pct"][0] == pytest.approx(own["es_1pct"][0])
    np.testing.assert_allclose(last["var_1pct"], own["var_1pct"], rtol=0.06)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"r": R[:249]}, "at least 250"),
        ({"r": R * (np.arange(len(R)) % 3 == 0)}, "returns are zero"),
        ({"r": R, "high": BARS["high"]}, "give both"),
        ({"r": R, "implied": R[1:]}, "^implied has 899 values"),
        ({"r": R, "horizons": [0]}, "each horizon"),
        ({"r": pd.Series(R, RETURNS.index)[::-1]}, "oldest to newest"),
    ],
)
def test_unusable_input_is_refused_with_the_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        ve.outlook(**arguments)
