"""A growing window is searched in full only on some days, and the order of the nights changes no result."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import volengine as ve
from data_lake.tables.results import FITS, LOCAL_OPTIMA, PARAMETERS
from tasks.planning.warm_starts import last_full_search
from tasks.settings.windows import WindowEntry
from tests.tasks.support import Memory, market_series
from volengine.fitting.search import strategy

SETTINGS = {"models": ["free-both"], "mean": "constant", "windows": ["full", "3y"], "rolling": False}
SERIES = market_series()["date", "return"]


def test_full_searches_fall_every_21_returns_and_on_a_large_shock_entering_or_leaving():
    dates = np.busday_offset("2015-01-01", np.arange(900))
    series = pl.DataFrame(
        {"date": dates, "return": np.where(np.arange(900) == 500, -9.0, np.resize([1, -1], 900))}
    )

    def searched(name, stops):
        return [last_full_search(WindowEntry(name=name), series.head(stop)) for stop in stops]

    assert set(np.diff(sorted({window.stop for window in searched("full", range(300, 500))}))) == {21}
    assert searched("full", [501])[0].stop == 501
    for stop, window in zip(range(740, 790), searched("1y", range(740, 790)), strict=True):
        assert (window.start <= 500) == (WindowEntry(name="1y").locate(series["date"][:stop]).start <= 500)
    assert last_full_search(WindowEntry(name="past", end=series["date"][400]), series) is None


def test_a_month_of_nights_gives_the_fits_of_one_cold_run_with_few_searches(monkeypatch):
    searches, scouted = [], strategy.scouted
    monkeypatch.setattr(strategy, "scouted", lambda *arguments: searches.append(1) or scouted(*arguments))
    cold, nightly = Memory(), Memory()
    cold_plan, once = cold.run(SERIES[:1000], **SETTINGS), len(searches)
    for stop in range(976, 1001):
        plan = nightly.run(SERIES[:stop], **SETTINGS)
    for table in (FITS, PARAMETERS, LOCAL_OPTIMA):
        assert_frame_equal(nightly.results(plan, table), cold.results(cold_plan, table), check_exact=True)
    assert 0 < len(searches) - once <= 5 * once


@pytest.mark.parametrize("stop", [700, 905, 1110])
def test_a_warm_start_is_as_good_as_a_full_search(stop):
    memory = Memory()
    plan = memory.run(SERIES[:stop], **SETTINGS)
    (loglik,) = memory.results(plan, FITS).filter(window_name="full")["loglik"]
    assert loglik > ve.fit(SERIES["return"][:stop], "free-both").loglik - 0.02
