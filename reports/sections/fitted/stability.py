"""Whether the parameters stayed the same, and whether the conclusions hold in other windows."""

from collections.abc import Iterator
from dataclasses import replace

from reports.analysis.asset import AssetResults
from reports.analysis.findings import standard_p_values
from reports.analysis.window import WindowResults
from reports.model import cells, words
from reports.model.document import Appendix, Block, Paragraph, ReportTable, TableCell, TableColumn
from reports.model.names import model_cell, symbol
from reports.sections.fitted.comparison import family_grid, models_table
from reports.sections.fitted.estimates import estimate_tables
from reports.sections.fitted.parameter_paths import parameter_paths
from reports.sections.fitted.ratio_tests import ratio_tables
from volengine.inference.stability import JOINT


def stability(asset: AssetResults) -> Iterator[Block]:
    yield from _nyblom_table(asset)
    if len(asset.windows) > 1:
        yield _windows_table(asset)
    for number, window in enumerate(asset.windows[1:], start=2):
        tables = [family_grid(window, family) for family in window.families]
        tables += [models_table(asset, window), *estimate_tables(window), *ratio_tables(window)]
        renamed = [
            replace(table, name=f"window-{number}-{table.name}", title=f"{table.title} ({window.title})")
            for table in tables
        ]
        yield Appendix(f"Estimates and likelihood-ratio tests for “{window.title}”", renamed)
    yield from parameter_paths(asset)
    if not (failed := asset.moving_fits.filter(status="failed")).is_empty():
        counts = failed["model"].value_counts().sort("count", "model", descending=[True, False]).iter_rows()
        yield Paragraph(
            f"Of the {asset.moving_fits.height:,} fits to moving windows, {failed.height:,} failed and give "
            f"no forecasts: {words.listed(f'{model} ({count})' for model, count in counts)}. The SQL view "
            "“fits” has the reasons.",
            "muted",
        )


def _nyblom_table(asset: AssetResults) -> Iterator[ReportTable]:
    tests = asset.rows("stability_tests", "model", "parameter")

    def row(model: str) -> list[TableCell]:
        joint = tests[model, JOINT]
        p_values = {
            name: tests.get((model, name), {}).get("p_value") for name in asset.main.parameters[model]
        }
        moved = [
            f"{symbol(name)} ({words.probability(p)})"
            for name, p in p_values.items()
            if p is not None and p < cells.SIGNIFICANT
        ]
        return [
            model_cell(model),
            cells.number(joint["df"], 0),
            cells.statistic(joint["statistic"], joint["p_value"]),
            cells.p_value(joint["p_value"]),
            TableCell(", ".join(moved) or "none"),
        ]

    if models := [model for model in asset.featured if (model, JOINT) in tests]:
        yield ReportTable(
            "stability-tests",
            "Nyblom's test that the parameters stayed the same",
            [
                TableColumn("Model", "name"),
                *map(TableColumn, ("Parameters tested", "Joint statistic", "p-value")),
                TableColumn("Changed, each tested alone (p-value)", "text"),
            ],
            list(map(row, models)),
            "A small p-value says that the parameters changed at some time in the window. Of "
            "many single tests at 5%, one often rejects by chance. Parameters on a bound are not tested.",
        )


def _windows_table(asset: AssetResults) -> ReportTable:
    columns = [
        TableColumn("Window", "name", ("dates",)),
        TableColumn("Returns"),
        TableColumn("Best by BIC", "name"),
        TableColumn("Asymmetry", "text"),
        TableColumn("Robust p of symmetry"),
        TableColumn("Standard models not rejected", "text"),
    ]
    return ReportTable(
        "windows",
        "The conclusions in each window",
        columns,
        list(map(_window_row, asset.windows)),
        "Verdicts are at the 5% level.",
    )


def _window_row(window: WindowResults) -> list[TableCell]:
    verdict, standard = window.family.asymmetry(), standard_p_values(window)
    untested = cells.missing("the models that the tests need were not fitted, or failed")
    by_t_ratio = cells.missing("no likelihood ratio was stored, so the verdict rests on a robust t-ratio")
    standing = [name for name, p in standard.items() if p >= cells.SIGNIFICANT]
    return [
        TableCell(window.title, below=[TableCell(window.span)]),
        cells.number(
            max((fit["nobs"] for fit in window.fits.values() if fit["nobs"]), default=None),
            0,
            "every fit failed",
        ),
        model_cell(window.ranked[0]) if window.ranked else cells.missing("every fit failed"),
        TableCell(window.asymmetry_kind) if window.asymmetry_kind else untested,
        cells.p_value(verdict.p_value) if verdict else by_t_ratio if window.asymmetry_parameter else untested,
        TableCell(", ".join(standing) or "none") if standard else untested,
    ]
