"""Likelihood-ratio tests, as in Hentschel's Tables 3 and 4."""

from collections.abc import Iterator
from dataclasses import replace

from reports.analysis.asset import AssetResults
from reports.analysis.family import Family, Row
from reports.analysis.window import WindowResults
from reports.model import cells, words
from reports.model.document import Block, ReportTable, TableCell, TableColumn
from reports.model.names import FORMS, model_cell
from reports.sections.fitted.comparison import table_identity

_PAIRS = {
    ("sym", "shift"): "Symmetry against shift",
    ("sym", "rot"): "Symmetry against rotation",
    ("sym", "both"): "Symmetry against both",
    ("shift", "both"): "Shift against both",
    ("rot", "both"): "Rotation against both",
}
_P_VALUES = {"robust_p_value": "robust", "p_value": "χ²", "bootstrap_p_value": "bootstrap"}
# A phrase of the stored note, and what the reader is told.
_CAVEATS = {
    "the null (": "The null lies on a bound, so the p-values are conservative.",
    "singular": "The Hessian is singular, so the robust p-value rests on the residuals' kurtosis alone.",
    "is on a bound": "An estimate lies on a bound, so the p-values are approximate.",
}
_CAPTION = (
    "The χ² p-value is the papers' own, and rejects too often when returns have fat tails; conclusions rest on the "
    "robust one."
)


def ratio_tests(asset: AssetResults) -> Iterator[Block]:
    return ratio_tables(asset.main)


def ratio_tables(window: WindowResults) -> Iterator[ReportTable]:
    for family in window.families:
        if any(test["kind"] == "asymmetry" for test in family.tests.values()):
            yield _asymmetry_table(window, family)
        if tests := [test for test in family.tests.values() if test["kind"] == "form"]:
            yield _listed(*table_identity("form-tests", "Tests of functional form", window, family), tests)
    if tests := [test for test in window.tests if test["kind"] not in ("asymmetry", "form")]:
        yield _listed("feedback-tests", "Tests of volatility feedback", tests)


def _p_values(tests: list[Row]) -> dict[str, str]:
    has_bootstrap = any(test["bootstrap_p_value"] is not None for test in tests)
    return {column: name for column, name in _P_VALUES.items() if has_bootstrap or name != "bootstrap"}


def _statistic(test: Row) -> TableCell:
    note = test["note"] or ""
    if test["statistic"] is None:
        return cells.missing(note)
    caveat = " ".join(text for phrase, text in _CAVEATS.items() if phrase in note)
    return replace(cells.number(test["statistic"]), footnote=caveat)


def _asymmetry_table(window: WindowResults, family: Family) -> ReportTable:
    shown = _p_values(list(family.tests.values()))

    def cell(form: str, null: str, alternative: str) -> TableCell:
        test = family.tests.get((f"{form}-{null}", f"{form}-{alternative}"))
        if test is None:
            return cells.missing("one of the two models was not fitted")
        if test["statistic"] is None:
            return _statistic(test)
        lines = [
            TableCell()
            if test[column] is None
            else TableCell(f"{name} {words.p_is(test[column])}", test[column])
            for column, name in shown.items()
        ]
        return replace(_statistic(test), below=lines, tone=cells.rejection_tone(test["robust_p_value"]))

    below = [f"{name} p-value" for name in shown.values()]
    return ReportTable(
        *table_identity("asymmetry-tests", "Tests of asymmetry", window, family),
        [
            TableColumn("Form", "name", ("restriction",)),
            *(TableColumn(title, below=below) for title in _PAIRS.values()),
        ],
        [
            [TableCell(form, below=[TableCell(FORMS[form])]), *(cell(form, *pair) for pair in _PAIRS)]
            for form in family.forms
        ],
        f"Twice the gain in log-likelihood; the middle test has 2 degrees of freedom and the others 1. {_CAPTION}",
        colour_key=cells.REJECTION_COLOURS,
    )


def _listed(name: str, title: str, tests: list[Row]) -> ReportTable:
    shown = _p_values(tests)

    def p_cell(test: Row, column: str) -> TableCell:
        cell = cells.p_value(test[column], test["note"])
        return cell if column == "robust_p_value" or cell.value is None else replace(cell, tone="")

    columns = [
        TableColumn("Null", "name"),
        TableColumn("Alternative", "name"),
        TableColumn("Statistic"),
        TableColumn("Restrictions"),
    ]
    rows = [
        [
            model_cell(test["null_model"]),
            model_cell(test["alternative_model"]),
            _statistic(test),
            cells.number(test["df"], 0),
        ]
        + [p_cell(test, column) for column in shown]
        for test in tests
    ]
    titles = [f"{name.capitalize() if name.isascii() else name} p-value" for name in shown.values()]
    return ReportTable(
        name, title, [*columns, *map(TableColumn, titles)], rows, _CAPTION, colour_key=cells.REJECTION_COLOURS
    )
