"""The report on an asset with a halt, from a model that explodes within a month."""

import numpy as np
import pytest

import reports
from data_lake.runs.reader import load_run
from tests.reports.support import run_pipeline, simulated_returns, sql, write_prices
from volengine.forecasting.screening import TOO_HIGH


def test_the_reasons_are_shown(api, tmp_path):
    returns, home = np.insert(simulated_returns(500, seed=3), 400, np.zeros(40)), tmp_path / "home"
    run_pipeline(
        home,
        assets=[{"symbol": "A", "source": write_prices(tmp_path / "halted.csv", returns)}],
        models=[{"model": "garch", "fixed": {"alpha": 1.2, "beta": 0.3}}],
        mean="constant",
        windows=["full"],
        rolling={"window": 300, "step": 300},
    )
    run = load_run(home)
    assert run.fits("A", "full")["garch"].loglik == pytest.approx(
        run.table("fits", "A", "full")["loglik"].item()
    )
    assert sql(home, "SELECT count(*) - count(residual) FROM volatility").item() == 40
    text = "".join(page.read_text(encoding="utf-8") for page in reports.render(home).parent.rglob("*.html"))
    for words in (TOO_HIGH, "40 zero returns", "without trading or without a usable variance are left out"):
        assert words in text
