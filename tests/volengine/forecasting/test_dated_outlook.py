"""The outlook with sessions and a leader's table, at any level and on both sides, and up to a date."""

from functools import cache

import numpy as np
import polars as pl
import pytest
from arch.data import nasdaq, sp500
from scipy import stats

import volengine as ve
from volengine.forecasting.outlook import outlook_rows, walk
from volengine.forecasting.outlook.inputs import align_leader
from volengine.forecasting.outlook.term_structure import term_structure, variance_premium_rows
from volengine.model.spec import Spec

PRICES = nasdaq.load()[-801:]
SESSIONS = PRICES.index.to_numpy().astype("datetime64[D]")
R, DATES = 100 * np.diff(np.log(PRICES["Close"]))[:700], SESSIONS[1:701]
BARS = {name.lower(): PRICES[name].to_numpy()[1:701] for name in ("High", "Low", "Close")}
LEADER = (
    pl.from_pandas(sp500.load()[-900:].reset_index())
    .rename(str.lower)
    .select(pl.col("date").cast(pl.Date), "high", "low", "close")
    .with_columns(implied=10 + 600 * (pl.col("high") / pl.col("low")).log().ewm_mean(half_life=3))
)
TOLD = {"sessions": SESSIONS, "leader": LEADER}


@pytest.fixture(autouse=True)
def nothing_remembered(monkeypatch):
    monkeypatch.setattr(walk, "_MOST_REMEMBERED", 0)


def variances(table):
    return table["cumulative_variance"].to_numpy()


@cache
def market_with_holidays():
    """Independent returns, whose variance is 1 for each weekday that they span."""
    rng = np.random.default_rng(0)
    weekdays = np.busday_offset("2001-01-01", np.arange(3400))
    is_open = (np.arange(3400) % 43 > 2) & (np.arange(3400) % 29 > 0)
    spans = np.diff(np.flatnonzero(is_open), prepend=0)[:2500]
    return np.sqrt(spans) * rng.standard_normal(2500), weekdays[is_open], spans


def test_closed_days_raise_the_variance_of_the_session_after_them():
    r, sessions, spans = market_with_holidays()
    table = outlook_rows(r, sessions[:2500], sessions=sessions, horizons=[1, 2])
    one, two = variances(table).reshape(-1, 2)[1000:-2].T
    for span in (1, 2, 4):
        assert one[spans[1250:-1] == span].mean() == pytest.approx(span, rel=0.25)
        assert (two - one)[spans[1251:] == span].mean() == pytest.approx(span, rel=0.25)


def test_holidays_that_a_vendor_filled_do_not_hide_their_effect():
    r, sessions, spans = market_with_holidays()
    dates = np.union1d(sessions[:2500], np.busday_offset(sessions[:2499], 1))
    filled, is_session = np.zeros(len(dates)), np.isin(dates, sessions)
    filled[is_session] = r
    forecasts = variances(outlook_rows(filled, dates, sessions=sessions, horizons=[1]))[is_session[249:]]
    assert forecasts[-1001:-1][spans[-1000:] == 4].mean() == pytest.approx(4, rel=0.3)


def test_a_leader_whose_volatility_comes_first_improves_the_forecast():
    rng = np.random.default_rng(1)
    volatility, dates = (
        np.exp(0.5 * rng.standard_normal(2001)),
        np.busday_offset("2001-01-01", np.arange(2000)),
    )
    paths = (volatility[1:, None] * rng.standard_normal((2000, 30))).cumsum().reshape(2000, 30) / 600
    bars = {"high": paths.max(axis=1), "low": paths.min(axis=1), "close": paths[:, -1]}
    leader = pl.DataFrame({"date": dates} | {name: np.exp(values) for name, values in bars.items()})
    r, truth = volatility[:-1] * rng.standard_normal(2000), volatility[500:-1] ** 2
    alone, led = (variances(ve.outlook(r, dates, horizons=[1], leader=x))[250:-1] for x in (None, leader))
    assert np.mean(np.log(led) + truth / led) < np.mean(np.log(alone) + truth / alone) - 0.2


def test_a_row_reads_no_later_price_and_no_session_beyond_its_longest_horizon():
    whole = outlook_rows(R, DATES, **BARS, **TOLD, short_levels=[0.01])
    assert whole.null_count().sum_horizontal().item() == 0
    for stop in (250, 376, 377, 610):
        last, bars = DATES[stop - 1], {name: values[:stop] for name, values in BARS.items()}
        known = {"sessions": SESSIONS[: stop + 23], "leader": LEADER.filter(pl.col("date") <= last)}
        cut = outlook_rows(R[:stop], DATES[:stop], **bars, **known, short_levels=[0.01])
        assert cut.equals(whole.filter(pl.col("end") <= last))
    aligned = {"sessions": SESSIONS, "leader": align_leader(LEADER, DATES)}
    assert outlook_rows(R, DATES, **BARS, **aligned, short_levels=[0.01], first=699).equals(whole[-4:])


def test_a_change_of_coming_sessions_is_not_answered_from_memory(monkeypatch):
    monkeypatch.setattr(walk, "_MOST_REMEMBERED", 100)
    monkeypatch.setattr(walk, "_remembered", {})
    usual, shut = (
        variances(outlook_rows(R, DATES, sessions=sessions, first=699))
        for sessions in (SESSIONS, np.delete(SESSIONS, [701, 702, 703]))
    )
    assert shut[0] > 1.5 * usual[0]


@pytest.mark.parametrize("missing", [slice(-1, None), slice(500, 502), slice(600, None), slice(None)])
def test_without_a_row_of_the_leader_the_outlook_is_the_one_without_it(missing):
    is_missing = pl.col("date").is_in(pl.Series(DATES[missing]).implode())
    led, alone = (
        ve.outlook(R, DATES, sessions=SESSIONS, leader=x) for x in (LEADER.remove(is_missing), None)
    )
    assert led.filter(is_missing).equals(alone.filter(is_missing))
    assert (variances(led.remove(is_missing)) != variances(alone.remove(is_missing))).all()


def test_the_change_over_a_long_gap_in_the_leader_is_not_one_days_return():
    gapped = LEADER.remove(pl.col("date").is_between(DATES[-30], DATES[-2]))
    assert outlook_rows(R, DATES, leader=gapped, first=699).equals(outlook_rows(R, DATES, first=699))


def test_without_the_leaders_implied_volatility_its_prices_still_count():
    late = LEADER.with_columns(pl.when(pl.col("date") < DATES[-1]).then("implied"))
    tables = [outlook_rows(R, DATES, leader=x, first=699) for x in (late, LEADER.drop("implied"), LEADER)]
    assert tables[0].equals(tables[1]) and not tables[0].equals(tables[2])


def test_pandas_tables_in_any_order_and_the_positions_of_the_rows():
    table = ve.outlook(R, DATES, **TOLD)
    leader = LEADER.to_pandas().set_index("date").rename(columns=str.title).assign(symbol="SPX")[::-1]
    assert ve.outlook(R, DATES, sessions=PRICES.index[::-1], leader=leader).equals(table)
    assert (DATES[table["end"]] == table["date"].to_numpy()).all()


def test_sessions_that_end_too_early_go_on_with_their_weekdays():
    dates = np.busday_offset("2020-01-05", np.arange(760), weekmask="Sun Mon Tue Wed Thu")
    short, full = (outlook_rows(R, dates[:700], sessions=days) for days in (dates[100:600], dates))
    assert short.equals(full)


@pytest.mark.parametrize(("days", "count"), [(7, 52), (30, 12)])
def test_longer_periods_have_no_holidays(days, count):
    dates = np.datetime64("1960-01-01") + days * np.arange(700)
    sessions = np.busday_offset("1960-01-01", np.arange(16_000))
    assert outlook_rows(R, dates, sessions=sessions).equals(outlook_rows(R, dates))
    assert term_structure(R, dates)["date"].to_list() == (dates[-1] + days * np.arange(1, count + 1)).tolist()
    premium, periods = variance_premium_rows(R, dates, np.ones(700), first=600), 30 // days
    assert premium["realized_variance"][0] == pytest.approx(np.mean(R[601 : 601 + periods] ** 2) * 365 / days)
    assert premium["realized_variance"].null_count() == periods


@pytest.mark.parametrize(("option", "prefix"), [("levels", ""), ("short_levels", "short_")])
def test_any_level_is_near_the_quantile_of_a_known_law(option, prefix):
    law, levels = stats.t(6), (0.001, 0.01, 0.25)
    # One history holds about three losses beyond the 0.1% VaR, so it takes many to show a bias.
    paths = law.rvs((40, 2800), random_state=0)
    table = pl.concat(outlook_rows(r, horizons=[1], first=2799, **{option: levels}) for r in paths).mean()
    for level, name in zip(levels, ("0_1pct", "1pct", "25pct"), strict=True):
        shortfall = law.expect(lb=law.isf(level)) / level
        assert table[f"{prefix}var_{name}"].item() == pytest.approx(law.isf(level), rel=0.1)
        assert table[f"{prefix}es_{name}"].item() == pytest.approx(shortfall, rel=0.1)


def test_the_short_side_is_the_upper_tail():
    r = stats.gamma(4).rvs(3000, random_state=0) - 4
    long, short = (
        ve.outlook(r, horizons=[1], side=side)["var_1pct"][-500:].mean() for side in ("long", "short")
    )
    assert short == pytest.approx(stats.gamma(4).isf(0.01) - 4, rel=0.1) and long < 0.65 * short
    both = outlook_rows(r, horizons=[1], short_levels=[0.01], first=2999)
    assert both["short_var_1pct"].item() == pytest.approx(stats.gamma(4).isf(0.01) - 4, rel=0.15)


@pytest.mark.parametrize("model", [None, Spec("gjr", dist="t")])
def test_more_levels_change_no_other_column(model):
    options = TOLD | {"model": model, "first": 690}
    usual = outlook_rows(R, DATES, **options)
    more = outlook_rows(R, DATES, **options, levels=(0.001, 0.01, 0.025, 0.05), short_levels=[0.01])
    assert more.select(usual.columns).equals(usual) and (more["var_0_1pct"] > more["es_1pct"]).all()


def test_the_short_side_of_an_approved_model_is_its_own_upper_quantile():
    rows = outlook_rows(R[:628], model=Spec("garch"), short_levels=[0.01], horizons=[1, 10], first=627)
    mean = ve.fit(R[:628], "garch").params["mu"]
    assert rows["short_var_1pct"][0] == pytest.approx(mean + stats.norm.isf(0.01) * variances(rows)[0] ** 0.5)
    assert rows["short_var_1pct"][1] - rows["var_1pct"][1] == pytest.approx(20 * mean, rel=0.2)


@pytest.mark.parametrize("model", [None, Spec("gjr", dist="t"), Spec("aparch", dist="t")])
def test_the_term_structure_rises_through_the_outlooks_own_figures(model):
    curve = term_structure(R, DATES, **BARS, **TOLD, model=model)
    rows = outlook_rows(R, DATES, **BARS, **TOLD, model=model, first=699)
    np.testing.assert_allclose(variances(curve)[[0, 4, 9, 21]], variances(rows), rtol=1e-12)
    assert (np.diff(variances(curve)) > 0).all()
    assert (curve["date"][:100].to_numpy() == SESSIONS[701:]).all()
    assert 362 < (curve["date"][-1] - DATES[-1].item()).days <= 366


def test_a_market_that_never_closes_has_a_whole_year_of_days():
    dates = np.datetime64("2020-01-01") + np.arange(700)
    steps = np.diff(variances(term_structure(R, dates, sessions=dates)))
    assert len(steps) == 365 and steps[-28:].mean() == pytest.approx(steps[200:228].mean(), rel=0.1)


def test_the_variance_premium_covers_thirty_days_and_reads_no_implied_volatility():
    implied = np.where(np.arange(700) % 50 == 0, np.nan, 12 + np.abs(R))
    rows = variance_premium_rows(R, DATES, implied, **TOLD)
    assert (rows["date"].to_numpy() == DATES[249:][np.isfinite(implied[249:])]).all()
    assert variance_premium_rows(R, DATES, implied, **TOLD, first=651).equals(rows[-49:])
    for day, forecast, realized in rows[::97].iter_rows():
        stop, end = DATES.searchsorted(np.datetime64(day)) + 1, np.datetime64(day) + 30
        curve = term_structure(R[:stop], DATES[:stop], sessions=SESSIONS, leader=LEADER.drop("implied"))
        assert forecast == pytest.approx(variances(curve.filter(pl.col("date") <= end))[-1] * 365 / 30)
        assert realized == pytest.approx(np.sum(R[stop:][DATES[stop:] <= end] ** 2) * 365 / 30)
    assert (rows["realized_variance"].is_null() == (rows["date"].to_numpy() + 30 >= SESSIONS[701])).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"high": BARS["low"], "low": BARS["high"]}, "high is below the low.*swapped"),
        ({"realized": np.log(R**2 + 0.1)}, "realized variance is negative.*logarithm"),
        ({"leader": BARS["close"]}, "look like prices.*pass returns"),
        ({"dates": DATES, "leader": LEADER.rename({"high": "low", "low": "high"})}, "leader's high is below"),
        ({"dates": DATES, "leader": LEADER.with_columns(pl.col("close").diff())}, "pass its prices"),
        ({"dates": DATES, "leader": pl.concat([LEADER, LEADER[-1]])}, "more than one row for 2018-12-31"),
        ({"dates": DATES, "leader": LEADER.drop("date")}, "needs a column of dates"),
        ({"leader": LEADER}, "pass dates="),
        ({"sessions": SESSIONS}, "pass dates="),
        ({"dates": DATES, "sessions": [1, 2]}, "sessions must list"),
        ({"levels": [0.99]}, "for a 99% VaR, give 0.01"),
        ({"side": "both"}, "'long' or 'short'"),
    ],
)
def test_mix_ups_are_refused_with_the_remedy(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        ve.outlook(R, **arguments)


def test_a_few_impossible_values_warn_and_count_as_missing():
    def spoilt(values, value):
        return np.where(np.arange(700) % 200 == 99, value, values)

    with pytest.warns(RuntimeWarning, match="in 4 of 700 periods, first at position 99") as caught:
        odd = ve.outlook(R, high=spoilt(BARS["high"], 1.0), low=BARS["low"], realized=spoilt(R**2 + 1, -1.0))
    assert len(caught) == 2
    missing = {"high": spoilt(BARS["high"], np.nan), "realized": spoilt(R**2 + 1, np.nan)}
    assert odd.equals(ve.outlook(R, low=BARS["low"], **missing))
