"""Fits that fail: what passes as `ok`, what is stored, and what becomes of the outlook."""

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

import reports
from data_lake.runs.reader import load_run
from tasks import fit as fitting
from tasks.compute import estimates
from tasks.compute.batch import run_batch
from tests.flows.pipeline.support import SMALL, Project, simulated_prices

PRICES = simulated_prices(521)


def test_an_asset_with_constant_prices_fails(run, tmp_path):
    project = Project(tmp_path, A=PRICES[:200].with_columns(close=pl.lit(100.0)))
    for _ in range(2):  # the second finds the failures already computed
        assert "Every fit failed. The returns are constant" in run(project, fails=True)
        assert project.rows("SELECT status FROM run_assets") == [("failed",)]


def test_a_bug_in_a_fit_is_not_stored_and_costs_no_outlook(run, project, monkeypatch):
    def with_a_bug(batch):  # a closure, which travels to the worker whole
        def singular(*arguments, **options):
            raise np.linalg.LinAlgError("Singular matrix")

        fit_many, estimates.fit_many = estimates.fit_many, singular
        try:
            return run_batch(batch)
        finally:
            estimates.fit_many = fit_many

    project.set_prices(
        "A", PRICES.with_columns(PRICES["close"].clone().scatter(520, PRICES["close"][519] * 0.93))
    )
    with monkeypatch.context() as patch:
        patch.setattr(fitting, "run_batch", with_a_bug)
        assert "A: Unexpected LinAlgError" in run(project, fails=True)
    outlook = project.sql("SELECT * FROM outlook WHERE symbol = 'A' ORDER BY horizon")
    assert set(outlook["date"]) == {PRICES["date"][520]}
    assert_frame_equal(load_run(project.home).table("outlook", "A"), outlook)
    briefing = reports.briefing(project.home)
    assert briefing.headlines["A"].outlook.value_at_risk == outlook["var_1pct"][0]
    assert {"failed asset", "VaR breach"} <= {item.kind for item in briefing.attention if item.symbol == "A"}

    assert run(project)["fits_computed"] == 2
    assert project.rows("SELECT count(*) FROM history.fits WHERE status = 'failed'") == [(0,)]


def test_windows_that_hold_no_returns_cost_no_outlook(run, project):
    project.set_prices("A", PRICES)
    project.configure(SMALL.replace('["full"]', '[{ name = "old", end = 1999-12-31 }]'))
    assert "A: Window old has 0 returns" in run(project, fails=True)
    assert project.rows("SELECT DISTINCT date FROM outlook WHERE symbol = 'A'") == [(PRICES["date"][520],)]
