"""A change gives new keys to the results whose rows it could move, and to no others."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from tasks.planning.jobs import VERSION
from tasks.planning.versions import STAGES
from tests.tasks.support import Memory, market_series
from volengine.model.variance import MODELS

SERIES = market_series().head(420)
SETTINGS = {
    "models": ["garch", "nagarch", "gjr", "egarch"],
    "windows": ["full"],
    "horizons": [1, 5],
    "rolling": {"window": 300, "step": 50},
}
GROUPS = ("garch", "gjr", "egarch")
FITS, FORECASTS = ({f"{kind} {group}" for group in GROUPS} for kind in ("fit", "forecast"))
SCORED = {"combination", "score"}
EVERYTHING = FITS | FORECASTS | SCORED | {"series", "raw", "baselines"}


def planned_keys(series=SERIES, symbol="A", **changes):
    """What each key of a first run stands for, such as `fit gjr`. A group goes by its first model."""
    plan = Memory(symbol).plan(series, **SETTINGS | changes)
    named = {key: key.split("-")[0] for key in plan.listings()["result_key"]}
    for job in plan.jobs:
        named |= {fit.key: f"fit {min(fit.group.specs)}" for fit in job.to_fit}
        named |= {fit.warm_start.key: named[fit.key] for fit in job.to_fit if fit.warm_start}
        named |= {u.key: f"forecast {min(u.models)}" for u in job.forecasts if named[u.key] == "forecast"}
    return named


def redone(before, after):
    return {name for key, name in after.items() if key not in before}


def revised(column, row):
    return SERIES.with_columns(SERIES[column].clone().scatter(row, SERIES[column][row] + 0.1))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, set()),
        ({"models": SETTINGS["models"][::-1]}, set()),
        ({"symbol": "B"}, EVERYTHING),
        ({"horizons": [1, 10]}, FORECASTS | SCORED | {"baselines"}),
        ({"horizons": [1, 5, 30], "rolling": False}, FORECASTS),
        ({"bootstrap": 99}, {"fit garch"}),
        ({"frequency": "weekly"}, {"series", "baselines", "score"}),
        ({"mean": "zero"}, FITS | FORECASTS | {"series"}),
        ({"models": [*SETTINGS["models"], "vgarch"]}, {"fit vgarch", "forecast vgarch", "series"} | SCORED),
        ({"models": SETTINGS["models"][:-1]}, {"series"} | SCORED),
        ({"series": revised("return", 10)}, EVERYTHING),
        ({"series": revised("implied", 410)}, {"baselines", "score"}),
        ({"series": revised("realized", 410)}, {"baselines", "score"}),
        ({"series": revised("range_variance", 410)}, {"score"}),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_a_change_of_settings_or_data(changes, expected):
    assert redone(planned_keys(), planned_keys(**changes)) == expected


def test_a_return_after_a_window_changes_its_forecasts_and_not_its_fits():
    early = [{"name": "early", "end": "2015-01-01"}]
    after = planned_keys(revised("return", 410), windows=early)
    assert redone(planned_keys(windows=early), after) == FORECASTS | SCORED | {"baselines"}


@pytest.mark.parametrize(
    ("stage", "expected"),
    [
        ("fit", EVERYTHING - {"baselines"}),
        ("tests", FITS | {"raw"}),
        ("series", {"series"}),
        ("forecasts", FORECASTS | SCORED),
        ("baselines", {"baselines", "score"}),
        ("combination", SCORED),
        ("scores", {"score"}),
    ],
)
def test_a_new_version_of_a_stage(stage, expected, monkeypatch):
    before = planned_keys()
    monkeypatch.setitem(STAGES, stage, STAGES[stage]._replace(version=STAGES[stage].version + 1))
    assert redone(before, planned_keys()) == expected


@pytest.mark.parametrize(
    ("model", "groups"),
    [("egarch", ["egarch"]), ("gjr", ["gjr"]), ("square-sym", ["garch", "gjr"]), ("vgarch", [])],
)
def test_a_new_version_of_a_model_reaches_the_models_that_nest_it(model, groups, monkeypatch):
    before = planned_keys()
    monkeypatch.setattr(MODELS[model], "version", MODELS[model].version + 1)
    own = {f"{kind} {group}" for kind in ("fit", "forecast") for group in groups}
    assert redone(before, planned_keys()) == (own | SCORED | {"series"} if groups else set())


def test_nesting_is_followed_all_the_way_down(monkeypatch):
    before = planned_keys(models=["hentschel"])
    monkeypatch.setattr(MODELS["square-sym"], "version", MODELS["square-sym"].version + 1)
    assert "fit hentschel" in redone(before, planned_keys(models=["hentschel"]))


def test_a_fixed_and_a_moving_window_of_the_same_days_share_no_key():
    plan = Memory().plan(SERIES.head(300), **SETTINGS | {"mean": "constant", "horizons": list(range(1, 23))})
    assert plan.listings().select(pl.col("result_key").is_unique().all()).item()


def test_a_comment_a_release_and_a_new_model_change_what_workers_check_but_no_key(tmp_path):
    root = Path(__file__).parents[3]
    for package in ("volengine", "data_lake", "tasks", "tests/tasks"):
        shutil.copytree(root / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path / "volengine/model/variance/__init__.py").open("a") as registry:
        registry.write('# A comment.\nMODELS["new"] = type("New", (MODELS["gjr"],), {"version": 7})\n')
    program = """
import importlib.metadata as metadata
real = metadata.version
metadata.version = lambda name: "99.0" if name == "volengine" else real(name)
from tasks.planning.jobs import VERSION
from tests.tasks.planning.test_keys import planned_keys
print(VERSION, *planned_keys())
"""
    # Not through the working folder, which is off the path once a command has run in this process.
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    printed = subprocess.check_output(
        [sys.executable, "-c", program], env=environment, text=True, cwd=tmp_path
    )
    version, *keys = printed.split()
    release, source = version.split("+")
    assert release == "99.0" and source not in VERSION
    assert keys == list(planned_keys())
