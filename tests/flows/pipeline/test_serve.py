"""`volengine serve` with its own server: the schedule, the UI's form, cancelling, and stopping."""

import re
import shutil
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from types import SimpleNamespace

import httpx
import psutil
import pytest
import yaml

from tests.flows.pipeline.support import (
    COMMAND,
    ROOT,
    SMALL,
    Project,
    finish,
    serving,
    simulated_prices,
    start,
    wait_for,
)

# Dates that will not come during the test.
SCHEDULE = 'schedule = { cron = "15 3 29 2 *", intraday_cron = "0 0 29 2 *", timezone = "Asia/Tokyo" }'


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    project = Project(
        tmp_path_factory.mktemp("served") / 'it\'s a "h?me" 日経',
        SMALL + SCHEDULE,
        A=simulated_prices(),
        B=simulated_prices(seed=2),
    )
    with (
        serving([COMMAND], *project.flags) as (process, url),
        httpx.Client(base_url=f"{url}/api", timeout=60) as api,
    ):
        deployments = {item["name"]: item for item in api.post("deployments/filter").json()}
        yield SimpleNamespace(project=project, process=process, url=url, api=api, deployments=deployments)


@pytest.fixture
def page(served):
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or pytest.skip("needs Chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page()
        page.set_default_timeout(60_000)
        page.route(lambda url: not url.startswith(served.url), lambda route: route.abort())
        yield page


def runs_of(served, deployment, *states):
    wanted = {
        "deployments": {"id": {"any_": [served.deployments[deployment]["id"]]}},
        "flow_runs": {"state": {"type": {"any_": states}}},
    }
    return served.api.post("flow_runs/filter", json=wanted).json()


def ended(served, deployment):
    return wait_for(lambda: runs_of(served, deployment, "COMPLETED", "FAILED", "CRASHED", "CANCELLED"))[0]


def test_it_offers_the_deployments_of_prefect_yaml_with_described_parameters(served):
    declared = yaml.safe_load((ROOT / "prefect.yaml").read_text())["deployments"]
    assert {item["name"]: (item["entrypoint"], set(item["parameters"])) for item in declared} == {
        name: (item["entrypoint"], set(item["parameters"])) for name, item in served.deployments.items()
    }
    for deployment in served.deployments.values():
        assert all(
            field["description"] for field in deployment["parameter_openapi_schema"]["properties"].values()
        )
    (nightly,) = served.deployments["nightly"]["schedules"]
    assert (nightly["schedule"]["cron"], nightly["schedule"]["timezone"]) == ("15 3 29 2 *", "Asia/Tokyo")
    intraday = served.deployments["intraday"]
    assert not intraday["schedules"] and re.search("(?s)intraday bars.*Asia/Tokyo", intraday["description"])


def test_the_servers_database_is_in_the_home(served):
    assert (served.project.home / "prefect/prefect.db").exists()
    assert list(served.project.folder.parent.iterdir()) == [served.project.folder]


def test_a_second_serve_is_refused(served):
    status, output = finish(
        start(COMMAND, "serve", "--port", 0, *served.project.flags, env={"PREFECT_API_URL": None})
    )
    assert status == 1 and "already running" in output


def test_a_run_is_created_although_the_database_is_busy(served):
    """The UI sends this request once, whatever the answer."""
    address = f"deployments/{served.deployments['ingest']['id']}/create_flow_run"
    never = {"state": {"type": "SCHEDULED", "state_details": {"scheduled_time": "2200-01-01T00:00:00Z"}}}
    database = served.project.home / "prefect/prefect.db"
    with ThreadPoolExecutor(1) as thread, closing(sqlite3.connect(database, timeout=60)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        answer = thread.submit(served.api.post, address, json=never)
        wait([answer], timeout=2)
        writer.rollback()
        assert answer.result().status_code == 201
    assert len(runs_of(served, "ingest", "SCHEDULED")) == 1


def test_a_run_from_the_form(served, page):
    page.goto(f"{served.url}/v2/deployments/deployment/{served.deployments['backfill']['id']}/run")
    page.get_by_role("tab", name="list").first.click()
    page.get_by_role("button", name="Add item").click()
    page.get_by_role("tabpanel", name="list").get_by_role("textbox").fill("B")
    page.locator("input[name=name]").fill("stress-test")
    with page.expect_response("**/create_flow_run") as submitted:
        page.get_by_role("button", name="Submit").click()
    assert submitted.value.status == 201
    run = ended(served, "backfill")
    assert (run["state_type"], run["name"]) == ("COMPLETED", "stress-test"), run["state"]
    assert served.project.rows("SELECT DISTINCT symbol FROM fits") == [("B",)]
    page.goto(f"{served.url}/v2/runs/flow-run/{run['id']}")
    page.get_by_text("B: 12 fits computed").wait_for()

    own = {"artifacts": {"flow_run_id": {"any_": [run["id"]]}, "key": {"any_": ["volengine-report"]}}}
    (artifact,) = served.api.post("artifacts/filter", json=own).json()
    page.goto(f"{served.url}/v2/artifacts/artifact/{artifact['id']}")
    link = page.get_by_role("link", name="Open the report").get_attribute("href")
    assert link.startswith("http://127.0.0.1:")
    assert f"Run {served.project.last_run()['run_id']}" in httpx.get(link).text


def test_cancelling_from_the_ui_publishes_nothing(served, page):
    project = served.project
    slow = project.folder / "slow.toml"
    slow.write_text(
        'models = ["qgarch", "feedback-free"]\nbootstrap = 100000\nrolling = false\n'
        f'[[assets]]\nsymbol = "SLOW"\nsource = "{project.sources["A"]}"'
    )
    request = {"parameters": {"config": str(slow)}}
    run = served.api.post(
        f"deployments/{served.deployments['nightly']['id']}/create_flow_run", json=request
    ).json()

    def workers():
        family = psutil.Process(served.process.pid).children(recursive=True)
        return [
            child
            for child in family
            if "LokyProcess" in " ".join(child.as_dict(["cmdline"])["cmdline"] or [])
        ]

    busy = wait_for(workers)
    page.goto(f"{served.url}/v2/runs/flow-run/{run['id']}")
    page.get_by_role("button", name="Open menu").first.click()
    page.get_by_role("menuitem", name="Cancel").click()
    page.get_by_role("button", name="Cancel Flow Run").click()
    page.get_by_role("alertdialog").wait_for(state="hidden")
    cancelled = ended(served, "nightly")
    assert (cancelled["state_type"], cancelled["name"][:10]) == ("CANCELLED", "nightly 20")
    wait_for(lambda: project.rows("SELECT status FROM runs WHERE prefect_run_id = $id", id=run["id"]))
    assert project.last_run()["status"] == "cancelled"
    assert not project.rows("SELECT * FROM fits WHERE symbol = 'SLOW'")
    assert not psutil.wait_procs(busy, timeout=60)[1]


def test_a_persons_run_waits_its_turn_and_a_mistake_has_no_traceback(served):
    nightly, serve = served.deployments["nightly"], psutil.Process(served.process.pid)
    idle = set(serve.children())
    limit = f"v2/concurrency_limits/{nightly['global_concurrency_limit']['id']}"
    served.api.patch(limit, json={"active_slots": 1}).raise_for_status()
    request = {"name": "Rustic-Poodle", "parameters": {"as_of": "2200-01-01"}}
    run = served.api.post(f"deployments/{nightly['id']}/create_flow_run", json=request).json()

    def now():
        return served.api.get(f"flow_runs/{run['id']}").json()

    wait_for(lambda: now()["state_name"] == "AwaitingConcurrencySlot")
    served.api.patch(limit, json={"active_slots": 0}).raise_for_status()
    due = {
        "state": {"type": "SCHEDULED", "state_details": {"scheduled_time": "2020-01-01T00:00:00Z"}},
        "force": True,
    }
    served.api.post(
        f"flow_runs/{run['id']}/set_state", json=due
    )  # to save the half minute until its next try
    wait_for(lambda: now()["state_type"] == "FAILED")
    assert "is in the future" in now()["state"]["message"] and re.fullmatch("nightly .* UTC", now()["name"])

    def log():
        lines = served.api.post("logs/filter", json={"logs": {"flow_run_id": {"any_": [run["id"]]}}}).json()
        return "\n".join(line["message"] for line in lines)

    wait_for(lambda: set(serve.children()) <= idle)  # its last lines are sent as its process ends
    assert "is in the future" in log() and "Traceback" not in log() and "unexpected" not in log()


def test_ctrl_c_stops_it_cleanly(tmp_path):
    project = Project(tmp_path, SMALL + SCHEDULE, A=simulated_prices())
    with serving([COMMAND], *project.flags) as (process, url):
        # A deployment is ready once the runner has asked for its runs.
        wait_for(
            lambda: httpx.post(f"{url}/api/deployments/filter", timeout=60).json()[0]["status"] == "READY"
        )
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        status, output = finish(process)
    assert (status, output.splitlines()[-1]) == (0, "Stopped.")
    assert "ERROR" not in output
    assert not psutil.wait_procs(family, timeout=60)[1]
