"""`volengine fit` on hard series."""

import json

import numpy as np
import polars as pl

from flows.cli import main


def prices(folder, returns):
    days = np.busday_offset("2010-01-04", np.arange(len(returns)))
    pl.DataFrame({"date": days, "close": 100 * np.exp(returns.cumsum())}).write_csv(folder / "prices.csv")
    return str(folder / "prices.csv")


def test_an_explosive_fit_names_the_flag_that_cures_it(tmp_path, capsys, recwarn):
    file = prices(tmp_path, np.random.default_rng(1).normal(size=600) * np.geomspace(1e-4, 0.05, 600))
    assert main(["fit", file]) == 0
    last_line = capsys.readouterr().out.splitlines()[-1]
    assert last_line.startswith("Warning: This garch fit is explosive") and "--stationary" in last_line
    assert not recwarn.list
    assert main(["fit", file, "--stationary", "--json"]) == 0
    held = json.loads(capsys.readouterr().out)
    assert held["persistence"] <= 1 + 1e-6 and held["warnings"] == []


def test_a_peg_is_refused_with_the_cause(tmp_path, capsys):
    random = np.random.default_rng(2)
    assert main(["fit", prices(tmp_path, random.normal(0, 1e-3, 600) * (random.random(600) < 0.2))]) == 1
    assert "pegged rate" in capsys.readouterr().err
