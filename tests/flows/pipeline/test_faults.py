"""Failing assets, damaged files, other readers and writers, awkward names, secrets and alerts."""

import json
import re
import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from prefect.blocks.notifications import CustomWebhookNotificationBlock

from flows import pipeline
from flows.cli import main
from tests.flows.pipeline.support import SMALL, Project, simulated_prices, start, wait_for

ONE_FIT = 'models = ["garch"]\nwindows = ["full"]\nrolling = false\n'


@pytest.fixture
def web():
    """A loopback server that serves `pages` by path and keeps what is posted to it."""
    site = SimpleNamespace(pages={}, posted=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            page = site.pages.get(self.path.partition("?")[0])
            self.reply(200 if page else 404, page or f"No {self.path} here")

        def do_POST(self):
            site.posted.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.reply(200, "")

        def reply(self, status, text):
            self.send_response(status)
            self.end_headers()
            self.wfile.write(text.encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        site.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield site
        server.shutdown()


def test_one_assets_failure_stops_no_other_and_shows_everywhere(run, project):
    project.set_prices("SHORT", simulated_prices(40))
    project.set_prices("A", simulated_prices(521))
    assert "SHORT: Window full has 39 returns" in run(project, report=True, fails=True)
    assert project.last_run()["status"] == "partial"
    statuses = project.rows("SELECT symbol, status, nobs FROM run_assets ORDER BY ALL")
    assert statuses == [("A", "ok", 520), ("B", "ok", 519), ("SHORT", "failed", 39)]
    assert "has 39 returns" in (project.home / "reports/latest/index.html").read_text()


def test_two_runs_at_once_lose_no_update(run, fitted, project, monkeypatch):
    """An ad-hoc run begins and ends while the nightly one is about to publish."""
    project.set_prices("B", simulated_prices(521, seed=2))
    publish = pipeline.publish

    def publish_late(*arguments):
        monkeypatch.setattr(pipeline, "publish", publish)
        with ThreadPoolExecutor(1) as thread:
            thread.submit(outside.run, run, project, "fit", models=["garch"]).result()
        return publish(*arguments)

    outside = copy_context()
    monkeypatch.setattr(pipeline, "publish", publish_late)
    run(project)
    both = (
        "SELECT flow, count(*) FROM history.fits JOIN runs USING (run_id) GROUP BY run_id, flow ORDER BY ALL"
    )
    assert project.rows(both) == [("fit", 12), ("nightly", 24), ("nightly", 24)]
    # The ad-hoc run read the data later, so its results are the newest.
    assert_frame_equal(
        project.results("volatility", "symbol = 'A'"),
        fitted.results("volatility", "symbol = 'A' AND model = 'garch'"),
    )
    assert project.rows("SELECT DISTINCT nobs FROM fits WHERE symbol = 'B' AND window_name = 'full'") == [
        (520,)
    ]


@pytest.mark.parametrize("read_only", [True, False])
def test_an_analyst_with_the_catalog_open_blocks_nothing(run, project, read_only):
    run(project, "ingest")
    query = "SELECT count(*) FROM volatility WHERE symbol = 'A'"
    script = f"""if True:
        import duckdb, sys
        catalog = duckdb.connect(sys.argv[1], read_only={read_only})
        {"" if read_only else "catalog.sql('CREATE TABLE mine AS FROM fits')"}
        for _ in range(2):
            print(catalog.sql({query!r}).fetchall()[0][0], flush=True)
            input()"""
    with start(sys.executable, "-c", script, project.home / "catalog.duckdb", stdin=-1) as analyst:
        assert analyst.stdout.readline() == "1038\n"
        project.set_prices("A", simulated_prices(521))
        run(project)
        assert analyst.communicate("\n\n")[0] == "1038\n"
    with duckdb.connect(project.home / "catalog.duckdb", read_only=True) as catalog:
        assert catalog.sql(query).fetchall()[0] == (1040,)


def test_awkward_symbols_are_safe_in_an_awkward_home_that_moves(run, tmp_path, capsys):
    symbols = ["^GSPC", "BRK/B", "../x", "A'B", "abc", "ABC", "{x} | <b>"]
    prices = {symbol: simulated_prices(200 + number, number) for number, symbol in enumerate(symbols)}
    project = Project(tmp_path / 'it\'s a "home" [1]? 日経', ONE_FIT, **prices)
    run(project, report=True)
    moved = shutil.move(project.home, tmp_path / "moved é*")
    query = "SELECT symbol FROM fits ORDER BY nobs"
    capsys.readouterr()
    assert main(["sql", query, "--home", str(moved), "--format", "json"]) == 0
    assert [row["symbol"] for row in json.loads(capsys.readouterr().out)] == symbols
    with duckdb.connect(moved / "catalog.duckdb", read_only=True) as catalog:
        assert catalog.sql(query).pl()["symbol"].to_list() == symbols
    assert pipeline.report(home=str(moved)) == str(moved / "reports/latest/index.html")
    assert sorted(tmp_path.iterdir()) == [project.folder, moved]


def test_keys_in_addresses_reach_no_log_table_or_report(run, api, web, tmp_path):
    key = "s3cr3tKEY"
    web.pages["/a.csv"] = simulated_prices().write_csv()
    project = Project(tmp_path, ONE_FIT)
    project.configure(ONE_FIT)
    files = [f"{web.url}/{name}.csv?apikey={key}" for name in ("a", "gone")]
    message = run(project, files=files, report=True, fails=True)
    assert project.rows("SELECT symbol FROM fits") == [("a",)]

    run_id = project.last_run()["prefect_run_id"]
    logs = {"logs": {"flow_run_id": {"any_": [run_id]}}}
    wait_for(lambda: "Finished in state Failed" in api.post("logs/filter", json=logs).text)
    seen = [message, api.get(f"flow_runs/{run_id}").text, api.post("logs/filter", json=logs).text]
    seen += [api.post(f"{kind}/filter", json={}).text for kind in ("artifacts", "events")]
    for path in filter(lambda path: path.is_file(), project.home.rglob("*")):
        seen.append(
            pl.read_parquet(path).write_csv() if path.suffix == ".parquet" else path.read_text("latin-1")
        )
    assert key not in "".join(seen)


def test_failures_stale_data_and_breaches_emit_events_and_notify(run, api, web, project):
    block = CustomWebhookNotificationBlock(name="desk", url=web.url, json_data={"text": "{{body}}"})
    block.save("desk")
    web.pages["/b.csv"], project.sources["B"] = simulated_prices(521, seed=2).write_csv(), f"{web.url}/b.csv"
    project.configure(SMALL)
    run(project, "ingest")
    web.pages.clear()
    prices = simulated_prices(521)
    project.set_prices("A", prices.with_columns(prices["close"].scatter(520, prices["close"][519] * 0.92)))
    project.set_prices("SHORT", simulated_prices(40))
    project.configure('notify = "custom-webhook/desk"' + SMALL)
    run(project, report=True, fails=True)
    (notice,) = web.posted
    assert "A: The 1% VaR was breached" in notice["text"] and "SHORT" in notice["text"]
    assert re.search("^B: .*404", notice["text"], re.MULTILINE)

    def emitted():
        related = {"id": [f"prefect.flow-run.{project.last_run()['prefect_run_id']}"]}
        wanted = {"filter": {"event": {"prefix": ["volengine."]}, "related": related}}
        events = api.post("events/filter", json=wanted).json()["events"]
        return {(event["event"], event["payload"]["symbol"]) for event in events}

    expected = {
        ("volengine.run.failed", None),
        ("volengine.data.stale", "B"),
        ("volengine.var.breached", "A"),
    }
    wait_for(lambda: emitted() >= expected, 60)
    assert ("volengine.var.breached", "B") not in emitted()
