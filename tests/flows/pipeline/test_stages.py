"""Which stages a flow runs, and what its row in `runs` says when a late one goes wrong."""

import reports
from data_lake.errors import UserError
from flows import pipeline
from tests.flows.pipeline.support import simulated_prices

NEWEST = "SELECT max(nobs) FROM fits WHERE symbol = 'A'"


def broken(*arguments):
    raise UserError("It broke.")


def test_a_report_that_fails_makes_the_run_partial(run, project, monkeypatch):
    monkeypatch.setattr(reports, "render_with_briefing", broken)
    assert run(project, "fit", report=True, fails=True) == "The report failed: It broke."
    assert project.last_run()["status"] == "partial"


def test_a_run_cut_short_just_after_publishing_is_partial_and_keeps_its_results(run, project, monkeypatch):
    project.set_prices("A", simulated_prices(521))
    monkeypatch.setattr(pipeline, "send_alerts", broken)
    assert run(project, fails=True) == "It broke."
    assert (project.last_run()["status"], project.last_run()["fits_computed"]) == ("partial", 2)
    assert project.rows(NEWEST) == [(520,)]


def test_only_the_flows_that_should_read_the_daily_prices_do(run, project):
    project.set_prices("A", simulated_prices(521))
    prices = "SELECT count(*) FROM daily_prices WHERE symbol = 'A'"
    run(project, "ingest", intraday_only=True)
    run(project, "fit")
    assert project.rows(prices) == [(520,)]
    run(project, "ingest")
    assert (project.rows(prices), project.rows(NEWEST)) == ([(521,)], [(519,)])
