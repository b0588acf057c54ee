"""The reasoning from p-values to conclusions, on figures made up for each case."""

import json
from datetime import date

import numpy as np
import pytest

import volengine as ve
from reports.analysis.bias import bias_meaning
from reports.analysis.family import families
from reports.analysis.findings import standard_models_text
from reports.analysis.stability_finding import stability_verdict
from reports.analysis.window import WindowResults
from volengine.inference.likelihood_ratio import STANDARD_PAIRS, rejection_p_values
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
    by_pair = {pair: p_values.get(" ".join(pair), 0.5) for pair in STANDARD_PAIRS if set(pair) <= set(cells)}
    for cell, fit in zip(cells, fits, strict=True):
        fit["rejection_p_value"] = rejection_p_values(by_pair).get(cell)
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
