"""Parameter estimates with robust standard errors, as in Hentschel's Table 2."""

from collections.abc import Iterator, Sequence

from reports.analysis.asset import AssetResults
from reports.analysis.family import Row, variance_model
from reports.analysis.window import WindowResults
from reports.model import cells, words
from reports.model.document import Block, ReportTable, TableCell, TableColumn
from reports.model.names import model_cell, symbol
from reports.sections.fitted.comparison import failure, long_run_volatility, table_identity
from volengine.model.variance import CELLS

_SHAPE = ("b", "c", "lambda", "nu")
_ORDER = ("omega", "alpha", "gamma", "beta", *_SHAPE, "feedback", "mu", "premium")
_MOST_SHARED_COLUMNS, _MOST_COLUMNS = 10, 14
_NEGLIGIBLE = 0.01
_NO_ERROR = {"on a bound": "on bound", "singular": "no s.e."}
_SINGULAR = "The Hessian is singular: these returns do not identify every parameter."
_CAPTION = (
    "Robust (Bollerslev-Wooldridge) standard errors are in parentheses. Returns are log fractions. "
    "The equations are under Methods."
)


def estimates(asset: AssetResults) -> Iterator[Block]:
    yield from estimate_tables(asset.main)
    window = asset.main
    if models := [model for model in window.parameters if variance_model(window.fits[model]) == "gjr"]:
        titles = (
            "Persistence",
            f"Long-run volatility, a {asset.period}",
            "The same, a year",
            "Asymmetry ratio",
        )
        yield ReportTable(
            "gjr",
            "What the GJR estimates imply",
            [TableColumn("Model", "name"), *map(TableColumn, titles)],
            [_gjr_summary(asset, model) for model in sorted(models)],
            "As in Fadda. The asymmetry ratio, (α + γ)/α, is how much more a fall counts than a rise of the same size.",
        )


def _gjr_summary(asset: AssetResults, model: str) -> list[TableCell]:
    fit, parameters = asset.main.fits[model], asset.main.parameters[model]
    alpha, gamma = (
        sum(row["estimate"] for name, row in parameters.items() if name.startswith(stem))
        for stem in ("alpha", "gamma")
    )
    why = fit["stationarity_note"]
    return [
        model_cell(model),
        cells.number(fit["persistence"], 4, why),
        long_run_volatility(fit, 1, 2),
        long_run_volatility(fit, asset.periods_per_year),
        cells.number((alpha + gamma) / alpha, 2)
        if alpha > _NEGLIGIBLE * gamma and alpha > 0
        else cells.missing("α is nil or nearly so, so only falls count"),
    ]


def estimate_tables(window: WindowResults) -> Iterator[ReportTable]:
    others = [model for model in window.fits if model in window.parameters]
    for family in window.families:
        models = [fit["model"] for fit in family.fits.values()]
        others = [model for model in others if model not in models]
        yield from _tables(
            *table_identity("estimates", "Estimates for Hentschel's family", window, family), window, models
        )
    for number, models in enumerate(_alike(window, others), start=1):
        yield from _tables(
            f"other-estimates-{number}", f"Estimates for {words.listed(models, 7)}", window, models
        )


def _alike(window: WindowResults, models: list[str]) -> list[list[str]]:
    """Groups of models that have few enough parameters between them to share a table."""
    groups: list[list[str]] = []
    for model in models:
        group = next(
            (each for each in groups if len(_names(window, [*each, model])) <= _MOST_SHARED_COLUMNS), None
        )
        if group is None:
            groups.append([model])
        else:
            group.append(model)
    return groups


def _names(window: WindowResults, models: Sequence[str]) -> list[str]:
    def place(name: str) -> int:
        stem = name.rstrip("0123456789")
        return _ORDER.index(stem) if stem in _ORDER else len(_ORDER)

    def is_telling(model: str, name: str) -> bool:
        """Outside its family, a cell need not list the shape that its name already fixes."""
        if name not in _SHAPE or window.parameters[model][name]["note"] != "fixed":
            return True
        fit = window.fits[model]
        return variance_model(fit) not in CELLS or any(fit in each.fits.values() for each in window.families)

    names = (name for model in models for name in window.parameters.get(model, ()) if is_telling(model, name))
    return sorted(dict.fromkeys(names), key=place)


def _tables(name: str, title: str, window: WindowResults, models: list[str]) -> Iterator[ReportTable]:
    """One table, or several if the parameters would not fit across a page."""
    names = _names(window, models)
    for start in range(0, len(names), _MOST_COLUMNS):
        shown = names[start : start + _MOST_COLUMNS]
        rows = [
            [
                model_cell(model),
                *(_estimate(window.fits[model], window.parameters.get(model), each) for each in shown),
            ]
            for model in models
        ]
        columns = [
            TableColumn("Model", "name"),
            *(TableColumn(symbol(each), below=("robust s.e.",)) for each in shown),
        ]
        suffix, continued = (f"-from-{start + 1}", ", continued") if start else ("", "")
        yield ReportTable(name + suffix, title + continued, columns, rows, _CAPTION)


def _estimate(fit: Row, parameters: dict[str, Row] | None, name: str) -> TableCell:
    if parameters is None:
        return cells.missing(failure(fit))
    if name not in parameters:
        return TableCell()
    row = parameters[name]
    cell, error = cells.significant(row["estimate"]), row["std_error"]
    if row["note"] == "fixed":
        is_whole = row["estimate"] == round(row["estimate"])
        cell.text = words.fixed(row["estimate"], 0) if is_whole else cell.text
        cell.tone, cell.below = "muted", [TableCell("fixed" if is_whole else "not free")]
    elif error is None:
        cell.below = [TableCell(_NO_ERROR.get(row["note"], "no s.e."))]
        cell.footnote = _SINGULAR if row["note"] == "singular" else ""
    else:
        cell.below = [TableCell(f"({words.significant(error, 2)})", error)]
    return cell
