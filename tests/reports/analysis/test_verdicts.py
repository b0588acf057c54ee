"""The reasoning from p-values to conclusions and alerts, on figures made up for each case."""

import json
from dataclasses import fields, replace
from datetime import date

import numpy as np
import pytest

import volengine as ve
from reports.analysis.attention import alerts
from reports.analysis.bias import bias_meaning
from reports.analysis.family import families
from reports.analysis.findings import standard_models_text
from reports.analysis.headline import FailedFit, Headline
from reports.analysis.outlook import Backtest, Outlook, Period
from reports.analysis.quality import Quality
from reports.analysis.stability_finding import stability_verdict
from reports.analysis.window import WindowResults
from volengine.inference.likelihood_ratio import STANDARD_PAIRS
from volengine.model.variance import CELLS


def rows(p_values, cells=CELLS, suffix="", **options):
    """Stored rows of fits and tests. The plain p-values all reject, and must be ignored."""
    window = {"window_name": "full", "window_start": date(2000, 1, 3), "window_end": date(2020, 1, 3)}
    fits = [
        dict(zip(("form", "asymmetry"), cell.split("-"), strict=True), **window)
        | {"model": cell + suffix, "status": "converged", "spec": json.dumps({"model": cell, **options})}
        for cell in cells
    ]
    tests = [
        {"null_model": null + suffix, "alternative_model": larger + suffix, "p_value": 0.0}
        | {"robust_p_value": p_values.get(f"{null} {larger}", 0.5)}
        for null, larger in STANDARD_PAIRS
        if null in cells and larger in cells
    ]
    return fits, tests


@pytest.mark.parametrize(
    ("symmetry", "shift_alone", "rotation_alone", "kind"),
    [
        (0.06, 0.01, 0.01, "none"),
        (0.001, 0.4, 0.001, "shift"),
        (0.001, 0.001, 0.4, "rotation"),
        (0.001, 0.02, 0.001, "shift and rotation"),
        (0.001, 0.4, 0.06, "shift or rotation"),
    ],
)
def test_the_kind_of_asymmetry_follows_the_robust_tests(symmetry, shift_alone, rotation_alone, kind):
    p_values = {
        "free-sym free-both": symmetry,
        "free-shift free-both": shift_alone,
        "free-rot free-both": rotation_alone,
    }
    assert families(*rows(p_values))[0].asymmetry().kind == kind


def test_a_general_form_that_alone_finds_nothing_makes_the_evidence_mixed():
    others = {f"{form}-sym {form}-both": 0.001 for form in ("log", "abs", "square")}
    assert families(*rows(others))[0].kind == "mixed evidence"
    assert families(*rows({"log-sym log-both": 0.001}))[0].kind == "none"


def test_two_cells_show_asymmetry_but_not_its_kind():
    (family,) = families(*rows({"square-sym square-rot": 0.001}, ["square-sym", "square-rot"]))
    assert (family.asymmetry().kind, family.rejection_p_value("square-sym")) == ("present", 0.001)
    assert family.rejection_p_value("square-rot") is None


def test_a_failed_general_fit_passes_the_verdict_to_the_next_form():
    p_values = {f"free-{kind} free-both": None for kind in ("sym", "shift", "rot")}
    assert families(*rows(p_values))[0].asymmetry().form == "power"


def test_families_with_other_errors_are_kept_apart():
    normal, student = rows({}), rows({"free-sym free-both": 0.001}, suffix="-t", dist="t")
    found = families(student[0] + normal[0], student[1] + normal[1])
    assert [family.asymmetry().is_present for family in found] == [False, True]


def test_a_model_that_faces_two_tests_is_rejected_at_half_the_level():
    p_values = {
        "square-sym square-both": 0.0001,
        "square-rot square-both": 0.008,
        "log-rot log-both": 0.03,
        "abs-both free-both": 0.03,
    }
    assert standard_models_text(WindowResults(*rows(p_values), [])) == (
        "Plain GARCH is rejected at 1%. GJR-GARCH and absolute-value GARCH are rejected at 5% but not at 1%, "
        "which is weak evidence. Nonlinear asymmetric GARCH, exponential GARCH, threshold GARCH, power GARCH "
        "and asymmetric power GARCH are not rejected."
    )


@pytest.mark.parametrize(
    ("extra_variance", "meaning"),
    [
        (lambda last: 0.5 * max(-last, 0), "variance too low after large falls"),
        (lambda last: 0.5 * max(last, 0), "variance too low after large rises"),
        (lambda last: 0.5 * (last < 0), "variance too low after small falls"),
        (lambda last: -0.2 * min(max(-last, 0), 4), "variance too high after large falls"),
        (lambda last: 0, "none found"),
    ],
)
def test_a_bias_is_named_for_what_was_simulated(extra_variance, meaning):
    returns = [0.0]
    for z in np.random.default_rng(1).standard_normal(20_000):
        returns.append(z * (1 + extra_variance(returns[-1])) ** 0.5)
    tests = {("constant", row["test"]): row for row in ve.bias_tests(returns).to_dicts()}
    assert bias_meaning(tests, "constant") == meaning


def headline(returns, published=True, outlook=(), **changes):
    """With a VaR of 2% and a volatility of 16% on each day from 1 March. `outlook` holds changes to it."""
    recent = [
        Period(date(2024, 3, day), value, 0.02, 0.16, value < -0.02, published)
        for day, value in enumerate(returns, start=1)
    ]

    def made(kind, values):
        return kind(**dict.fromkeys(field.name for field in fields(kind)) | values)

    figures = {"day": recent[-1].day, "volatility": 0.16, "recent": recent, "backtests": []}
    usual = {
        "period": "day",
        "window": "full",
        "last_return": recent[-1].day,
        "outlook": made(Outlook, figures | dict(outlook)),
        "p_values": {},
        "in_sample_ranks": {},
        "out_of_sample_ranks": {},
        "failed_fits": [],
        "plain_names": {"abs-rot": "threshold GARCH"},
    }
    return made(Headline, usual | changes)


def said(now, before):
    return {alert.kind: alert.text for alert in alerts("X", Quality("Clean", "good"), now, before)}


def test_only_losses_since_the_last_run_are_breaches():
    returns = [-0.05, 0.0, -0.03, 0.06, -0.04, -0.019]
    assert said(headline(returns), headline(returns[:2])) == {
        "VaR breach": "The 1% VaR was breached on 2 days, most of all by a loss of 4.00% on 5 Mar 2024, "
        "against a VaR of 2.00%."
    }
    assert said(headline(returns), headline(returns)) == said(headline(returns), None) == {}
    assert list(said(headline(returns[:5]), None)) == ["VaR breach"]


def test_a_breach_of_a_var_that_was_never_published_says_so():
    assert said(headline([-0.03], published=False), None)["VaR breach"].endswith("worked out afterwards.")


def test_returns_that_only_an_ad_hoc_run_saw_are_still_judged_the_next_night():
    ad_hoc = headline([0], last_return=date(2024, 3, 2), no_outlook="The outlook is older.")
    assert said(ad_hoc, headline([0])) == {"no outlook": "The outlook is older."}
    assert list(said(headline([0, -0.03]), ad_hoc)) == ["VaR breach"]


def test_a_jump_is_a_rise_by_a_quarter():
    calm, jumped = (said(headline([0, 0], outlook={"volatility": v}), headline([0])) for v in (0.199, 0.201))
    assert calm == {} and "to 20.1%, from 16.0%" in jumped["volatility jump"]


@pytest.mark.parametrize("light", ["green", "yellow", "red"])
def test_a_light_that_is_not_green_needs_attention_every_night(light):
    now = headline([0], outlook={"traffic_light": light, "recent_breaches": 7, "recent_nobs": 250})
    text = f"The traffic light is {light}: 7 breaches of the 1% VaR in the last 250 days."
    assert said(now, now) == ({} if light == "green" else {f"{light} light": text})


def test_a_failed_backtest_needs_attention():
    now = headline(
        [0], outlook={"backtests": [Backtest(1, "passed", "Fine."), Backtest(10, "failed", "Too many.")]}
    )
    assert said(now, now) == {"failed backtest": "The 10-day backtest failed. Too many."}
    assert now.outlook.verdict == "failed"


def test_new_best_models_and_flipped_tests_are_told_within_one_window_only():
    before = headline([0], in_sample_ranks={"gjr": 1, "abs-rot": 2}, p_values={"symmetry": 0.06, "GJR": 0.2})
    now = headline([0], in_sample_ranks={"gjr": 2, "abs-rot": 1}, p_values={"symmetry": 0.04, "GJR": 0.6})
    assert said(now, before) == {
        "new best model": "The best model in sample is now threshold GARCH; it was gjr.",
        "flipped test": "Symmetry is now rejected (p = 0.040, was 0.060).",
    }
    assert said(now, replace(before, window="crisis")) == {}


def test_a_failure_in_a_moving_window_is_told_once():
    moving, fixed = FailedFit("pnp", "rolling:2020-01-02", False), FailedFit("gjr", "5y", True)
    now = headline([0], failed_fits=[fixed, moving])
    assert said(now, None) == {"failed fits": "2 fits failed, in window 5y and 1 moving window: gjr and pnp."}
    assert said(now, now) == {"failed fits": "1 fit failed, in window 5y: gjr."}


def test_parameters_are_named_as_changed_only_on_enough_evidence():
    single = {("gjr", "mu"): 0.4, ("gjr", "omega"): 0.03, ("gjr", "beta"): 0.02, ("pnp", "joint"): 0.2}
    steady, changed = (stability_verdict(single | {("gjr", "joint"): p}, "gjr", "GJR") for p in (0.3, 0.02))
    assert "no sign" in steady
    assert "β" not in steady
    assert "p = 0.020, weak evidence" in changed
    assert "clearest in the memory (β) and the base level of volatility (ω)." in changed
    assert "1 of the 2 models" in changed
    alone = stability_verdict(single | {("gjr", "joint"): 0.3, ("gjr", "omega"): 0.001}, "gjr", "GJR")
    assert "(ω) fails it alone (p = 0.001)" in alone
    assert stability_verdict(single, "gjr", "GJR") == ""
