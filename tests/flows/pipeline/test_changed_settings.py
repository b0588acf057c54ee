"""The views, the terminal and the alerts agree after the settings or the newest prices change."""

import pytest

from data_lake.market.review.correcting import correct_price
from data_lake.storage.store import Store
from flows.cli.terminal import showing_progress
from reports import briefing
from tests.flows.pipeline.support import TINY, Project, simulated_prices

PRICES = simulated_prices(1400)
DATES = PRICES["date"]
BOOK = '[[portfolios]]\nname = "BOOK"\npositions = [{ symbol = "A", weight = 1 }]\n'
MARKET_ALERTS = "SELECT event, date FROM alerts WHERE date IS NOT NULL"


def assert_all_agree(project, day, frequency):
    ((var, *row),) = project.rows("SELECT var_1pct, date, frequency FROM outlook WHERE horizon = 1")
    assert row == [day, frequency]
    assert briefing(project.home).headlines["A"].outlook.value_at_risk == var


def test_a_new_frequency_has_a_record_of_its_own_and_the_old_one_stays_published(run, tmp_path):
    project = Project(tmp_path, TINY, A=PRICES)
    run(project)
    published = "SELECT * FROM outlook_record WHERE published AND frequency = 'daily' ORDER BY horizon"
    daily, settings = project.sql(published), project.config.read_text()
    project.config.write_text(settings + '\nfrequency = "weekly"')
    run(project)
    assert_all_agree(project, DATES[-1], "weekly")  # the last day is a Friday, so both records have it
    assert project.sql(published).equals(daily) and daily.height == 4
    project.config.write_text(settings)
    run(project)
    assert_all_agree(project, DATES[-1], "daily")
    assert project.rows(MARKET_ALERTS) == []


def test_when_the_newest_published_day_is_dropped_the_outlook_is_that_of_the_day_before(
    run, tmp_path, capsys
):
    project = Project(tmp_path, TINY, A=PRICES[:400])
    run(project)
    correct_price(Store(project.home), "A", DATES[399], "drop")
    with showing_progress():
        run(project)
    assert_all_agree(project, DATES[398], "daily")
    ((volatility,),) = project.rows("SELECT annual_volatility FROM outlook WHERE horizon = 1")
    assert f"{DATES[398]}  {volatility:.1%}" in capsys.readouterr().out
    project.set_prices("A", PRICES[:401])
    run(project)
    ((now, change),) = project.rows(
        "SELECT annual_volatility, volatility_change FROM outlook WHERE horizon = 1"
    )
    assert now - change == pytest.approx(volatility)
    assert project.rows("SELECT count(*) FROM outlook_record WHERE published AND horizon = 1") == [(3,)]


def test_neither_catching_up_on_history_nor_a_new_method_raises_old_alerts(run, tmp_path):
    project = Project(tmp_path, TINY, A=PRICES)
    run(project, as_of=DATES[300])
    run(project)
    breaches = "SELECT date FROM outlook_record WHERE horizon = 1 AND breached"
    before = set(project.rows(breaches))
    project.configure(TINY + 'approved_models = { A = { model = "ewma", name = "desk" } }')
    run(project)
    assert len(before) > 5 and set(project.rows(breaches)) - before
    assert project.rows(MARKET_ALERTS) == []


def test_a_portfolio_leaves_with_its_entry_in_the_settings_and_keeps_its_record(run, tmp_path):
    project = Project(tmp_path, TINY + BOOK, A=PRICES[:400])
    run(project)
    project.configure(TINY)
    run(project, files=[str(tmp_path / project.sources["A"])])  # a look at a file says nothing of portfolios
    assert project.rows("SELECT symbol FROM portfolios") == [("BOOK",)]
    run(project)
    for view in ("portfolios", "outlook", "outlook_backtests", "risk_contributions", "attention"):
        assert "BOOK" not in project.sql(f"SELECT symbol FROM {view}")["symbol"], view
    assert "BOOK" not in briefing(project.home).qualities
    assert project.rows("SELECT count(*) FROM outlook_record WHERE symbol = 'BOOK' AND published") == [(4,)]
