"""Runs that overlap or pile up, and a server that is slow to start."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import pytest
import yaml
from polars.testing import assert_frame_equal
from prefect.server.api.server import SubprocessASGIServer
from prefect.settings import (
    PREFECT_API_URL,
    PREFECT_SERVER_EPHEMERAL_ENABLED,
    get_current_settings,
    temporary_settings,
)

from data_lake.runs.reader import load_run
from flows import pipeline
from flows.deployments import deployments
from tasks.settings.file import Settings
from tests.flows.pipeline.support import COMMAND, ROOT, SMALL, simulated_prices, start, wait_for


def test_a_slow_run_on_older_data_replaces_nothing(run, project, monkeypatch):
    """A's 522nd day arrives, and is run, while the night of its 521st is about to publish."""
    publish, outside, newer = pipeline.publish, copy_context(), {}
    views = (
        "fits",
        "forecasts",
        "volatility",
        "run_assets",
        "outlook",
        "outlook_record",
        "outlook_backtests",
    )

    def publish_late(*arguments):
        monkeypatch.setattr(pipeline, "publish", publish)
        project.set_prices("A", simulated_prices(522))
        del project.sources["B"]
        project.configure(project.settings)
        with ThreadPoolExecutor(1) as thread:
            newer["id"] = thread.submit(outside.run, run, project).result()["run_id"]
        newer.update({view: project.results(view, "symbol = 'A'") for view in views})
        return publish(*arguments)

    project.set_prices("A", simulated_prices(521))
    project.set_prices("B", simulated_prices(521, seed=2))
    monkeypatch.setattr(pipeline, "publish", publish_late)
    run(project, report=True)
    for view in views:
        assert_frame_equal(project.results(view, "symbol = 'A'"), newer[view])
    assert (project.home / "reports/latest").resolve().name == newer["id"]
    # B was only in the slow run, so that is its newest.
    assert [load_run(project.home).results[symbol]["nobs"] for symbol in "AB"] == [521, 520]


def test_after_an_outage_serve_frees_the_dead_runs_turn_and_checks_notify(api, project):
    nightly = deployments(Settings(), project.home, project.config)[0].apply()
    dead, waiting = (
        api.post(f"deployments/{nightly}/create_flow_run", json={}).json()["id"] for _ in range(2)
    )
    # The outage began in mid-run, so that run still holds the deployment's turn.
    api.post(f"flow_runs/{dead}/set_state", json={"state": {"type": "PENDING"}}).raise_for_status()
    project.configure('notify = "slack-webhook/absent"' + SMALL)
    with start(COMMAND, "serve", "--port", 0, *project.flags) as serve:
        try:
            wait_for(
                lambda: api.get(f"flow_runs/{waiting}").json()["state_type"] in ("COMPLETED", "FAILED"),
                pause=1,
            )
        finally:
            serve.terminate()
            output = serve.communicate()[0]
    assert project.rows("SELECT count(*) FROM runs") == [(2,)], output
    assert "Warning: `notify` names the block slack-webhook/absent" in output and "Traceback" not in output


def test_prefect_yaml_limits_the_same_deployments(tmp_path):
    offered = {deployment.name: deployment for deployment in deployments(Settings(), tmp_path, None)}
    for declared in yaml.safe_load((ROOT / "prefect.yaml").read_text())["deployments"]:
        same = offered[declared["name"]]
        limit = same.concurrency_limit and {
            "limit": same.concurrency_limit,
            "collision_strategy": "ENQUEUE",
        }
        assert declared.get("concurrency_limit") == limit


def test_a_flow_called_from_python_waits_long_for_its_temporary_server(tmp_path, monkeypatch):
    def give_up(server):
        raise TimeoutError(get_current_settings().server.ephemeral.startup_timeout_seconds)

    monkeypatch.setattr(SubprocessASGIServer, "start", give_up)
    no_server = temporary_settings({PREFECT_API_URL: None, PREFECT_SERVER_EPHEMERAL_ENABLED: True})
    with no_server, pytest.raises(TimeoutError, match="3600"):
        pipeline.nightly(home=str(tmp_path))
