"""A user's own modules in the working folder are never imported, by a command or by a process that it starts."""

import httpx
import pytest

from tests.flows.pipeline.support import COMMAND, Project, finish, serving, simulated_prices, start, wait_for

SETTINGS = """
models = ["garch"]
windows = ["full"]
rolling = false
schedule = { cron = "", intraday_cron = "" }
"""


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path, SETTINGS, A=simulated_prices(300))
    for name in ("tasks", "flows", "reports", "random", "loky", "prefect"):
        (tmp_path / f"{name}.py").write_text("open(__file__ + '.imported', 'w').close()")
    yield project
    assert not list(tmp_path.glob("*.imported"))


def test_run(project):
    english_windows = {"PYTHONIOENCODING": "cp1252", "PYTHONSAFEPATH": None}
    status, output = finish(start(COMMAND, "run", "--home", "日経", cwd=project.folder, env=english_windows))
    assert status == 0 and "1 fits computed" in output and "日経" in output, output
    assert (project.folder / "日経/reports/latest/report.pdf").exists()


def test_a_served_run_still_finds_relative_paths(project):
    with (
        serving([COMMAND], "--home", "home", cwd=project.folder, env={"PYTHONSAFEPATH": None}) as (_, url),
        httpx.Client(base_url=f"{url}/api", timeout=60) as api,
    ):
        (nightly,) = (item for item in api.post("deployments/filter").json() if item["name"] == "nightly")
        relative = {"parameters": {"config": "volengine.toml"}}
        run = api.post(f"deployments/{nightly['id']}/create_flow_run", json=relative).json()

        def final_state():
            state = api.get(f"flow_runs/{run['id']}").json()["state"]
            return state["type"] in ("COMPLETED", "FAILED", "CRASHED") and state

        state = wait_for(final_state, 400)
    assert state["type"] == "COMPLETED", state
    assert project.rows("SELECT DISTINCT symbol FROM fits") == [("A",)]
