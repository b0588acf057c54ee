"""One night after another: only what is new is fitted, and nothing looks ahead."""

import shutil
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from data_lake.runs import results
from data_lake.runs.reader import load_run
from flows.cli import main
from tests.flows.pipeline.support import SMALL, Project, simulated_prices

VIEWS = ("fits", "parameters", "volatility", "forecasts", "forecast_scores", "var_backtests")
STORED_FORECASTS = "SELECT count(*) FROM stored.forecasts"


def assert_same_results(first, second, where="symbol = 'A'"):
    for view in VIEWS:
        assert_frame_equal(
            first.results(view, where), second.results(view, where), rel_tol=1e-5, abs_tol=1e-12
        )


def test_a_night_with_no_new_data_fits_and_stores_nothing(run, fitted, project):
    record = run(project)
    assert (record["fits_computed"], record["fits_reused"]) == (0, 24)
    assert project.rows(STORED_FORECASTS) == fitted.rows(STORED_FORECASTS)
    assert_same_results(project, fitted)
    assert project.rows("SELECT DISTINCT run_id FROM fits") == [(record["run_id"],)]
    assert project.rows("SELECT count(DISTINCT run_id) FROM history.fits") == [(2,)]


def test_a_new_day_fits_only_new_windows_and_scores_last_nights_forecast(run, fitted, project, tmp_path):
    last_night = """SELECT outcome_return FROM history.forecasts
        WHERE symbol = 'A' AND model = 'gjr' AND window_name = 'full' AND horizon = 1 AND date = '2022-12-30'"""
    assert project.rows(last_night) == [(None,)]
    prices = simulated_prices(521)
    project.set_prices("A", prices)
    assert run(project)["fits_computed"] == 2
    assert project.rows(last_night) == [(pytest.approx(prices["close"].log().diff()[-1]),)]
    # Two models' term structures, and one day of two horizons for them and four baselines.
    assert project.rows(STORED_FORECASTS)[0][0] - fitted.rows(STORED_FORECASTS)[0][0] == 2 * 22 + 6 * 2

    fresh = Project(tmp_path / "fresh", A=prices)
    run(fresh)
    assert_same_results(project, fresh)


def test_an_added_model_stores_only_its_own_forecasts_and_a_new_combination(run, fitted, project, tmp_path):
    settings = SMALL.replace('"gjr"', '"gjr", "egarch"')
    project.configure(settings)
    record = run(project)
    assert (record["fits_computed"], record["fits_reused"]) == (12, 24)
    others = f"{STORED_FORECASTS} WHERE model NOT IN ('egarch', 'combination')"
    assert project.rows(others) == fitted.rows(others)

    fresh = Project(tmp_path / "fresh", settings, A=simulated_prices())
    run(fresh)
    assert_same_results(project, fresh)


def test_a_night_on_a_store_of_format_1_shows_each_result_once(run, tmp_path):
    old, fresh = (
        Project(tmp_path / name, SMALL, SIMULATED=simulated_prices(320)) for name in ("old", "fresh")
    )
    shutil.copytree(Path(__file__).with_name("format_1"), old.home)
    run(old)
    run(fresh)
    assert_same_results(old, fresh, "true")


def test_a_revised_price_refits_just_the_windows_that_hold_it(run, project):
    prices = simulated_prices()
    project.set_prices("A", prices.with_columns(prices["close"].scatter(70, prices["close"][70] * 1.002)))
    # The full window, and the moving ones that start at returns 0 and 50.
    assert run(project)["fits_computed"] == 2 * 3


def test_as_of_gives_what_a_run_on_that_date_gave_and_hides_no_newer_result(run, fitted, project, tmp_path):
    day = date(2022, 8, 17)
    then = Project(tmp_path / "then", A=simulated_prices().filter(pl.col("date") <= day))
    run(then)
    run_id = run(project, as_of=day)["run_id"]
    for view in VIEWS:
        later = ["proxy", "outcome_variance", "outcome_return", "qlike"] if view == "forecasts" else []
        replayed = load_run(project.home, run_id).table(view, "A").drop("run_id", *later)
        assert_frame_equal(
            replayed, then.results(view).drop(later), check_row_order=False, rel_tol=1e-5, abs_tol=1e-12
        )
    assert_same_results(project, fitted)


def test_later_data_changes_no_earlier_forecast(run, tmp_path):
    settings = SMALL.replace(
        '"garch", "gjr"', '"egarch", { model = "garch", mean = "zero", prefilter = true }'
    )
    prices = simulated_prices()
    day, is_later = prices["date"][420], pl.int_range(pl.len()) > 420
    wilder = prices.with_columns(
        close=pl.when(is_later).then(pl.col("close") ** 2 / prices["close"][420]).otherwise("close")
    )
    forecasts = []
    for name, rows in (("calm", prices), ("wild", wilder)):
        project = Project(tmp_path / name, settings, A=rows)
        run(project)
        forecasts.append(project.results("forecasts").drop("^outcome_.*$", "qlike"))
    calm, wild = (frame.filter(pl.col("date") <= day) for frame in forecasts)
    assert calm["model"].n_unique() == 6 and calm["date"].max() == day
    assert_frame_equal(calm, wild, check_exact=True)
    assert not forecasts[0].equals(forecasts[1])


def test_an_ad_hoc_fit_hides_no_other_asset(run, fitted, project):
    run(
        project,
        "fit",
        symbols=["A"],
        models=["garch"],
        start=date(2021, 6, 1),
        end=date(2022, 5, 31),
        report=True,
    )
    assert project.rows("SELECT model, window_name, nobs FROM fits WHERE symbol = 'A'") == [
        ("garch", "2021-06-01 to 2022-05-31", 261)
    ]
    assert_same_results(project, fitted, "symbol = 'B'")
    assert load_run(project.home).symbols == ["A", "B"]
    assert ">B</a>" in (project.home / "reports/latest/index.html").read_text()
    assert run(project)["fits_computed"] == 0
    assert_same_results(project, fitted)


def test_a_backfill_takes_its_own_windows(run, project):
    run(project, "backfill", symbols=["B"], models=["garch"], kind="expanding", step=100)
    assert project.rows("SELECT nobs FROM fits WHERE window_kind = 'expanding' ORDER BY ALL") == [
        (300,),
        (400,),
        (500,),
    ]


def test_ingest_and_fit_work_apart_and_without_configured_assets(run, tmp_path):
    project = Project(tmp_path, A=simulated_prices())
    assert run(project, "ingest")["flow"] == "ingest"
    assert project.rows("SELECT (SELECT count(*) FROM daily_prices), (SELECT count(*) FROM fits)") == [
        (520, 0)
    ]
    project.config.write_text(SMALL)
    assert run(project, "fit")["fits_computed"] == 12


@pytest.mark.parametrize(
    ("parameters", "reason"),
    [
        ({"symbols": ["a"]}, "Did you mean 'A'"),
        ({"models": ["grach"]}, "Did you mean 'garch'"),
        ({"as_of": date(2999, 1, 1)}, "in the future"),
        ({"window": 5}, "greater than or equal to 100"),
    ],
)
def test_bad_parameters_are_explained(run, project, parameters, reason):
    assert reason in run(project, "backfill", fails=True, **parameters)


def test_small_files_are_merged_without_changing_any_run(run, project, monkeypatch):
    monkeypatch.setattr(results, "_MOST_SMALL_PARTITIONS", 1)
    first = f"run_id = '{project.last_run()['run_id']}'"
    before = project.results("history.parameters", first)
    project.set_prices("A", simulated_prices(521))
    run(project)
    assert len(results.Store(project.home).snapshot().parts(results.RESULT_KEYS)) == 1
    assert_frame_equal(project.results("history.parameters", first), before)


def test_prune_drops_old_runs_and_keeps_market_data_and_the_newest_results(run, project, capsys):
    oldest = project.last_run()["run_id"]
    project.set_prices("A", simulated_prices(530))
    run(project, "ingest")
    run(project, "fit", symbols=["B"])
    run(project, "fit", symbols=["A"])
    kept = {view: project.results(view) for view in VIEWS} | {
        "prices": project.sql("FROM daily_prices ORDER BY ALL")
    }
    raw = sorted((project.home / "raw").glob("*"))

    def prune(*flags):
        assert main(["prune", "--home", str(project.home), *flags]) == 0
        return capsys.readouterr().out

    def runs_with_results():
        return set(project.sql("SELECT run_id FROM history.fits")["run_id"])

    assert "of 0 runs" in prune()
    files = sorted(project.home.rglob("*.parquet"))
    assert f"{oldest}\nWould remove" in prune("--keep-days", "0", "--dry-run")
    assert sorted(project.home.rglob("*.parquet")) == files and oldest in runs_with_results()

    prune("--keep-days", "0")
    assert len(runs_with_results()) == 2 and oldest not in runs_with_results()
    assert project.rows("SELECT count(*) FROM stored.fits") == [(24,)]
    assert len(list(project.home.rglob("*.parquet"))) < len(files)
    for view in VIEWS:
        assert_frame_equal(project.results(view), kept[view])
    assert main(["report", "--home", str(project.home)]) == 0

    prune("--forget", "B")
    assert project.rows("SELECT DISTINCT symbol FROM fits") == [("A",)]
    assert_frame_equal(project.sql("FROM daily_prices ORDER BY ALL"), kept["prices"])
    assert sorted((project.home / "raw").glob("*")) == raw
