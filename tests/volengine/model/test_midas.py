import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import volengine as ve
from tests.volengine.series import shipped

TRUTH = {"mu": 0.03, "alpha": 0.03, "gamma": 0.1, "beta": 0.85, "m": -1.0, "theta": 0.5, "w": 3.0}
DAYS = np.busday_offset("2000-01-03", np.arange(4000))
# On every ninth day, so on any day of the week, from before the returns begin.
KNOWN = np.arange("1999-09-01", "2016-01-01", 9, dtype="datetime64[D]")
VALUES = 2 + np.convolve(np.random.default_rng(0).standard_normal(len(KNOWN) + 9), np.ones(10) / 3, "valid")
DRIVER = pl.DataFrame({"date": KNOWN, "value": VALUES})


def plain(p, days, known, values, lags, returns=None):
    """The counted days' returns, variances and long-run parts. Without returns, they are simulated."""
    weights = (1 - np.arange(1, lags + 1) / (lags + 1)) ** (p["w"] - 1)
    g, rows, rng = 1.0, [], np.random.default_rng(1)
    for t, day in enumerate(days):
        if len(x := values[known < day][::-1][:lags]) == lags:
            tau = np.exp(p["m"] + p["theta"] * weights @ x / weights.sum())
            e = np.sqrt(g * tau) * rng.standard_normal() if returns is None else returns[t] - p["mu"]
            rows.append((e + p["mu"], g * tau, tau))
            floor = 1 - p["alpha"] - p["gamma"] / 2 - p["beta"]
            g = floor + (p["alpha"] + p["gamma"] * (e < 0)) * e * e / tau + p["beta"] * g
    return np.array(rows).T


RETURNS = plain(TRUTH, DAYS, KNOWN, VALUES, 12)[0]


@pytest.fixture(scope="module")
def fit():
    return ve.fit(RETURNS, "midas", dates=DAYS, driver=DRIVER)


@pytest.mark.parametrize("first_value", [0, 30])
def test_the_likelihood_is_that_of_a_plain_implementation(first_value):
    """The first return is on the day of a value, which must not reach it."""
    days, returns = DAYS[1:], RETURNS[1:]
    known = KNOWN + (days[0] - KNOWN[13])
    given = ve.filter(returns, "midas", TRUTH, dates=days, driver=pd.Series(VALUES, known)[first_value:])
    counted, variance, tau = plain(TRUTH, days, known[first_value:], VALUES[first_value:], 12, returns)
    assert given.nobs == len(counted) and given.dates[0] == days[-len(counted)]
    assert given.loglik == pytest.approx(
        -0.5 * (np.log(2 * np.pi * variance) + (counted - 0.03) ** 2 / variance).sum()
    )
    assert given.series()["long_run_variance"].to_numpy() == pytest.approx(tau)
    assert given.variance_ratio == pytest.approx(np.log(tau).var() / np.log(variance).var())


def test_the_parameters_are_recovered_in_any_unit(fit):
    for name, error in fit.std_errors().items():
        assert abs(fit.params[name] - TRUTH[name]) < 3.5 * error, name
    other = ve.fit(
        RETURNS / 100, "midas", dates=DAYS, driver=DRIVER.with_columns(value=500 - 20 * pl.col("value"))
    )
    assert other.variance * 1e4 == pytest.approx(fit.variance, rel=1e-3)
    assert pickle.loads(pickle.dumps(fit)).forecast(2).equals(fit.forecast(2))


def test_the_reference_fit_is_reached_and_a_bound_on_w_is_named(market_data):
    table = pl.read_csv(market_data / "benchmarks/spx_nfci.csv", try_parse_dates=True)
    whole, early = (
        ve.fit(rows["date", "return"], "midas", driver=table["date", "nfci"], lags=52)
        for rows in (table, table.head(2500))
    )
    assert (whole.nobs, whole.loglik) == (11_053, pytest.approx(-14482.979, abs=0.001))
    assert [*whole.params.values()] == pytest.approx(
        [0.0315, 0.0178, 0.1154, 0.9007, -0.065, 0.2318, 3.076], abs=1e-4
    )
    assert early.status == "boundary" and "w = 365: only the driver's newest value counts" in early.message


def test_a_forecast_holds_the_driver_at_what_was_known_on_the_last_day():
    last = int(np.flatnonzero(np.isin(DAYS, KNOWN))[-50])
    given = ve.filter(RETURNS[: last + 1], "midas", TRUTH, dates=DAYS[: last + 1], driver=DRIVER)
    known = DAYS[last] >= KNOWN
    _, variance, tau = plain(TRUTH, DAYS, KNOWN[known], VALUES[known], 12, RETURNS)[:, last + 1]
    assert given.forecast(60)["variance"].to_numpy() == pytest.approx(
        tau + (variance - tau) * 0.93 ** np.arange(60)
    )


def test_without_a_driver_it_follows_the_log_variance_of_past_months():
    rows = shipped().head(1500)
    months = rows.group_by(pl.col("date").dt.truncate("1mo").alias("month"), maintain_order=True).agg(
        pl.col("date").first(), value=(pl.col("r") ** 2).mean().log()
    )
    driver = months.select(pl.col("date").shift(-1), "value").drop_nulls()
    own = ve.fit(rows, "midas", dist="t")
    assert own.loglik == pytest.approx(ve.fit(rows, "midas", dist="t", driver=driver).loglik, abs=1e-6)
    assert ve.fit(rows["r"], "midas").nobs == 1500 - 12 * 21 - 1


@pytest.mark.parametrize("driver", [DRIVER, None])
def test_filtering_and_rolling_go_on_as_one_long_sample_would(driver):
    cut = int(np.flatnonzero(np.datetime64("2010-03-10") == DAYS)[0])
    part = ve.fit(RETURNS[:cut], "midas", dates=DAYS[:cut], driver=None if driver is None else driver[:440])
    later = part.filter(RETURNS[cut:], dates=DAYS[cut:], driver=driver)
    whole = ve.filter(RETURNS, "midas", part.params, dates=DAYS, driver=driver)
    assert later["variance"].to_numpy() == pytest.approx(whole.variance[-later.height :])
    rolled = ve.roll(RETURNS, "midas", window=part.nobs, step=600, dates=DAYS, driver=driver)
    assert rolled["end", "loglik", "forecast"].row(0)[1:] == pytest.approx(
        (part.loglik, later["variance"][0]), rel=1e-4
    )
    assert rolled["end"][0] == DAYS[cut - 1] and rolled["loglik"].null_count() == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dates": None}, "pass dates="),
        ({"driver": VALUES}, "the date on which each value became known"),
        ({"driver": DRIVER.with_columns(value=1.0)}, "constant"),
        ({"driver": pl.concat([DRIVER, DRIVER[:1]])}, "more than one value for 1999-09-01"),
        ({"driver": DRIVER.tail(20)}, "lower `lags`"),
        ({"driver": DRIVER.clear()}, "driver"),
        ({"lags": 1}, "lags"),
        ({"model": "gjr"}, "does not use driver="),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        ve.fit(RETURNS, **{"model": "midas", "dates": DAYS, "driver": DRIVER} | options)
