"""Nights on a home in a real object store, each on a machine that keeps nothing."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from polars.testing import assert_frame_equal

import data_lake
from data_lake.storage.store import Store
from flows import pipeline
from flows.cli import main
from tasks import fit
from tests.flows.pipeline.support import COMMAND, TINY, Project, finish, simulated_prices, start

PRICES = simulated_prices(320)
DATES = PRICES["date"]


@pytest.fixture
def project(bucket, tmp_path):
    project = Project(tmp_path / "project", TINY + "retention = { reports = 1 }", A=PRICES[:318])
    project.home = bucket.address
    return project


def stored(project, key):
    found = Store(project.home).storage.read(key)
    return found and found[0]


def test_a_home_moves_into_a_bucket_goes_on_there_and_comes_back(
    run, project, bucket, object_store, monkeypatch, capsys
):
    local = Project(project.folder)
    first = run(local, report=True)["run_id"]
    assert main(["copy", str(local.home), bucket.address]) == 0
    project.set_prices("A", PRICES)
    run(local)
    bucket.new_machine()
    night = run(project, report=True)["run_id"]

    bucket.new_machine()
    for view in ("outlook_record", "fits"):
        assert_frame_equal(project.results(view), local.results(view))
    assert f'<base href="../{night}/index.html">'.encode() in stored(project, "reports/latest/index.html")
    assert stored(project, "reports/latest/brief.pdf") == stored(project, f"reports/{night}/brief.pdf")
    assert stored(project, f"reports/briefs/{first}.pdf") and not stored(
        project, f"reports/{first}/index.html"
    )
    assert b"A-prices" in stored(project, "data_docs/index.html")
    for command in (
        ["correct", "A", DATES[300], "--drop"],
        ["audit", "A", DATES[317]],
        ["evidence", "A"],
        ["report"],
        ["prune", "--keep-days", 0],
        ["prune", "--damaged"],
    ):
        bucket.new_machine()
        assert main([*map(str, command), "--home", bucket.address]) == 0, command
    assert "Every file is intact" in capsys.readouterr().out and Store(project.home).storage.sizes(
        "reports/evidence"
    )

    secret = os.environ["AWS_SECRET_ACCESS_KEY"]
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, object_store.reader[name])
    bucket.new_machine()
    bucket.proxy.requests.clear()
    for query, status in (("SELECT count(*) FROM corrections", 0), ("SHOW TABLES", 0), ("FROM mistyped", 1)):
        assert main(["sql", query, "--home", bucket.address]) == status
    assert {path.split("/")[-2] for _, path in bucket.proxy.requests} <= {"home", "corrections"}
    assert data_lake.connect(bucket.address).sql("SELECT count(*) FROM runs").fetchall() == [(2,)]
    assert main(["copy", bucket.address, str(back := project.folder / "back")]) == 0
    assert data_lake.connect(back).sql("SELECT count(*) FROM outlook_editions").fetchall() == [(8,)]
    assert secret not in str(project.rows("FROM runs")) + capsys.readouterr().out


def test_finished_batches_outlast_an_outage_and_the_loss_of_the_machine(run, project, bucket, monkeypatch):
    def cut_off(*arguments, **more):
        bucket.proxy.fault = lambda *_: "503"
        return fit.score_forecasts(*arguments, **more)

    monkeypatch.setattr("data_lake.storage.bucket.LEASE", 0.5)
    with monkeypatch.context() as patch:
        patch.setattr("flows.assets.score_forecasts", cut_off)
        state = pipeline.nightly(**project.places, return_state=True)
    assert state.is_failed() and "Cannot reach s3://" in state.message
    bucket.proxy.fault = lambda *_: None
    bucket.new_machine()
    again = run(project)
    assert (again["fits_computed"], again["fits_reused"]) == (0, 1)
    assert project.rows("SELECT status FROM runs ORDER BY started_at") == [("crashed",), ("succeeded",)]


def test_two_nights_that_race_publish_a_date_once(api, project, bucket, tmp_path):
    runs = [start(COMMAND, "run", *project.flags, env={"VOLENGINE_CACHE": tmp_path / name}) for name in "ab"]
    with ThreadPoolExecutor(2) as pool:
        outcomes = list(pool.map(finish, runs))
    assert [status for status, _ in outcomes] == [0, 0], outcomes
    assert f"Stored: {bucket.address}/reports/" in outcomes[0][1]
    assert project.rows("SELECT date, edition FROM outlook_editions WHERE horizon = 1") == [(DATES[317], 1)]
    assert project.rows("SELECT count(*) FROM observations") == [(318,)]
