"""Hentschel (1995), "All in the family": Tables 2, 3 and 4."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import volengine as ve
from tasks.replication.comparison import Claim, PaperTable, Part, Row, failures, pairs, probability
from tasks.replication.sample import StandIn

DOWNLOAD = (
    "Download the daily Fama/French 3 Factors (F-F_Research_Data_Factors_daily_CSV.zip) "
    "from Kenneth French's data library"
)
_FORMS = ("log", "abs", "square", "power", "free")
_PARAMETERS = ("lambda", "nu", "alpha", "beta", "b", "c")
_TABLE_2 = {
    "log-rot": (0, 1, 0.168, 0.986, 0, 0.360),
    "log-both": (0, 1, 0.192, 0.984, 0.322, 0.110),
    "abs-rot": (1, 1, 0.091, 0.917, 0, 0.390),
    "abs-both": (1, 1, 0.092, 0.915, 0.033, 0.367),
    "square-sym": (2, 2, 0.094, 0.902, 0, 0),
    "square-shift": (2, 2, 0.087, 0.887, 0.474, 0),
    "square-rot": (2, 2, 0.078, 0.909, 0, 0.255),
    "square-both": (2, 2, 0.088, 0.886, 0.488, -0.011),
    "power-sym": (1.651, 1.651, 0.102, 0.905, 0, 0),
    "power-rot": (1.380, 1.380, 0.088, 0.916, 0, 0.334),
    "power-both": (1.536, 1.536, None, 0.894, 0.370, 0.070),
    "free-both": (1.131, 1.524, 0.070, 0.918, 0.394, 0.050),
}
_ASYMMETRY = (("sym", "shift"), ("sym", "rot"), ("sym", "both"), ("shift", "both"), ("rot", "both"))
_TABLE_3 = {
    "log": (303.622, 304.542, 311.667, 8.045, 7.125),
    "abs": (315.098, 335.082, 336.833, 21.735, 1.751),
    "square": (306.023, 230.990, 306.114, 0.091, 75.124),
    "power": (307.949, 280.136, 310.810, 2.861, 30.674),
    "free": (309.179, 275.798, 310.654, 1.475, 34.857),
}
_TABLE_4 = {
    ("abs", "power"): 75.089,
    ("square", "power"): 21.563,
    ("log", "free"): 60.758,
    ("abs", "free"): 81.443,
    ("square", "free"): 27.918,
    ("power", "free"): 6.355,
}
Tests = dict[tuple[str, str], dict[str, Any]]


def replicate(data: StandIn) -> Iterator[Part]:
    data, which = data.require("daily").covering(date(1926, 1, 1), date(1990, 12, 31))
    yield (
        "Hentschel (1995) used 17,486 daily excess returns of Schwert and CRSP for 1926-1990, which are not "
        f"public. {which} It is another index, so conclusions can carry over and digits cannot."
    )
    family = ve.fit_family(data.returns, mean="variance")
    if failed := failures(family.values()):
        yield from failed
        return
    tests = {(row["null"], row["alternative"]): row for row in ve.lr_tests(family).iter_rows(named=True)}
    estimates: list[Row] = [
        (cell, *pairs(printed, (family[cell].params[name] for name in _PARAMETERS)))
        for cell, printed in _TABLE_2.items()
    ]
    yield PaperTable(
        "Table 2: estimates (without omega, which the paper scales differently)", _PARAMETERS, estimates
    )

    def ratios(form: str) -> list[float]:
        return [tests[f"{form}-{null}", f"{form}-{larger}"]["statistic"] for null, larger in _ASYMMETRY]

    yield PaperTable(
        "Table 3: likelihood ratios for asymmetry (null/alternative)",
        ["/".join(pair) for pair in _ASYMMETRY],
        [(form, *pairs(printed, ratios(form), 1)) for form, printed in _TABLE_3.items()],
    )
    of_form = [tests[f"{null}-both", f"{larger}-both"] for null, larger in _TABLE_4]
    yield PaperTable(
        "Table 4: likelihood ratios for the functional form (null/alternative)",
        ["/".join(pair) for pair in _TABLE_4],
        [
            ("ratio", *pairs(_TABLE_4.values(), (test["statistic"] for test in of_form), 1)),
            ("our p-value", *(probability(test["p_value"]) for test in of_form)),
            ("our robust p-value", *(probability(test["robust_p_value"]) for test in of_form)),
        ],
    )
    yield from _claims(family["free-both"], tests)


def _claims(largest: ve.Fit, tests: Tests) -> Iterator[Part]:
    yield "The paper's conclusions, judged at 5% by the robust p-values:"
    worst = max(tests[f"{form}-sym", f"{form}-both"]["robust_p_value"] for form in _FORMS)
    yield Claim(
        "Symmetry is rejected in every form.", worst < 0.05, f"the largest p-value is {probability(worst)}"
    )
    shift, rotation = (tests[f"free-{null}", "free-both"]["robust_p_value"] for null in ("rot", "shift"))
    yield Claim(
        "In the largest model the shift matters and the rotation does not.",
        shift < 0.05 <= rotation,
        f"p is {probability(shift)} for the shift and {probability(rotation)} for the rotation",
    )
    for form, name in {"log": "EGARCH", "abs": "Absolute value GARCH", "square": "GARCH"}.items():
        p_value = tests[f"{form}-both", "free-both"]["robust_p_value"]
        yield Claim(
            f"{name} is rejected, even with both asymmetries.", p_value < 0.05, f"p is {probability(p_value)}"
        )
    lam, nu = largest.params["lambda"], largest.params["nu"]
    yield Claim(
        "The data want lambda near 1 and nu near 1.5.",
        abs(lam - 1) < 0.5 and abs(nu - 1.5) < 0.25,
        f"lambda = {lam:.2f} and nu = {nu:.2f}",
    )
