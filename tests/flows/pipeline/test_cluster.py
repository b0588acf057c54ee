"""Fits on a real Dask scheduler with worker processes."""

import json
import shutil
import socket
import sys
import threading
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
from polars.testing import assert_frame_equal

from tests.flows.pipeline.support import ROOT, SMALL, Project, simulated_prices, start, wait_for

distributed = pytest.importorskip("distributed", reason="needs the dask extra")
DASK = Path(sys.executable).with_name("dask")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:

        def launch(*arguments, **options):
            loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
            process = stack.enter_context(start(DASK, *arguments, *loopback, cwd=folder, **options))
            stack.callback(process.kill)
            return process

        def add_worker(name, **options):
            return launch("worker", address, "--name", name, "--nthreads", 1, "--no-nanny", **options)

        launch("scheduler", "--port", 0, "--scheduler-file", "scheduler.json")
        address = json.loads(wait_for(lambda: "".join(map(Path.read_text, folder.glob("*.json")))))["address"]
        workers = {name: add_worker(name) for name in ("first", "second")}
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            settings = f'{SMALL}compute = {{ dask = "{address}" }}'
            yield SimpleNamespace(client=client, workers=workers, add_worker=add_worker, settings=settings)


def test_results_equal_the_local_ones_although_a_worker_is_killed(run, fitted, cluster, tmp_path):
    project = Project(tmp_path, cluster.settings, A=simulated_prices(), B=simulated_prices(seed=2))
    names = {address: about["name"] for address, about in cluster.client.scheduler_info()["workers"].items()}
    killed = []

    def kill_a_busy_worker():
        def busy():
            return [
                at for at, keys in cluster.client.processing().items() if any("run_" in key for key in keys)
            ]

        killed.append(names[wait_for(busy, pause=0.01)[0]])
        cluster.workers[killed[0]].kill()

    threading.Thread(target=kill_a_busy_worker, daemon=True).start()
    assert run(project)["fits_computed"] == 24
    assert killed
    for view in ("fits", "parameters", "volatility", "forecasts", "forecast_scores"):
        assert_frame_equal(project.results(view), fitted.results(view), check_exact=True)


def test_a_worker_with_another_engine_is_refused(run, cluster, tmp_path):
    other = shutil.copytree(
        ROOT / "volengine", tmp_path / "other" / "volengine", ignore=shutil.ignore_patterns("__*__")
    )
    (other / "addition.py").write_text("CHANGED = True\n")
    present = len(cluster.client.nthreads())
    cluster.add_worker("other", env={"PYTHONPATH": other.parent})
    cluster.client.wait_for_workers(present + 1, timeout=120)
    project = Project(tmp_path, cluster.settings, A=simulated_prices())
    assert "Install the same version on every worker" in run(project, fails=True)
    assert project.rows("SELECT count(*) FROM fits") == [(0,)]


def test_an_absent_scheduler_is_explained(run, project, monkeypatch):
    monkeypatch.setattr("tasks.workers.cluster._SECONDS_TO_CONNECT", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        project.configure(f'{SMALL}compute = {{ dask = "tcp://127.0.0.1:{closed.getsockname()[1]}" }}')
        assert "No Dask scheduler" in run(project, fails=True)
