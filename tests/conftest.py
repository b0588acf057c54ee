import os
from pathlib import Path

import pytest

DATA_SETTING = "VOLENGINE_TEST_DATA"


@pytest.fixture(scope="session")
def market_data():
    """The folder of real market files, which belong to their publishers and are not shipped."""
    folder = os.environ.get(DATA_SETTING)
    if not folder:
        pytest.skip(f"needs real market files: set {DATA_SETTING} to their folder")
    if not Path(folder).is_dir():
        pytest.fail(f"{DATA_SETTING} names {folder}, which is not a folder")
    return Path(folder).resolve()
