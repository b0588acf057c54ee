"""Engle and Ng's sign and size bias tests."""

from collections.abc import Iterator

from data_lake.tables.results import NO_MODEL
from reports.analysis.asset import AssetResults
from reports.analysis.bias import bias_meaning
from reports.analysis.family import Row
from reports.model import cells, words
from reports.model.document import Appendix, Block, ReportTable, TableCell, TableColumn
from reports.model.names import full_name, model_cell

_TESTS = {
    "sign": "Sign",
    "negative_size": "Negative size",
    "positive_size": "Positive size",
    "joint": "Joint",
}
_VARIANTS = {
    "single": "Each regressor alone",
    "deciles": "With the outer 10% of shocks",
    "ventiles": "With the outer 5% of shocks",
    "squares": "With signed squares",
    "lm": "Exactly sized (LM)",
}
_EXTRA_TESTS = {
    "Lower tail": ("lower_tail", "negative_square"),
    "Upper tail": ("upper_tail", "positive_square"),
}


def bias_tests(asset: AssetResults) -> Iterator[Block]:
    if not asset.main.parameters:
        return
    variants = asset.rows("bias_test_variants", "model", "variant", "test")
    raw = {(model, test): row for (model, variant, test), row in variants.items() if variant == "joint"}
    tests = asset.rows("bias_tests", "model", "test") | raw
    models = [model for model in (NO_MODEL, *asset.main.fits) if (model, "joint") in tests]
    yield ReportTable(
        "bias-tests",
        "Does the last shock still predict the next squared residual?",
        [
            TableColumn("Model", "name"),
            *map(TableColumn, _TESTS.values()),
            TableColumn("Joint p"),
            TableColumn("Meaning", "text"),
        ],
        [_row(tests, model) for model in models],
        "The first three columns are t-ratios from one regression, and the joint test is its F. Sign bias compares the "
        "variance after small falls with that after small rises; size bias compares large falls, or rises, with small "
        "ones.",
        colour_key=cells.REJECTION_COLOURS,
    )
    shown = list(dict.fromkeys([asset.main.ranked[0], *asset.featured]))
    tables = [
        _variants(f"bias-variants-{number}" if number > 1 else "bias-variants", model, variants)
        for number, model in enumerate(shown, start=1)
    ]
    yield Appendix(f"Other versions of the tests for {words.listed(shown)}", tables)


def _row(tests: dict[tuple, Row], model: str) -> list[TableCell]:
    own = [tests.get((model, test), {}) for test in _TESTS]
    return [
        TableCell("Returns, with no model") if model == NO_MODEL else model_cell(model),
        *(cells.statistic(row.get("statistic"), row.get("p_value")) for row in own),
        cells.p_value(own[-1]["p_value"]),
        TableCell(bias_meaning(tests, model)),
    ]


def _variants(name: str, model: str, variants: dict[tuple, Row]) -> ReportTable:
    def cell(variant: str, *tests: str) -> TableCell:
        row = next((variants[key] for test in tests if (key := (model, variant, test)) in variants), None)
        return cells.with_p_value(row["statistic"], row["p_value"]) if row else TableCell()

    *singles, joint = ((title, (test,)) for test, title in _TESTS.items())
    columns = dict([*singles, *_EXTRA_TESTS.items(), joint])
    return ReportTable(
        name,
        f"Other versions of the tests, for {full_name(model)}",
        [TableColumn("Version", "name"), *(TableColumn(title, below=("p-value",)) for title in columns)],
        [
            [TableCell(title), *(cell(variant, *tests) for tests in columns.values())]
            for variant, title in _VARIANTS.items()
        ],
        "With p-values in parentheses. The tail columns are the two regressors that a version adds. The LM version "
        "allows for the model's estimated parameters, and its joint statistic is T·R².",
    )
