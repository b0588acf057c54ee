"""A store of format 1 must open for ever. Never make `format_1` again: add a folder for a new format.

It is one run on `simulated_prices(260)`, less the catalog and the reports.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import volengine as ve
from data_lake.tables import all_tables
from flows.cli import main
from tests.flows.pipeline.support import SMALL, Project, simulated_prices


@pytest.fixture
def old(tmp_path):
    project = Project(tmp_path, SMALL, SIMULATED=simulated_prices(261))
    shutil.copytree(Path(__file__).with_name("format_1"), project.home)
    return project


def test_every_view_opens_and_the_report_renders(old):
    stored = {folder.name for folder in (old.home / "data").iterdir()}
    for table in filter(lambda table: table.public, all_tables()):
        rows = old.sql(f"SELECT * FROM {table.name}")
        assert rows.height or table.name not in stored, table.name
    fit = ve.fit(np.diff(np.log(simulated_prices(260)["close"])), "garch", mean="variance")
    loglik = old.rows("SELECT loglik FROM fits WHERE model = 'garch' AND window_name = 'full'")
    assert loglik == [(pytest.approx(fit.loglik, abs=1e-3),)]
    assert main(["report", "--home", str(old.home)]) == 0


def test_a_new_night_builds_on_it(run, old):
    run(old)
    nights = "SELECT DISTINCT nobs FROM history.fits WHERE window_name = 'full' ORDER BY ALL"
    assert old.rows(nights) == [(259,), (260,)]
    assert old.rows("SELECT count(*), sum(published::INT) FROM outlook_record WHERE horizon = 1") == [(11, 1)]
