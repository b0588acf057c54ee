"""What an operator meets in Prefect's UI: artifacts, experiments, and a report behind a proxy."""

import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import urljoin

import httpx
from prefect.artifacts import Artifact

import reports
from flows import corrections
from flows.server.report_server import serving_reports
from tests.flows.pipeline.support import SMALL, simulated_prices

PRICES = simulated_prices()
DATES = PRICES["date"]


def artifact(key):
    return Artifact.get(f"volengine-{key}").data


def test_an_ingest_names_the_corrections_in_force_and_a_vendor_who_disagrees(run, project, caplog):
    day, close = DATES[510], round(PRICES["close"][510] * 1.01, 2)
    corrections.correct("A", day, close=close, reason="<b>checked", home=str(project.home))
    assert f"| {day} | set | {close} |" in artifact("correction") and r"\<b\>checked" in artifact(
        "correction"
    )
    run(project, "ingest", symbols=['["A"]'])
    in_force = f"Corrections in force: a close of {close} on {day}."
    assert in_force in artifact("data-quality")
    project.set_prices("A", PRICES.with_columns(PRICES["close"].clone().scatter(510, close * 1.01)))
    with caplog.at_level("INFO", "prefect.task_runs"):
        run(project, "ingest")
    for text in (artifact("data-quality"), caplog.text):
        assert "The correction stays" in text and in_force in text
    assert not [
        line for line in caplog.records if line.name == "prefect.task_runs" and "Completed()" in line.message
    ]


def test_an_experiment_leaves_the_teams_report_and_outlasts_the_nights(run, project):
    folder, attention = project.home / "reports", project.rows("FROM attention")
    night = (folder / "latest").resolve()
    assert "returns" in run(project, "fit", symbols=["A"], start=DATES[-42], report=True, fails=True)
    assert project.rows("SELECT DISTINCT status FROM run_assets") == [("ok",)]
    own = run(project, "fit", symbols=["A"], models=["tgarch"], start=DATES[100], report=True)["run_id"]
    assert (project.rows("FROM attention"), project.rows("FROM alerts WHERE event LIKE '%failed'")) == (
        attention,
        [],
    )
    assert reports.render(project.home).resolve().parent == night
    (page,) = folder.glob("latest/a-*.html")
    assert f"{DATES[100]} to last" in (folder / own / page.name).read_text()
    assert f"{DATES[100]} to last" not in page.read_text()

    project.configure(SMALL + "retention = { reports = 1 }")
    later = run(project, report=True)["run_id"]
    assert {path.parent.name for path in folder.glob("2*/index.html")} == {own, later}


def test_the_link_to_a_report_works_behind_a_proxy_under_a_prefix(run, project):
    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            is_ours = self.path.startswith("/risk/reports/")
            answer = (
                httpx.get(served + self.path.removeprefix("/risk/reports"))
                if is_ours
                else httpx.Response(404)
            )
            self.send_response(answer.status_code)
            self.end_headers()
            self.wfile.write(answer.content)

    with serving_reports(project.home, 0, 0) as served, HTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        prefix = f"http://127.0.0.1:{proxy.server_port}/risk/reports/"
        project.configure(f'report_url = "{prefix}"{SMALL}')
        run_id = run(project, report=True)["run_id"]
        link = re.search(r"\[Open the report\]\(<(.*?)>", artifact("report"))[1]
        page = httpx.get(link).text
        assert link.startswith(prefix) and f"Run {run_id}" in page
        targets = {
            urljoin(link, path) for path in re.findall(r'(?:href|src)="([^"#]+)', page) if ":" not in path
        }
        assert len(targets) > 5 and {httpx.get(target).status_code for target in targets} == {200}
        proxy.shutdown()
