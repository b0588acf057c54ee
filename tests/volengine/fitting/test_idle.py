"""Halts and filled calendars give the fit of the days with trading; series that are mostly zeros give none."""

import numpy as np
import pandas as pd
import pytest

import volengine as ve
from tests.volengine.series import hard, shipped

pytestmark = pytest.mark.filterwarnings("ignore:This garch fit is explosive")

TRADED = pd.Series(shipped()["r"].to_numpy(), pd.DatetimeIndex(shipped()["date"].to_numpy()))[-1000:]
TRADED = TRADED[TRADED != 0]
RETURNS = TRADED.to_numpy()


def halted(at, days=40, returns=RETURNS):
    return np.insert(returns, at, np.zeros(days))


@pytest.mark.parametrize("at", [0, 500, len(RETURNS)])
@pytest.mark.parametrize("shift", [0.0, 0.03])
def test_a_halt_is_skipped_and_the_series_keep_their_length(at, shift):
    fit, without = ve.fit(halted(at) - shift, dist="t"), ve.fit(RETURNS - shift, dist="t")
    assert fit.params == without.params
    assert fit.forecast(10).equals(without.forecast(10))
    assert ve.diagnostics(fit).equals(ve.diagnostics(without))
    assert "40 zero returns" in fit.message
    assert (fit.nobs, len(fit.series())) == (len(RETURNS), len(RETURNS) + 40)
    np.testing.assert_array_equal(np.delete(fit.variance, slice(at, at + 40)), without.variance)


@pytest.mark.parametrize("dated", [True, False])
def test_weekends_and_holidays_filled_with_the_last_close_are_skipped(dated):
    filled = TRADED.asfreq("D", fill_value=0.0)
    filled, split = filled if dated else filled.to_numpy(), 1200
    fit, traded = ve.fit(filled[:split], dist="t"), np.count_nonzero(filled[:split])
    without = ve.fit(RETURNS[:traded], dist="t")
    assert fit.params == without.params
    later = fit.filter(filled[split:]).filter(np.asarray(filled[split:] != 0))
    np.testing.assert_array_equal(later["variance"], without.filter(RETURNS[traded:])["variance"])


def test_scattered_zeros_are_real_returns():
    ticks = np.round(RETURNS * 4) / 4
    assert (ticks == 0).mean() > 0.15
    assert ve.fit(ticks[:400]).nobs == 400


def test_later_zeros_count_as_calm_until_they_are_known_to_be_a_halt():
    fit, later = ve.fit(RETURNS[:800]), halted(50, 20, RETURNS[800:])
    variance, without = fit.filter(later)["variance"], fit.filter(RETURNS[800:])["variance"]
    for seen in range(48, 72):
        assert fit.filter(np.append(later[:seen], 5.0))["variance"][-1] == variance[seen]
    assert variance[55] < variance[50] == variance[56]
    np.testing.assert_array_equal(variance[70:], without[50:])


def test_each_rolling_window_is_judged_by_its_own_returns():
    returns = halted(400, 260, RETURNS[:800])
    table = ve.roll(returns, window=300, step=20, dist="t")
    assert 0 < (table["status"] == "failed").sum() < len(table) / 2
    for row in table.iter_rows(named=True):
        window = returns[row["end"] - 299 : row["end"] + 1]
        if (window == 0).mean() > 0.5:
            assert (row["status"], row["forecast"]) == ("failed", None)
        elif row["status"] != "failed":
            expected = ve.fit(window, dist="t").forecast(1)["variance"][0]
            assert row["forecast"] == pytest.approx(expected, rel=1e-4)


def test_a_price_that_seldom_moves_is_refused():
    thin = RETURNS * (np.random.default_rng(0).random(len(RETURNS)) < 0.3)
    with pytest.raises(ValueError, match=r"\d\d% of the returns are zero.*longer periods"):
        ve.fit(thin, dist="t")


def test_a_currency_board_is_refused(market_data):
    with pytest.raises(ValueError, match="83% of the returns are zero"):
        ve.fit(hard(market_data, "eurbgn"), "egarch", dist="t")


def test_a_degenerate_optimum_is_a_failure():
    nearly_halted = np.insert(RETURNS, 500, 1e-5 * np.random.default_rng(0).standard_normal(300))
    fit = ve.fit(nearly_halted, dist="t")
    assert fit.status == "failed"
    assert "degenerate" in fit.message


def test_days_that_the_fit_has_seen_are_not_filtered_again():
    fit = ve.fit(TRADED[:800], "gjr")
    assert fit.filter(TRADED[797:]).equals(fit.filter(TRADED[800:]))
    with pytest.raises(ValueError, match="Pass the returns that follow it"):
        fit.filter(2 * TRADED[797:])
