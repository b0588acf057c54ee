"""The tasks as Prefect's server sees them: their graph, their retries, and what a failed one leads to."""

import os
import shutil
import time
from functools import partial

import pytest
from polars.testing import assert_frame_equal

from tasks import fit as fitting
from tasks.compute.batch import run_batch
from tasks.planning import plan
from tests.flows.pipeline.support import SMALL, simulated_prices, wait_for


def task_runs(api, project):
    """The last run's tasks by name. They reach the server a little after they end."""
    wanted = {"flow_runs": {"id": {"any_": [project.last_run()["prefect_run_id"]]}}}

    def recorded():
        found = {task["name"]: task for task in api.post("task_runs/filter", json=wanted).json()}
        has_ended = all(task["end_time"] or task["state_name"] == "NotReady" for task in found.values())
        return "summarise" in found and has_ended and found

    return wait_for(recorded)


def test_each_asset_goes_from_ingest_through_plan_fit_and_score_to_publish(api, fitted):
    tasks = task_runs(api, fitted)
    names = {task["id"]: name for name, task in tasks.items()}
    upstream = {
        name: {names[source["id"]] for sources in task["task_inputs"].values() for source in sources}
        for name, task in tasks.items()
    }
    for symbol in "AB":
        assert upstream[f"read {symbol}"] == set()
        assert f"read {symbol}" in upstream["validate and store"]
        assert upstream[f"compute {symbol}"] == {"validate and store", "take a snapshot of the data"}
        planned = {f"compute {symbol}", f"plan {symbol}"}
        assert upstream[f"fit {symbol}, batch 1"] == planned
        assert upstream[f"outlook {symbol}"] == {*planned, "take a snapshot of the data"}
        assert upstream[f"score {symbol}"] >= {f"plan {symbol}", f"fit {symbol}, batch 1"}
    assert upstream["publish the results"] >= {"compute A", "compute B"}


def in_workers(monkeypatch, function):
    """The workers cannot import this module, so the stand-ins below are closures, which travel whole."""
    monkeypatch.setattr(fitting, "run_batch", function)


def test_prefect_retries_a_batch_whose_worker_died(run, api, project, monkeypatch, tmp_path):
    def die_once(mark, batch):
        if not mark.exists():
            mark.touch()
            os._exit(9)
        return run_batch(batch)

    project.set_prices("A", simulated_prices(521))
    in_workers(monkeypatch, partial(die_once, tmp_path / "died"))
    assert run(project)["fits_computed"] == 2
    assert task_runs(api, project)["fit A, batch 1"]["run_count"] == 2


@pytest.mark.parametrize(
    ("fault", "seconds", "reason", "tries"),
    [
        (lambda batch: time.sleep(600), 1, "stopped after 1 s", 1),
        (lambda batch: os._exit(9), 600, "A worker process died", 2),
        (lambda batch: 1 / 0, 600, "Unexpected ZeroDivisionError", 1),
    ],
    ids=["hang", "crash", "bug"],
)
def test_a_batch_that_fails_fails_only_its_asset(
    run, api, fitted, project, monkeypatch, fault, seconds, reason, tries
):
    project.set_prices("A", simulated_prices(521))
    project.configure(SMALL + f"compute = {{ batch_timeout = {seconds} }}")
    in_workers(monkeypatch, fault)
    assert reason in run(project, fails=True)
    statuses = project.rows("SELECT symbol, status FROM run_assets ORDER BY ALL")
    assert statuses == [("A", "failed"), ("B", "ok")]
    assert_frame_equal(project.results("fits"), fitted.results("fits"))
    assert task_runs(api, project)["fit A, batch 1"]["run_count"] == tries


def test_a_failed_batch_calls_off_the_later_ones(run, project, monkeypatch, tmp_path):
    def fail(batch):
        time.sleep(0.5)
        (tmp_path / f"tried-{time.time_ns()}").touch()
        raise ArithmeticError("a bug")

    project.set_prices("C", simulated_prices(seed=3))
    monkeypatch.setattr(plan, "_SMALLEST_BATCH", 1)
    monkeypatch.setattr(plan, "_LARGEST_BATCH", 1)  # so each of its six windows is a batch
    in_workers(monkeypatch, fail)
    assert "C: Unexpected ArithmeticError" in run(project, fails=True)
    assert len([*tmp_path.glob("tried-*")]) <= 2
    assert "in fail" in (project.home / "logs" / f"{project.last_run()['run_id']}.log").read_text()


def test_workers_store_and_publish_what_the_flow_itself_would(run, project, tmp_path, monkeypatch):
    prices = simulated_prices(521)
    project.set_prices("A", prices.with_columns(prices["close"].scatter(515, prices["close"][515] * 1.002)))
    project.set_prices("B", simulated_prices(521, seed=2).with_columns(close=-1.0))
    project.set_prices("C", simulated_prices(260, seed=3))
    before = shutil.copytree(project.home, tmp_path / "before", symlinks=True)
    stored = []
    for shares_work in (False, True):
        shutil.rmtree(project.home)
        shutil.copytree(before, project.home, symlinks=True)
        assert run(project, fails=True, shares_work=shares_work).startswith("B: ")
        views = ("outlook_record", "outlook_backtests", "run_assets", "attention")
        stored.append([*map(project.results, views), project.sql("FROM daily_prices")])
        assert project.rows("SELECT symbol, count(DISTINCT date) FROM revisions GROUP BY ALL") == [("A", 1)]
        assert project.rows("SELECT count(DISTINCT checked_at) FROM validations") == [(1,)]  # one commit
        assert len([*project.home.glob("data_docs/validations/*/*/*/*.html")]) == 3
        monkeypatch.setattr("data_lake.market.ingest._write", None)  # the worker has its own
    for own, shared in zip(*stored, strict=True):
        assert_frame_equal(own, shared)


def test_a_night_without_new_data_repeats_the_backtests_and_computes_no_outlook(
    run, fitted, project, monkeypatch
):
    run(project)  # the copy's sources have other paths
    monkeypatch.setattr("tasks.run.publishing._review", None)
    monkeypatch.setattr(fitting, "run_attachments", None)
    run_id = run(project)["run_id"]
    assert project.rows("SELECT DISTINCT run_id FROM outlook_backtests") == [(run_id,)]
    assert_frame_equal(project.results("outlook_backtests"), fitted.results("outlook_backtests"))
