"""Each scenario runs in a new interpreter, since this one has long since used Polars."""

import inspect
import json
import subprocess
import sys

import pytest

import volengine as ve
from tests.volengine import forked

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its workers by default")
WITHOUT_TABLES = {"fit", "fit_dcc", "fit_family", "filter", "Fit", "Fit.simulate", "Fit.std_errors"}


def endings(scenario):
    return json.loads(subprocess.check_output([sys.executable, forked.__file__, scenario]))


def test_every_public_name_is_tried():
    classes = {name: kind for name in ve.__all__ if inspect.isclass(kind := getattr(ve, name))}
    methods = {
        f"{name}.{method}"
        for name, kind in classes.items()
        for method, _ in inspect.getmembers(kind, inspect.isfunction)
        if not method.startswith("_")
    }
    assert set(forked.calls()) == set(ve.__all__) | methods, "add a call to forked.py"


def test_after_the_parent_used_polars_fits_work_and_tables_name_the_remedy():
    found = endings("used")
    assert found == {name: "worked" if name in WITHOUT_TABLES else "said spawn" for name in found}


def test_everything_works_if_the_parent_only_fitted():
    assert set(endings("unused").values()) == {"worked"}


def test_the_child_may_be_the_first_to_import_the_engine():
    assert endings("late") == {"lr_test": "said spawn"}
