"""A night with many moving windows to fit publishes the outlook and the fixed windows first."""

import pytest

from data_lake.errors import UserError
from flows import pipeline
from tasks import fit
from tests.flows.pipeline.support import SMALL, Project, simulated_prices

MANY_WINDOWS = SMALL.replace("step = 50", "step = 20")
COUNTS = """
SELECT symbol, count(*) FILTER (window_kind = 'fixed'), count(*) FILTER (window_kind = 'rolling')
FROM fits GROUP BY ALL ORDER BY ALL
"""


@pytest.fixture
def new(tmp_path, monkeypatch):
    """Assets of 6 and 11 moving windows, and a night that allows for no backlog of ten."""
    monkeypatch.setattr(pipeline, "_LONGEST_BACKLOG", 10_000)
    return Project(tmp_path / "new", MANY_WINDOWS, A=simulated_prices(420), B=simulated_prices(seed=2))


def test_the_first_results_can_be_queried_and_the_last_are_those_of_one_pass(run, new, tmp_path, monkeypatch):
    early = []

    def look(*arguments):
        early.extend([new.rows(COUNTS), new.rows("SELECT DISTINCT symbol FROM outlook ORDER BY ALL")])
        new.set_prices("B", simulated_prices(521, seed=2))
        run(new, "ingest")  # the rest of the night must not see this

    monkeypatch.setattr(pipeline, "announce_first_results", look)
    run(new, report=True)
    assert early == [[("A", 2, 12), ("B", 2, 0)], [("A",), ("B",)]]
    nights = "SELECT status, fits_computed, fits_reused FROM runs WHERE flow = 'nightly'"
    assert new.rows(nights) == [("succeeded", 38, 0)]
    assert "not fitted yet" not in (new.home / "reports/latest/index.html").read_text()

    monkeypatch.undo()
    whole = Project(tmp_path / "whole", MANY_WINDOWS, A=simulated_prices(420), B=simulated_prices(seed=2))
    run(whole)
    for view in (
        "fits",
        "forecasts",
        "forecast_scores",
        "volatility",
        "outlook",
        "outlook_backtests",
    ):
        assert new.results(view).equals(whole.results(view)), view


def test_a_backlog_that_fails_leaves_the_first_results_and_makes_the_run_partial(run, new, monkeypatch):
    def broken(*arguments):
        raise UserError("It broke.")

    announce = pipeline.announce_first_results

    def announce_and_break(*arguments):
        announce(*arguments)
        monkeypatch.setattr(fit, "Scoring", broken)

    monkeypatch.setattr(pipeline, "announce_first_results", announce_and_break)
    assert run(new, fails=True).startswith("B: The moving windows failed. It broke.")
    assert (new.last_run()["status"], new.rows(COUNTS)) == ("partial", [("A", 2, 12), ("B", 2, 0)])
    assert new.rows("SELECT count(DISTINCT symbol) FROM volatility") == [(2,)]
