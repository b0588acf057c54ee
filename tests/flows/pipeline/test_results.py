"""What a run stores, against the engine called directly and against plain arithmetic."""

import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import volengine as ve
from data_lake.runs.reader import load_run
from data_lake.tables import forecasts, results
from tests.flows.pipeline.support import Project, simulated_prices

PRICES = simulated_prices()
RETURNS, DATES = np.diff(np.log(PRICES["close"])), PRICES["date"][1:]
RESULT_VIEWS = [table.name for table in (*results.TABLES, *forecasts.TABLES) if table.public]
VARIED = """
windows = ["full", "1y", { name = "first year", end = 2021-12-31 }, { name = "brief", start = 2022-12-01 }]
bootstrap = 4
rolling = false
models = [
    "qgarch", "feedback", "feedback-free",
    { model = "garch", mean = "zero", prefilter = true },
    { model = "gjr", mean = "volatility", ma = 1, dist = "t", fixed = { df = 8 }, name = "fadda" },
    { model = "garch", exog = ["implied"] },
    "realized-garch",
]
"""


@pytest.fixture(scope="module")
def varied(run, tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("varied"), VARIED, A=PRICES)
    level = 15 + np.random.default_rng(3).random(PRICES.height) * 5
    PRICES.select("date", close=level).tail(400).write_csv(project.folder / "implied.csv")
    project.config.write_text(project.config.read_text() + '\nimplied = "implied.csv"')
    run(project, report=True)
    return project


def test_stored_fits_equal_the_engines(fitted):
    fit = ve.fit(RETURNS, "gjr", mean="variance")
    where = "symbol = 'A' AND model = 'gjr' AND window_name = 'full'"
    assert fitted.rows(f"SELECT loglik FROM fits WHERE {where}") == [(pytest.approx(fit.loglik, abs=1e-6),)]
    stored = dict(fitted.rows(f"SELECT parameter, estimate FROM parameters WHERE {where}"))
    assert stored == pytest.approx(fit.params, rel=1e-4)
    series = fitted.sql(f"SELECT date, variance FROM volatility WHERE {where} ORDER BY date")
    assert series["date"].equals(DATES)
    np.testing.assert_allclose(series["variance"], fit.variance, rtol=1e-4)
    ahead = fitted.sql(f"SELECT variance FROM forecasts WHERE {where} ORDER BY horizon")["variance"]
    np.testing.assert_allclose(ahead, fit.forecast(22)["variance"], rtol=1e-4)


def test_moving_forecasts_follow_the_recursion_from_the_last_refit(fitted):
    where = f"symbol = 'A' AND model = 'garch' AND window_name = 'rolling:{DATES[349]}'"
    p = dict(fitted.rows(f"SELECT parameter, estimate FROM parameters WHERE {where}"))
    variance, expected = RETURNS[50:350].var(), []
    for r in RETURNS[50:399]:
        variance = p["omega"] + p["alpha"] * (r - p["mu"]) ** 2 + p["beta"] * variance
        expected.append(variance)
    stored = fitted.sql(f"SELECT * FROM forecasts WHERE {where} AND horizon = 1 ORDER BY date")
    assert stored["date"].equals(DATES[349:399])
    np.testing.assert_allclose(stored["variance"], expected[299:], rtol=1e-5)
    np.testing.assert_allclose(stored["outcome_return"], RETURNS[350:400], atol=1e-12)


def test_the_league_and_the_backtests_follow_from_the_stored_forecasts(fitted):
    scored = fitted.sql(
        """SELECT model, any_value(s.qlike) AS stored, any_value(s.nobs) AS nobs, count(*) AS days,
            avg(ln(cumulative_variance) + outcome_variance / cumulative_variance) AS direct
        FROM forecasts f JOIN forecast_scores s USING (symbol, model, horizon)
        WHERE symbol = 'A' AND horizon = 5 AND f.window_kind = 'rolling' AND outcome_variance IS NOT NULL
        GROUP BY model"""
    )
    assert set(scored["model"]) == {"garch", "gjr", "combination", "ewma", "historical-10", "historical-25"}
    assert set(scored["nobs"]) == set(scored["days"]) == {len(RETURNS) - 299 - 5}
    np.testing.assert_allclose(scored["stored"], scored["direct"], rtol=1e-6)
    counted = fitted.rows(
        """SELECT symbol, model, count_if(-outcome_return > var_5pct)::BIGINT FROM forecasts
        WHERE horizon = 1 AND window_kind = 'rolling' GROUP BY ALL ORDER BY ALL"""
    )
    stored = "SELECT symbol, model, breaches FROM var_backtests WHERE level = 0.05 AND model <> 'outlook'"
    assert fitted.rows(f"{stored} ORDER BY ALL") == counted


@pytest.mark.parametrize("view", RESULT_VIEWS)
def test_reports_read_what_sql_shows(fitted, varied, view):
    project = varied if view == "lr_tests" else fitted
    shown = project.sql(f"SELECT * FROM {view}")
    assert shown.height
    assert_frame_equal(load_run(project.home).table(view), shown, check_row_order=False)


def test_a_run_records_its_provenance(fitted, api):
    run = fitted.last_run()
    assert (run["status"], run["fits_computed"], run["fits_reused"]) == ("succeeded", 2 * 2 * (1 + 5), 0)
    assert json.loads(run["config"])["rolling"]["step"] == 50
    assert {"volengine", "engine", "numba"} <= set(json.loads(run["versions"]))
    assert {"ingest", "fit", "publish", "report"} <= set(json.loads(run["timings"]))
    assert fitted.rows("SELECT count(DISTINCT data_fingerprint) FROM run_assets") == [(2,)]
    own = {"artifacts": {"flow_run_id": {"any_": [run["prefect_run_id"]]}}}
    artifacts = {item["key"]: item["data"] for item in api.post("artifacts/filter", json=own).json()}
    assert "BIC" in artifacts["volengine-findings"]
    assert "| A | stored | stale | 520 |" in artifacts["volengine-data-quality"]
    assert f"reports/{run['run_id']}/index.html>)" in artifacts["volengine-report"]


def test_options_reach_the_engine(varied):
    expected = {
        "fadda": ve.fit(RETURNS, "gjr", mean="volatility", ma=1, dist="t", fixed={"df": 8}),
        "garch-zero-prefiltered": ve.fit(
            RETURNS, "garch", mean="zero", prefilter=True, dates=DATES.to_numpy()
        ),
    }
    stored = dict(varied.rows("SELECT model, loglik FROM fits WHERE window_name = 'full'"))
    for name, fit in expected.items():
        assert stored[name] == pytest.approx(fit.loglik, abs=1e-5)
    assert varied.rows("SELECT DISTINCT model FROM parameters WHERE parameter = 'x_implied'") == [
        ("garch-implied",)
    ]


def test_what_cannot_be_fitted_is_left_out_with_the_reason(varied):
    assert varied.rows("SELECT DISTINCT window_name, window_end::VARCHAR FROM fits ORDER BY ALL") == [
        ("1y", "2022-12-30"),
        ("first year", "2021-12-31"),
        ("full", "2022-12-30"),
    ]
    ((message,),) = varied.rows("SELECT message FROM run_assets")
    assert "Window brief has 22 returns" in message
    assert "realized-garch was left out" in message


def test_information_criteria_rank_only_fits_to_the_same_observations(varied):
    fits = varied.sql("SELECT * FROM fits WHERE window_name = 'full' ORDER BY bic")
    groups = fits.group_by("observations").agg(pl.col("nobs").unique(), "bic_rank").sort("observations")
    assert groups.rows() == [
        ("prefiltered returns", [513], [1]),
        ("returns", [519], [1, 2, 3, 4]),
        ("returns on days with implied", [400], [1]),
    ]


def test_feedback_models_get_their_tests_and_series(varied):
    tests = varied.sql("SELECT * FROM lr_tests WHERE window_name = 'full' ORDER BY null_model")
    assert tests.select("kind", "null_model", "alternative_model").rows() == [
        ("feedback", "feedback", "feedback-free"),
        ("feedback", "qgarch", "feedback-free"),
    ]
    assert tests["bootstrap_p_value"].is_between(1 / 5, 1).all(ignore_nulls=False)
    with_series = "SELECT DISTINCT model FROM volatility WHERE discount + skewness IS NOT NULL ORDER BY ALL"
    assert varied.rows(with_series) == [("feedback",), ("feedback-free",)]
