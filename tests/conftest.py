import os
from pathlib import Path

import httpx
import pytest

from flows.server import connected, server_for_run

DATA_SETTING = "VOLENGINE_TEST_DATA"


def pytest_itemcollected(item):
    if "api" in item.fixturenames or item.path.parent.name == "pipeline":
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
