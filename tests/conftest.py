import os
import shutil
from pathlib import Path
from types import SimpleNamespace
from uuid import uuid4

import httpx
import pytest

from benchmarks.object_store import BUCKET, Proxy, seaweed
from flows.server import connected, server_for_run

DATA_SETTING = "VOLENGINE_TEST_DATA"


def pytest_itemcollected(item):
    if {"api", "object_store"} & set(item.fixturenames) or item.path.parent.name == "pipeline":
        item.add_marker("server")


@pytest.fixture(scope="session")
def market_data():
    """The folder of real market files, which belong to their publishers and are not shipped."""
    folder = os.environ.get(DATA_SETTING)
    if not folder:
        pytest.skip(f"needs real market files: set {DATA_SETTING} to their folder")
    if not Path(folder).is_dir():
        pytest.fail(f"{DATA_SETTING} names {folder}, which is not a folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def api(tmp_path_factory):
    """A client of a real Prefect server, to which the flows and the commands of the tests report."""
    server = server_for_run(tmp_path_factory.mktemp("server"), keeps_history=True)
    with server as address, pytest.MonkeyPatch.context() as patch:
        url = address()
        patch.setenv("PREFECT_API_URL", url)
        with connected(url), httpx.Client(base_url=url, timeout=60) as client:
            yield client


@pytest.fixture(scope="session")
def object_store(tmp_path_factory):
    if not shutil.which("weed"):
        pytest.skip("needs SeaweedFS: install the program `weed`, as .ci/run does")
    with seaweed(tmp_path_factory.mktemp("seaweed")) as server:
        yield server


@pytest.fixture
def bucket(object_store, monkeypatch, tmp_path):
    """An empty home's `address`, behind a `proxy`. `new_machine()` begins with an empty cache."""
    with Proxy(object_store) as proxy:
        for name, value in (
            object_store.writer | {"AWS_ENDPOINT_URL": proxy.url, "no_proxy": "127.0.0.1"}
        ).items():
            monkeypatch.setenv(name, value)
        monkeypatch.setattr("data_lake.storage.bucket.RETRIES", 2)

        def new_machine():
            monkeypatch.setenv("VOLENGINE_CACHE", str(tmp_path / f"cache-{uuid4().hex[:8]}"))

        new_machine()
        yield SimpleNamespace(
            address=f"s3://{BUCKET}/{uuid4().hex}/home", proxy=proxy, new_machine=new_machine
        )


@pytest.fixture(params=["folder", pytest.param("bucket", marks=pytest.mark.server)])
def any_home(request, tmp_path):
    return tmp_path if request.param == "folder" else request.getfixturevalue("bucket").address
