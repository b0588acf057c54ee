from datetime import time, timedelta
from functools import cache

import numpy as np
import polars as pl
import pytest
from scipy import stats

import volengine as ve

TRUE = {"omega": 0.05, "alpha": 0.08, "beta": 0.87, "df": 7.0}
SHARES = np.linspace(3, 1, 13) / 40


@cache
def market(sessions):
    """Half-hour bars from the model itself, with opening gaps, and the table of daily variances."""
    rng, q, price, rows = np.random.default_rng(2), 1.0, 100.0, []
    days = np.busday_offset("2020-01-06", np.arange(sessions))
    daily = pl.DataFrame({"date": days, "variance": 1e-4 * rng.lognormal(0, 0.7, sessions)})
    for day, h in daily.iter_rows():
        price *= np.exp(rng.normal(0, 0.01))
        for slot, share in enumerate(SHARES):
            e = np.sqrt(q * (1 - 2 / TRUE["df"])) * rng.standard_t(TRUE["df"])
            opening, price = price, price * np.exp(e * np.sqrt(h * share))
            q = TRUE["omega"] + TRUE["alpha"] * e**2 + TRUE["beta"] * q
            rows.append((day, time(9 + slot // 2, 30 * (slot % 2)), opening, price))
    bars = pl.DataFrame(rows, ["date", "time", "open", "close"], orient="row")
    return bars.with_columns(time=pl.col("date").dt.combine(pl.col("time")), high="close", low="open"), daily


def plain(bars, daily, p):
    """The shares, each bar's variance, the log-likelihood and the next q, one bar at a time."""
    h, seen = dict(daily.iter_rows()), []
    for bar in bars.iter_rows(named=True):
        seen.append((h[bar["date"]], bar["time"].time(), np.log(bar["close"] / bar["open"])))
    s = {
        when: np.mean([r**2 / v for v, t, r in seen if t == when]) for when in sorted({t for _, t, _ in seen})
    }
    q, variances, loglik = np.var([r / np.sqrt(v * s[t]) for v, t, r in seen]), [], 0.0
    for v, t, r in seen:
        variances.append(v * s[t] * q)
        loglik += stats.t.logpdf(r, p["df"], scale=np.sqrt(variances[-1] * (1 - 2 / p["df"])))
        q = p["omega"] + (p["alpha"] + p.get("gamma", 0) * (r < 0)) * r**2 / v / s[t] + p["beta"] * q
    return list(s.values()), variances, loglik, q


@pytest.mark.parametrize("model", ["garch", "gjr"])
def test_it_agrees_with_a_plain_implementation(model):
    bars, daily = market(100)
    bars = pl.concat([bars[:200], bars[203:-4]])  # missing bars, and an unfinished day
    fit = ve.fit_intraday(bars, daily, model, dist="t")
    shares, variances, loglik, q = plain(bars, daily, p := fit.params)
    assert fit.diurnal["share"].to_list() == pytest.approx(shares)
    assert fit.series()["variance"].to_list() == pytest.approx(variances)
    assert fit.loglik == pytest.approx(loglik)

    later = pl.DataFrame({"date": [daily["date"][-1] + timedelta(3)], "variance": [4e-4]})
    ahead, expected = ve.fit_intraday(bars, pl.concat([daily, later]), model, dist="t").forecast(20), []
    for slot in range(9, 29):
        expected.append((daily["variance"][-1] if slot < 13 else 4e-4) * shares[slot % 13] * q)
        q = p["omega"] + (p["alpha"] + p.get("gamma", 0) / 2 + p["beta"]) * q
    assert ahead["variance"].to_list() == pytest.approx(expected)
    assert ahead["session", "time"].rows()[3:5] == [(0, time(15)), (1, time(9))]


def test_it_recovers_simulated_parameters():
    fit = ve.fit_intraday(*market(1500), "garch", dist="t")
    for name, error in fit.std_errors().items():
        assert abs(fit.params[name] - TRUE[name]) < 3 * error < 0.5 * TRUE[name]
    assert fit.diurnal["share"].to_numpy() == pytest.approx(SHARES, rel=0.2)


def test_every_form_of_the_daily_variance_gives_the_same_fit():
    bars, daily = market(100)
    series = daily.to_pandas().set_index("date")["variance"]
    forms = [
        series[::-1],
        series.reset_index(),
        dict(daily.iter_rows()),
        series.to_numpy(),
        daily["variance"],
    ]
    expected = ve.fit_intraday(bars, daily).loglik
    assert [ve.fit_intraday(bars.to_pandas(), form).loglik for form in forms] == [expected] * 5


def test_bad_input_is_refused_with_a_remedy():
    bars, daily = market(100)
    for table, given, message in [
        (bars, daily[1:], "no value for 2020-01-06: give one"),
        (bars, np.ones(99), "99 values for 100 sessions"),
        (bars, -np.ones(100), "no positive number"),
        (bars[:39], daily, "Too few sessions: 3"),
        (bars.with_columns(open=1.0, close=1.0), daily, "No time of day has moving prices"),
    ]:
        with pytest.raises(ValueError, match=message):
            ve.fit_intraday(table, given)
