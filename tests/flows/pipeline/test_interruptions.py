"""The real command, killed, interrupted and out of space."""

import resource
import signal
import sys
from pathlib import Path

import duckdb
import psutil
import pytest

from tests.flows.pipeline.support import COMMAND, finish, simulated_prices, start, wait_for

STATE = """SELECT (SELECT max(date) FROM daily_prices), (SELECT max(window_end) FROM fits),
    (SELECT max(date) FROM forecasts), (SELECT max(date) FROM volatility),
    (SELECT max(window_end) FROM var_backtests)"""
OLD, NEW = simulated_prices()["date"][-1], simulated_prices(521)["date"][-1]


@pytest.fixture
def next_night(project):
    project.set_prices("A", simulated_prices(521))
    project.configure(project.settings + "compute = { workers = 1 }")
    return project


def interrupted(project, signal_name, target, nth=1):
    script = Path(__file__).with_name("interrupted.py")
    arguments = (script, signal_name, target, nth, "run", *project.flags)
    status, output = finish(start(sys.executable, *arguments, cwd=project.folder))
    # No worker outlives the command.
    wait_for(
        lambda: (
            not any(process.info["cwd"] == str(project.folder) for process in psutil.process_iter(["cwd"]))
        )
    )
    return status, output


def test_a_kill_at_any_stage_leaves_the_old_state_or_the_new(run, next_night):
    project, latest = next_night, next_night.home / "reports/latest/index.html"
    old_report = latest.read_text()
    for target, nth, prices, results in (
        (
            "data_lake.storage.store:Transaction.move_into_place",
            2,
            OLD,
            OLD,
        ),  # the ingest, with its files written
        ("tasks.fit:Scoring", 1, NEW, OLD),  # the fits, after a batch
        ("tasks.publish:add_alerts", 1, NEW, OLD),  # the publishing, almost done
        ("reports.folder:ReportFolder.publish", 1, NEW, NEW),  # the rendering
    ):
        status, output = interrupted(project, "SIGKILL", target, nth)
        assert status == -signal.SIGKILL, output
        assert project.rows(STATE) == [(prices, *[results] * 4)], target
        with duckdb.connect(project.home / "catalog.duckdb", read_only=True) as catalog:
            assert catalog.sql(STATE).fetchall()[0][1:] == (OLD,) * 4  # a run renews it as it ends
        assert latest.read_text() == old_report

    assert project.last_run()["status"] == "reporting"
    run(project, report=True)
    history = project.rows("SELECT status, fits_computed FROM runs ORDER BY started_at")
    assert history[1:] == [*[("crashed", 0)] * 4, ("succeeded", 0)]
    assert "reporting" not in (project.home / "reports/index.html").read_text()
    assert latest.read_text() != old_report
    assert not [
        *project.home.glob("staging"),
        *project.home.glob("reports/.scratch"),
    ]


def test_ctrl_c_cancels_the_run_and_publishes_nothing(next_night):
    status, output = interrupted(next_night, "SIGINT", "data_lake.runs.results:AssetResultStore.save")
    assert (status, output.splitlines()[-1]) == (130, "Interrupted.")
    assert next_night.last_run()["status"] == "cancelled"
    assert next_night.rows(STATE) == [(NEW, OLD, OLD, OLD, OLD)]


def test_a_full_disk_is_explained_and_harms_nothing(run, next_night):
    run(next_night, "ingest")

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (8_000, 8_000))

    status, output = finish(start(COMMAND, "run", *next_night.flags, preexec_fn=limit_file_size))
    assert status == 1 and "is full" in output, output
    assert next_night.rows(STATE) == [(NEW, OLD, OLD, OLD, OLD)]
    run(next_night)
    assert next_night.rows(STATE) == [(NEW,) * 5]
