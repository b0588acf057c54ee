"""What the report concludes from a stored run."""

import shutil
from datetime import timedelta
from pathlib import Path

import polars as pl
import pytest

from data_lake.runs.reader import load_run
from reports.analysis import briefing
from reports.analysis.asset import AssetResults
from reports.analysis.attention import Concern
from reports.analysis.headline import headline
from reports.analysis.quality import quality

ASSET = "SIMULATED"


@pytest.fixture
def run(tmp_path):
    return load_run(shutil.copytree(Path(__file__).parents[1] / "golden/store", tmp_path / "home"))


def test_a_return_is_set_against_the_var_given_the_day_before(run):
    asset = AssetResults(run, ASSET)
    given = dict(asset.moving_forecasts(asset.risk_model).select("date", "var_1pct").rows())
    days, limits = asset.risk_history["date"].to_list(), asset.risk_history["var"].to_list()
    assert limits[1:] == [given.get(day) for day in days[:-1]] and limits[-1]


@pytest.mark.parametrize(
    ("kupiec", "christoffersen", "passes"),
    [(0.5, 0.5, True), (0.01, 0.5, False), (0.5, 0.01, False), (0.5, None, True)],
)
def test_a_backtest_is_failed_by_either_of_its_tests(run, kupiec, christoffersen, passes):
    asset = AssetResults(run, ASSET)
    asset.backtests = {"gjr": {"kupiec_p_value": kupiec, "christoffersen_p_value": christoffersen}}
    assert asset.passes_backtest("gjr") is passes


@pytest.mark.parametrize(("frequency", "days"), [("daily", 7), ("weekly", 21), ("monthly", 95)])
def test_data_is_stale_after_the_days_that_the_manual_gives(run, frequency, days):
    def is_stale(age):
        run.assets = run.assets.with_columns(
            as_of=pl.col("last_date") + timedelta(age), frequency=pl.lit(frequency)
        )
        return quality(run, ASSET).label == "Stale"

    assert (is_stale(days), is_stale(days + 1)) == (False, True)


def test_the_most_pressing_concern_comes_first(run, monkeypatch):
    found = [Concern(ASSET, kind, "") for kind in ("volatility jump", "flipped test", "VaR breach")]
    monkeypatch.setattr(briefing, "alerts", lambda *_: found)
    attention = briefing.brief(run, lambda run, symbol: headline(AssetResults(run, symbol))).attention
    assert [concern.kind for concern in attention] == ["VaR breach", "volatility jump", "flipped test"]
