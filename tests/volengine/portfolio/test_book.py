import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import volengine as ve
from volengine.dynamics.risk import RISK_COLUMNS, USUAL_LEVELS
from volengine.forecasting.outlook.panel import as_panel
from volengine.portfolio.book import BookModel
from volengine.portfolio.stress import stressed_var

HORIZONS, DATES, LAST = np.array([1, 5, 10]), 3000, 2999
VOLATILITIES = np.array([0.01, 0.02, 0.015, 0.01])
CORRELATION = np.array([[1, 0.8, 0.3, 0], [0.8, 1, 0.2, 0], [0.3, 0.2, 1, 0], [0, 0, 0, 1]])
COVARIANCE = CORRELATION * np.outer(VOLATILITIES, VOLATILITIES)
SAMPLES = np.random.default_rng(1).multivariate_normal(np.zeros(4), COVARIANCE, (20, DATES))
RETURNS = SAMPLES[0]
WEIGHTS = np.array([0.5, -0.2, 0.4, 0.3])


def normal_outlooks(returns, volatilities=VOLATILITIES, horizons=HORIZONS):
    """The true ones, from each member's 250th return. Rises are given a tenth more, to tell the sides apart."""
    is_known = np.isfinite(returns).cumsum(axis=0)[:, :, None] >= 250
    spread = np.where(is_known, np.outer(volatilities, np.sqrt(horizons)), np.nan)
    quantiles = stats.norm.isf(USUAL_LEVELS)
    multiples = [*quantiles, *stats.norm.pdf(quantiles) / USUAL_LEVELS]
    long = {name: spread * multiple for name, multiple in zip(RISK_COLUMNS, multiples, strict=True)}
    return {"cumulative_variance": spread**2, **long, **{f"short_{k}": 1.1 * x for k, x in long.items()}}


def model_of(returns, volatilities=VOLATILITIES, proxies=None, horizons=HORIZONS):
    return BookModel(returns, normal_outlooks(returns, volatilities, horizons), horizons, proxies)


def stacked(rows):
    return np.array(list(rows.values()))


def begun_late(member, start, returns=RETURNS):
    returns = returns.copy()
    returns[:start, member] = np.nan
    return returns


MODEL = model_of(RETURNS)


@pytest.mark.parametrize("horizons", [(1, 5, 10), (1, 2, 4, 13), (1, 3, 6, 12)])
def test_a_normal_book_gets_its_true_risk(horizons):
    each = [model_of(returns, horizons=horizons).rows(WEIGHTS, LAST, DATES) for returns in SAMPLES]
    rows = {name: np.vstack([one[name] for one in each]) for name in each[0]}
    variance = WEIGHTS @ COVARIANCE @ WEIGHTS * np.array(horizons)
    assert rows["cumulative_variance"].mean(axis=0) == pytest.approx(variance, rel=0.1)
    assert rows["var_1pct"][:, 0].mean() == pytest.approx(2.326 * variance[0] ** 0.5, rel=0.06)
    assert rows["short_es_5pct"][:, 0].mean() == pytest.approx(2.063 * variance[0] ** 0.5, rel=0.06)


def test_the_variance_is_that_of_a_plain_correlation_matrix():
    at = 900
    shocks = np.expm1(RETURNS[: at + 1]) / VOLATILITIES
    sums = pd.DataFrame(shocks[250:]).rolling(5, min_periods=1).sum().to_numpy()
    returns = RETURNS[250 : at + 1]
    figures = {name: x[250 : at + 1] for name, x in normal_outlooks(RETURNS).items()}
    products = np.zeros((4, 4))
    for half_life in (40 * 5**0.5, 500):
        weights = 0.5 ** (np.arange(len(sums))[::-1] / half_life)
        products += sum(w * np.outer(z, z) for w, z in zip(weights, sums, strict=True)) / weights.sum()
    sizes = WEIGHTS * VOLATILITIES * np.sqrt(5 / products.diagonal())
    mean_squares = np.average(shocks[250:] ** 2, axis=0, weights=weights)
    level = np.average(mean_squares, weights=abs(WEIGHTS * VOLATILITIES))
    rows = BookModel(returns, figures, HORIZONS).rows(WEIGHTS, len(returns) - 1, len(returns))
    # The first return has no forecast before it, and is measured another way.
    assert rows["cumulative_variance"][0, 1] == pytest.approx(level * sizes @ products @ sizes, rel=0.002)


@pytest.mark.parametrize(("other", "tolerance"), [(0, 1e-9), (0.001, 0.005)])
@pytest.mark.parametrize("size", [3, -3])
def test_one_position_has_its_own_outlook(size, other, tolerance):
    rows = MODEL.rows(size * np.array([other, 1, 0, other]), 300, 400)
    own = {name: x[300:400, 1] for name, x in normal_outlooks(RETURNS).items()}
    assert rows["cumulative_variance"] == pytest.approx(9 * own["cumulative_variance"], rel=tolerance)
    for name in RISK_COLUMNS:
        fall, rise = (name, f"short_{name}")[:: np.sign(size)]
        assert rows[fall] == pytest.approx(3 * (1 - np.exp(-own[name])), rel=tolerance)
        assert rows[rise] == pytest.approx(3 * (np.exp(own[f"short_{name}"]) - 1), rel=tolerance)


def test_a_row_knows_no_later_date_and_is_the_same_however_it_is_asked_for():
    returns = begun_late(1, 700)
    whole = stacked(model_of(returns).rows(WEIGHTS, 690, 1100))
    assert np.isnan(whole[:, :10]).all()
    assert np.isfinite(whole[:, 10:]).all()
    for at in (700, 715, 735, 800, 948, 949, 1050):
        cut = stacked(model_of(returns[: at + 1]).rows(WEIGHTS, at, at + 1))
        assert cut[:, 0] == pytest.approx(whole[:, at - 690], rel=1e-9)


def test_members_that_are_not_held_change_nothing():
    returns = begun_late([1, 2], 2000)
    among = model_of(returns).rows(np.array([0, 1, -1, 0]), 2900, DATES)
    alone = model_of(returns[:, 1:3], VOLATILITIES[1:3]).rows(np.array([1, -1]), 2900, DATES)
    assert stacked(among) == pytest.approx(stacked(alone), rel=1e-9)


def test_twins_long_and_short_have_no_risk():
    rows = model_of(RETURNS[:, [0, 0]], VOLATILITIES[[0, 0]]).rows(np.array([1, -1]), 0, 300)
    assert stacked(rows) == pytest.approx(0, abs=1e-12)


def test_a_twin_with_a_shorter_history_is_still_a_hedge():
    model = model_of(begun_late(1, 2500, RETURNS[:, [0, 0]]), VOLATILITIES[[0, 0]])
    hedged, alone = (model.rows(np.array([1, short]), LAST, DATES)["var_1pct"] for short in (-1, 0))
    assert (hedged < 0.1 * alone).all()


def test_stress_history_is_borrowed_however_long_ago_a_member_began():
    past = model_of(begun_late(1, 500)).past_returns(LAST)[:500]
    assert np.corrcoef(past[:, 1], RETURNS[:500, 1])[0, 1] > 0.7


def test_a_member_with_a_full_history_and_no_outlook_gets_a_proxy():
    model = model_of(RETURNS, VOLATILITIES * [1, np.nan, 1, 1])
    assert model.proxied(600) == {1: 0}


def test_an_empty_book_has_no_risk():
    assert not stacked(MODEL.rows(np.zeros(4), 0, 30)).any()
    assert not stacked(MODEL.contributions(np.zeros((2, 4)), LAST)).any()


def test_news_that_reaches_a_market_a_day_late_is_in_the_risk():
    news, own = 0.01 * np.random.default_rng(2).standard_normal((2, DATES + 1))
    returns = np.column_stack([news[1:], 0.6 * news[:-1] + 0.8 * own[1:]])
    model = model_of(returns, np.full(2, 0.01))
    rows = model.rows(np.ones(2), 1000, DATES)
    assert rows["cumulative_variance"][:, 2].mean() == pytest.approx(1e-4 * (20 + 2 * 0.6 * 9), rel=0.06)
    assert np.corrcoef(rows["var_1pct"][:, 0], returns[1000:].sum(axis=1))[0, 1] < -0.8
    assert model.shocked({0: -0.1}, LAST) == pytest.approx([-0.1, 0.9**0.54 - 1], abs=0.012)


def test_contributions_follow_euler_and_standalone_figures_ignore_the_rest():
    exposures = np.diag(WEIGHTS)[:3]
    exposures[2, 3] = -0.4  # in a foreign currency
    parts, weights = MODEL.contributions(exposures, LAST), exposures.sum(axis=0)
    euler = exposures @ COVARIANCE @ weights / (weights @ COVARIANCE @ weights)
    for name in ("volatility_share", "es_share"):
        assert parts[name][:, 0] == pytest.approx(euler, abs=0.08)
        assert parts[name].sum(axis=0) == pytest.approx(1)
    for i, position in enumerate(exposures):
        alone = MODEL.rows(position, LAST, DATES)
        assert parts["standalone_es"][i] == pytest.approx(alone["es_1pct"][0])
        assert parts["standalone_variance"][i] == pytest.approx(alone["cumulative_variance"][0])


def test_no_position_brings_more_shortfall_than_it_has_alone():
    # The second follows the first, and falls much further on its worst days than its own outlook says.
    returns = RETURNS.copy()
    returns[:, 1] = 2 * RETURNS[:, 0] * np.where(RETURNS[:, 0] < -0.015, 1.5, 1)
    model, weights = model_of(returns), np.array([0.5, 0.5, 0, 0])
    parts = model.contributions(np.diag(weights), LAST)
    brought = parts["es_share"] * model.rows(weights, LAST, DATES)["es_1pct"]
    assert (brought <= parts["standalone_es"] + 1e-15).all()
    assert parts["es_share"].sum(axis=0) == pytest.approx(1)


def test_a_young_member_borrows_from_the_one_most_like_it():
    model, hedged = model_of(begun_late(1, DATES - 120)), np.array([1, -0.5, 0, 0])
    assert model.proxied(LAST) == {1: 0}
    models = [model_of(begun_late(1, DATES - 120, returns)) for returns in SAMPLES]
    variance = np.mean([each.rows(hedged, LAST, DATES)["cumulative_variance"][0, 0] for each in models])
    assert variance**0.5 == pytest.approx((hedged @ COVARIANCE @ hedged) ** 0.5, rel=0.08)
    past = model.past_returns(LAST)
    assert past[-120:] == pytest.approx(np.expm1(RETURNS[-120:]))
    assert np.polyfit(past[:-120, 0], past[:-120, 1], 1)[0] == pytest.approx(1.6, rel=0.15)


def test_a_named_proxy_stands_in_before_the_first_return():
    model = model_of(begun_late(1, DATES), proxies={1: 2})
    assert model.proxied(LAST) == {1: 2}
    both, doubled = (model.rows(np.array(w), LAST, DATES) for w in ([1, 1, 1, 0], [1, 0, 2, 0]))
    assert stacked(both) == pytest.approx(stacked(doubled))


def test_a_member_like_no_other_rests_on_its_own_returns():
    model = model_of(begun_late(3, DATES - 120))
    assert model.proxied(LAST) == {3: None}
    assert model.rows(np.eye(4)[3], LAST, DATES)["cumulative_variance"][0] == pytest.approx(
        1e-4 * HORIZONS, rel=0.3
    )


def test_a_missing_short_side_is_taken_from_the_long_one():
    figures = {k: x * np.nan if "short" in k else x for k, x in normal_outlooks(RETURNS).items()}
    rows = BookModel(RETURNS, figures, HORIZONS).rows(-np.eye(4)[0], LAST, DATES)
    assert rows["var_1pct"][0] == pytest.approx(np.expm1(figures["var_1pct"][LAST, 0]))


def test_stressed_var_comes_from_the_worst_year():
    returns = RETURNS[:, 0].copy()
    returns[1500:1750] *= 5
    start, var = stressed_var(returns, 10, 250)
    assert 1350 < start < 1650
    assert var == pytest.approx(sorted(-returns[i : i + 10].sum() for i in range(start, start + 241))[-3])


def prices(member, count=420, frequency="B"):
    dates = pd.date_range(end="2020-12-31", periods=count, freq=frequency)
    return pd.DataFrame({"date": dates, "close": np.exp(RETURNS[-count:, member].cumsum())})


@pytest.mark.parametrize("frequency", ["B", "W-FRI", "ME"])
def test_the_table_of_one_asset_is_its_outlook(frequency):
    table = prices(0, frequency=frequency)
    own = ve.outlook(np.diff(np.log(table.close)), table.date[1:], horizons=(3, 12))
    book = ve.portfolio_outlook({"A": pl.from_pandas(table[::-1])}, {"A": 1}, (3, 12))
    assert book.columns == ["date", *own.columns[1:]]
    assert book["date"].to_list() == own["end"].to_list()
    assert book["es_1pct"].to_numpy() == pytest.approx(-np.expm1(-own["es_1pct"].to_numpy()))


def test_further_levels_of_one_asset_are_its_own():
    table, levels = prices(0), (0.001, 0.03, 0.2)
    rows = BookModel(*as_panel({"A": table}, [1])[1:]).rows(np.ones(1), 249, 419, levels, levels)
    for side, prefix, sign in (("long", "", -1), ("short", "short_", 1)):
        own = ve.outlook(np.diff(np.log(table.close)), horizons=[1], levels=levels, side=side)
        for name in own.columns[3:]:
            assert rows[prefix + name][:, 0] == pytest.approx(sign * np.expm1(sign * own[name].to_numpy()))


def test_young_members_pegs_and_holidays_take_no_rows_away():
    tables = {
        "A": prices(0),
        "B": prices(1, 90),
        "C": prices(2).drop([300, 419]),
        "Peg": prices(3).assign(close=2.0),
    }
    table = ve.portfolio_outlook(tables, {"A": 1, "B": 0.001, "C": 1, "Peg": 1})
    without = ve.portfolio_outlook({name: tables[name] for name in "AC"}, {"A": 1, "C": 1})
    assert table["date"].equals(without["date"])
    assert table["var_1pct"].to_numpy() == pytest.approx(without["var_1pct"].to_numpy(), rel=0.01)


@pytest.mark.parametrize(
    ("table", "weights", "message"),
    [
        (prices(0), {"B": 1}, "'B' has a weight but no table"),
        (prices(0), {"A": np.nan}, "finite number"),
        (prices(0), [1], "weights must map"),
        (prices(0)[["date"]], {"A": 1}, "date and close"),
        (prices(0)[["close"]], {"A": 1}, "needs a date"),
        (prices(0).iloc[[0, 1, 1]], {"A": 1}, "more than one row"),
        (prices(0).assign(close=RETURNS[:420, 0]), {"A": 1}, "pass prices"),
        (prices(0, 100), {"A": 1}, "enough for an outlook"),
    ],
)
def test_bad_input_is_refused_with_its_cause(table, weights, message):
    with pytest.raises(ValueError, match=message):
        ve.portfolio_outlook({"A": table}, weights)


def test_tables_of_different_frequencies_are_refused():
    with pytest.raises(ValueError, match="differ in frequency"):
        ve.portfolio_outlook({"A": prices(0), "B": prices(1, frequency="W")}, {"A": 1, "B": 1})
