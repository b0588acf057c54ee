"""prefect.yaml on a team's own server, with a real scheduler and a real process worker."""

import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx

from flows import server
from tests.flows.pipeline.support import ROOT, finish, simulated_prices, start, wait_for

PREFECT = Path(sys.executable).with_name("prefect")


def test_deploy_all_and_a_schedule_that_fires_on_a_worker(project, tmp_path, monkeypatch):
    project.set_prices("A", simulated_prices(521))
    monkeypatch.setattr(server, "configured_url", lambda: None)
    monkeypatch.setenv("PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS", "1")
    monkeypatch.setenv("PREFECT_SERVER_UI_ENABLED", "false")
    with (
        server.server_for_serve(tmp_path / "team", 0) as address,
        httpx.Client(base_url=address(), timeout=60) as api,
    ):
        monkeypatch.setenv("PREFECT_API_URL", address())
        api.post("work_pools/", json={"name": "volengine", "type": "process"}).raise_for_status()
        places = {"VOLENGINE_HOME": project.home, "VOLENGINE_CONFIG": project.config}
        status, output = finish(start(PREFECT, "--no-prompt", "deploy", "--all", env=places, cwd=ROOT))
        assert status == 0, output
        deployments = {item["name"]: item for item in api.post("deployments/filter").json()}
        assert set(deployments) == {
            *("nightly", "intraday", "ingest", "fit", "backfill", "report"),
            *("correct", "comment", "evidence", "what-if"),
        }
        assert deployments["fit"]["parameter_openapi_schema"]["properties"]["start"]["description"]

        # Three nights come a few seconds from now, before there is a worker for them.
        nightly, soon = deployments["nightly"], datetime.now(UTC) + timedelta(seconds=10)
        soon += timedelta(seconds=3 * (soon.second > 56))
        schedule = f"deployments/{nightly['id']}/schedules/{nightly['schedules'][0]['id']}"
        cron = f"{soon.minute} {soon.hour} * * * {soon.second}-{soon.second + 2}"
        api.patch(schedule, json={"schedule": {"cron": cron, "timezone": "UTC"}}).raise_for_status()
        final = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
        wanted = {"flow_runs": final, "deployments": {"id": {"any_": [nightly["id"]]}}}
        wait_for(lambda: datetime.now(UTC) > soon + timedelta(seconds=3))
        with start(PREFECT, "worker", "start", "--pool", "volengine", cwd=tmp_path) as worker:
            try:
                (run,) = wait_for(lambda: api.post("flow_runs/filter", json=wanted).json())
            finally:
                worker.terminate()
                output = worker.communicate()[0]
        skipped = api.post(
            "flow_runs/filter", json={"flow_runs": {"state": {"name": {"any_": ["Skipped"]}}}}
        ).json()
    assert len(skipped) == 2
    assert (run["state_type"], run["auto_scheduled"]) == ("COMPLETED", True), output
    assert project.rows("SELECT fits_computed FROM runs WHERE prefect_run_id = $id", id=run["id"]) == [(2,)]
