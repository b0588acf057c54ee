"""A driver's way from its file to the fits, the league and the report."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import volengine as ve
from data_lake.runs.reader import load_run
from tests.flows.pipeline.support import Project, simulated_prices

SETTINGS = """
models = ["garch", "midas"]
windows = ["full"]
mean = "constant"
rolling = { window = 400, step = 100 }
"""
MONTHS = np.arange("2019-01", "2023-02", dtype="datetime64[M]").astype("datetime64[D]")
INDEX = pl.DataFrame(
    {"date": MONTHS, "INDPRO": (100 + np.random.default_rng(0).normal(size=49).cumsum()).round(3)}
)


def driven(folder, days, options="delay_days = 45, growth = true"):
    project = Project(folder, SETTINGS, A=simulated_prices(days))
    INDEX.write_csv(folder / "index.csv")
    project.config.write_text(f'{project.config.read_text()}\ndriver = {{ source = "index.csv", {options} }}')
    return project


def test_a_driver_counts_once_published_and_nights_give_the_rows_of_one_run(run, tmp_path):
    # The value of 1 December 2022 is published on a Sunday, between the first night and the second.
    for days in (530, 533):
        run(nights := driven(tmp_path / "nights", days))
    run(once := driven(tmp_path / "once", 533), report=True)
    for view in ("fits", "forecasts", "forecast_scores"):
        assert_frame_equal(nights.results(view), once.results(view))

    returns = once.sql("SELECT date, log_return FROM returns")
    published = np.busday_offset(MONTHS + 45, 0, "forward")
    driver = pl.DataFrame({"date": published, "value": 100 * INDEX["INDPRO"].log().diff()})
    expected = ve.fit(returns, "midas", driver=driver)
    stored = once.rows(
        "SELECT nobs, loglik, variance_ratio FROM fits WHERE model = 'midas' AND window_name = 'full'"
    )
    assert stored == [pytest.approx((532, expected.loglik, expected.variance_ratio))]
    assert load_run(once.home).fits("A", "full")["midas"].loglik == pytest.approx(expected.loglik)
    assert once.rows("SELECT count(rank) FROM forecast_scores WHERE model = 'midas' AND horizon = 1") == [
        (1,)
    ]
    pages = "".join(page.read_text() for page in (once.home / "reports/latest").rglob("*.html"))
    assert f"explains {expected.variance_ratio:.0%} of the variation" in pages


def test_a_delay_that_would_look_ahead_is_refused(run, tmp_path):
    message = run(project := driven(tmp_path / "early", 450, "delay_days = 15"), "ingest", fails=True)
    assert "dates each value by the first day of its period" in message
    assert project.rows("SELECT count(*) FROM drivers") == [(0,)]
