"""What a run finds to be new, in the market and among the models."""

from dataclasses import replace
from datetime import date

import polars as pl

from reports.analysis.headline import FailedFit, ModelSummary
from tasks.run.changes import market_changes
from tasks.run.model_changes import differences


def record(*returns, published=True, volatility=0.16, method="outlook", var=0.02):
    """From 1 March, with a VaR of 2% and a volatility of 16%. `volatility` is the newest."""
    days = pl.Series([date(2024, 3, 1 + day) for day in range(len(returns) + 1)])
    rows = pl.DataFrame({"date": days, "outcome_date": days.shift(-1), "outcome_return": [*returns, None]})
    return rows.with_columns(
        symbol=pl.lit("X"),
        horizon=1,
        method=pl.lit(method),
        var_1pct=var,
        exposure=None,
        untraded_volatility=pl.lit(None, pl.Float64),
        published=published | (pl.col("date") == days[0]),
        annual_volatility=pl.Series([*(0.16 for _ in returns), volatility]),
        breached=-pl.col("outcome_return") > var,
    )


def found(now, before=None):
    changes = market_changes(now, now.clear() if before is None else before, [])
    return [(change["kind"], change["date"].day) for change in changes]


def test_only_losses_since_the_last_run_are_breaches():
    returns = [-0.05, 0.0, -0.03, 0.06, -0.04, -0.019]
    assert found(record(*returns), record(*returns[:2])) == [("VaR breach", 4), ("VaR breach", 6)]
    assert found(record(*returns), record(*returns)) == found(record(*returns)) == []
    assert found(record(*returns[:5])) == [("VaR breach", 6)]


def test_a_revision_brings_out_a_breach_and_a_new_method_does_not():
    before = record(0.0, -0.015, 0.0, published=False)
    assert found(record(0.0, -0.015, 0.0, published=False, method="desk", var=0.01), before) == []
    revisions = [(date(2024, 3, 3), "A close was revised.")]
    (change,) = market_changes(record(0.0, -0.03, 0.0, published=False), before, revisions)
    assert change["message"] == (
        "The 1% VaR was breached by a loss of 3.00% on 3 Mar 2024, against a VaR of 2.00%, worked out afterwards. "
        "A close was revised."
    )


def test_a_jump_is_a_rise_by_a_quarter():
    calm, jumped = (found(record(0.0, 0.0, volatility=v), record(0.0)) for v in (0.199, 0.201))
    assert (calm, jumped) == ([], [("volatility jump", 3)])
    (jump,) = market_changes(record(0.0, 0.0, volatility=0.25), record(0.0), [])
    assert (
        jump["message"]
        == "The volatility forecast jumped: it was 16.0% for 3 Mar 2024, and then rose to 25.0%."
    )


def test_new_best_models_and_flipped_tests_are_told_within_one_window_only():
    usual = ModelSummary("day", "full", plain_names={"abs-rot": "threshold GARCH"})
    before = replace(usual, in_sample_ranks={"gjr": 1, "abs-rot": 2}, p_values={"symmetry": 0.06, "GJR": 0.2})
    now = replace(usual, in_sample_ranks={"gjr": 2, "abs-rot": 1}, p_values={"symmetry": 0.04, "GJR": 0.6})
    assert differences(now, before) == {
        "new best model": "The best model in sample is now threshold GARCH; it was gjr.",
        "flipped test": "Symmetry is now rejected (p = 0.040, was 0.060).",
    }
    assert differences(now, replace(before, window="crisis")) == {}


def test_a_failure_in_a_moving_window_is_told_once():
    failed = [FailedFit("gjr", "5y", True), FailedFit("pnp", "rolling:2020-01-02", False)]
    now = ModelSummary("day", failed_fits=failed)
    assert differences(now, None) == {
        "failed fits": "2 fits failed, in window 5y and 1 moving window: gjr and pnp."
    }
    assert differences(now, now) == {"failed fits": "1 fit failed, in window 5y: gjr."}
