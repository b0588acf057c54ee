"""One night before Thanksgiving 2018, on the real S&P 500, NASDAQ and VIX that `arch` ships."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import volengine as ve
from benchmarks.faults import Vendor
from data_lake.assets import shipped_file
from data_lake.calendars import sessions
from reports.pages.asset import page_name
from tests.flows.pipeline.support import TINY, Project

DAY = date(2018, 11, 21)
ASSETS = f"""
levels = [0.001]
side = "both"
assets = [
    {{ symbol = "SP", source = "prices-0.csv", calendar = "XNYS", implied = '{shipped_file("vix")}' }},
    {{ symbol = "NQ", source = "prices-1.csv", calendar = "XNYS", leader = "SP" }},
    {{ symbol = "BARE", source = "prices-1.csv", leader = "SP" }},
]
"""


@pytest.fixture(scope="module")
def night(run, tmp_path_factory):
    prices = Vendor(None, date(2014, 1, 3), 0).prices
    project = Project(tmp_path_factory.mktemp("dated"), SP=prices["SP500"], NQ=prices["NASDAQ"])
    project.config.write_text(TINY + ASSETS)
    run(project, as_of=date(2018, 11, 20))
    run(project, as_of=DAY, report=True)
    return project


def engine(night, symbol, **options):
    prices = night.sql("FROM daily_prices WHERE symbol = $s", s=symbol)
    ranges = {name: prices[name][1:].to_numpy() for name in ("high", "low", "close")}
    days = sessions("XNYS", prices["date"][1], date(2019, 12, 31))["date"].to_numpy()
    returns = np.diff(np.log(prices["close"]))
    return ve.outlook(returns, dates=prices["date"][1:].to_numpy(), sessions=days, **ranges, **options)


def test_the_figures_are_the_engines_with_the_calendar_and_the_leader_at_every_level_and_side(night):
    leader = night.sql("""
        SELECT date, high, low, p.close, v.close AS implied FROM daily_prices p
        LEFT JOIN implied_volatility v USING (symbol, date) WHERE symbol = 'SP'""")
    for side in ("long", "short"):
        expected = engine(night, "NQ", leader=leader, levels=(0.001, 0.01), side=side).tail(4)
        stored = night.sql("FROM outlook WHERE symbol = 'NQ'")[
            "short_var_1pct" if side == "short" else "var_1pct"
        ]
        assert stored.to_list() == pytest.approx(expected["var_1pct"].to_list(), rel=1e-4)
        far = night.sql("FROM outlook_levels WHERE symbol = 'NQ' AND level = 0.001 AND side = $s", s=side)
        assert far["es"].to_list() == pytest.approx(expected["es_0_1pct"].to_list(), rel=1e-4)


def test_the_first_page_says_which_date_a_figure_is_for_and_who_lacks_a_leader(night):
    rows = night.rows("SELECT symbol, target_date, closed_weekdays FROM outlook WHERE horizon = 1")
    assert rows == [
        ("BARE", date(2018, 11, 22), 0),
        ("NQ", date(2018, 11, 23), 1),
        ("SP", date(2018, 11, 23), 1),
    ]
    page = (night.home / "reports/latest/index.html").read_text()
    assert "A holiday comes next for NQ and SP" in page and "to the close of 23 Nov 2018" in page
    assert night.rows("SELECT symbol FROM attention WHERE kind = 'no leader'") == [("BARE",)]
    assert "without its leader" in page


def test_the_term_structure_runs_for_a_year_of_sessions_through_the_outlooks_own_figures(night):
    rows = night.sql("FROM term_structure WHERE symbol = 'NQ' ORDER BY horizon")
    assert rows["target_date"].equals(sessions("XNYS", date(2018, 11, 22), date(2019, 11, 22))["date"])
    both = rows.join(night.sql("FROM outlook WHERE symbol = 'NQ'"), on=["horizon", "target_date"])
    assert both.height == 4
    assert both["annual_volatility"].to_list() == pytest.approx(both["annual_volatility_right"].to_list())
    assert rows["calendar_volatility"][0] ** 2 * 2 / 365 == pytest.approx(rows["cumulative_variance"][0])


def test_the_premium_sets_the_vix_against_a_forecast_made_without_it_and_against_what_came(night):
    assert night.rows("SELECT DISTINCT symbol FROM variance_premium") == [("SP",)]
    rows, day = night.sql("FROM variance_premium"), date(2018, 10, 22)  # its 30 days end on the last night
    (row,), returns = rows.filter(date=day).to_dicts(), night.sql("FROM returns WHERE symbol = 'SP'")
    month = returns.filter(pl.col("date") > day)["log_return"]
    blind = engine(night, "SP", horizons=[len(month)]).filter(date=day)["cumulative_variance"].item()
    assert row["implied_volatility"] == pytest.approx(0.1964)
    assert row["forecast_variance"] == pytest.approx(blind * 365 / 30, rel=1e-4)
    assert row["realized_variance"] == pytest.approx((month**2).sum() * 365 / 30)
    assert row["premium"] == pytest.approx(0.1964**2 - row["forecast_variance"])
    assert rows.filter(pl.col("date") > date(2018, 10, 23))["realized_variance"].count() == 0
    page = (night.home / f"reports/latest/{page_name('SP')}.html").read_text()
    assert "The variance risk premium" in page and "to each date of the coming year" in page
