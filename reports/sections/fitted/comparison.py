"""Which model fits: the family at a glance, and every model's criteria."""

import re
from collections.abc import Iterator
from dataclasses import replace

from reports.analysis.asset import AssetResults
from reports.analysis.family import Family, Row
from reports.analysis.window import WindowResults
from reports.model import cells, words
from reports.model.document import Block, ReportTable, TableCell, TableColumn
from reports.model.names import ASYMMETRIES, COMMON_NAMES, FORMS, model_cell, with_symbols

ASYMMETRY_TITLES = {"sym": "Symmetric", "shift": "Shift", "rot": "Rotation", "both": "Both"}
_FILLS = {"": "#CFE3F2", "warning": "#FDEFD3", "bad": "#F6D2BC", "untested": "#EEF1F4"}
_FEWEST_HALF_LIVES = 5
_TOO_PERSISTENT = "the half-life exceeds a fifth of the sample, which cannot tell that from no decay at all"
_NO_PEER = "its mean, its distribution or its observations differ from those of the ranked fits"


def comparison(asset: AssetResults) -> Iterator[Block]:
    for family in asset.main.families:
        yield family_grid(asset.main, family)
    yield models_table(asset, asset.main)


def table_identity(name: str, title: str, window: WindowResults, family: Family) -> tuple[str, str]:
    """A table's name and title, which tell apart the families of a window that has several."""
    position = window.families.index(family)
    if position == 0:
        return name, title
    return f"{name}-{position + 1}", f"{title}, as specified for {family.label(next(iter(family.fits)))}"


def family_grid(window: WindowResults, family: Family) -> ReportTable:
    lowest = min((fit["bic"] for fit in family.fits.values() if fit["bic"] is not None), default=0)
    lines = ("model", "robust p-value")
    return ReportTable(
        *table_identity("family", "Hentschel's family at a glance", window, family),
        [TableColumn("Form", "name", ("restriction",))]
        + [
            TableColumn(f"{ASYMMETRY_TITLES[kind]} ({rule})", "tile", lines)
            for kind, rule in ASYMMETRIES.items()
        ],
        [
            [TableCell(form, is_strong=True, below=[TableCell(FORMS[form])])]
            + [_tile(family, f"{form}-{kind}", lowest) for kind in ASYMMETRIES]
            for form in family.forms
        ],
        "ΔBIC is the distance from the family's best fit, which is in bold. A cell's asymmetry is tested within its "
        "form, and its form against the free one; where both tests apply, p is twice the smaller robust p-value.",
        style="grid",
        colour_key="Orange cells are rejected at 1%, yellow ones at 5% and blue ones not at all.",
    )


def _tile(family: Family, cell: str, lowest_bic: float) -> TableCell:
    if cell not in family.fits:
        return TableCell("not fitted", tone="muted")
    fit = family.fits[cell]
    name = TableCell(COMMON_NAMES.get(cell, family.label(cell)))
    if fit["status"] == "failed":
        return TableCell("failed", below=[name], footnote=failure(fit), fill=_FILLS["untested"])
    p, gap = family.rejection_p_value(cell), fit["bic"] - lowest_bic
    if p is None:
        verdict, fill = TableCell("most general" if cell == "free-both" else "not tested"), _FILLS["untested"]
    else:
        verdict = TableCell(f"{'rejected' if p < cells.SIGNIFICANT else 'not rejected'}, {words.p_is(p)}", p)
        fill = _FILLS[cells.rejection_tone(p)]
    note = "An estimate lies on a bound, so p is approximate." if fit["bounds_hit"] else ""
    return TableCell(f"ΔBIC {words.fixed(gap, 1)}", gap, [name, verdict], note, is_strong=gap == 0, fill=fill)


def failure(fit: Row) -> str:
    """Only the gist, so that fits that failed alike share a footnote."""
    gist = re.split(r"[:.](?: |$)", fit["message"] or "no reason was recorded")[0]
    return f"The fit failed. {words.sentence(gist)} The SQL view “fits” has the details."


def models_table(asset: AssetResults, window: WindowResults) -> ReportTable:
    titles = (
        "Parameters",
        "Log-likelihood",
        "ΔAIC",
        "ΔBIC",
        "Rank",
        "Persistence",
        f"Half-life, {asset.period}s",
        "Long-run volatility",
    )
    return ReportTable(
        "models",
        "All models, best variance equation first",
        [TableColumn("Model", "name"), *map(TableColumn, titles), TableColumn("Status", "text")],
        [_model_row(asset, window, model) for model in dict.fromkeys([*window.ranked, *window.fits])],
        f"{window.title}, {window.span}. Only fits with the same mean and distribution are ranked, by BIC. "
        "ΔAIC and ΔBIC are distances from the lowest of those. Log-likelihoods are for returns "
        "as fractions, and the long-run volatility is annualised. A fit on a bound is a valid optimum.",
    )


def _outlasts_sample(fit: Row) -> bool:
    """Whether the sample is too short to have seen shocks die out, so that the long run is guesswork."""
    return fit["half_life"] is not None and _FEWEST_HALF_LIVES * fit["half_life"] > fit["nobs"]


def long_run_volatility(fit: Row, periods: int, decimals: int = 1) -> TableCell:
    if _outlasts_sample(fit):
        return cells.missing(_TOO_PERSISTENT)
    volatility = fit["long_run_volatility"]
    return cells.percent(volatility and volatility * periods**0.5, decimals, fit["stationarity_note"])


def _model_row(asset: AssetResults, window: WindowResults, model: str) -> list[TableCell]:
    fit = window.fits[model]
    if fit["status"] == "failed":
        return [model_cell(model), *[cells.missing(failure(fit))] * 8, TableCell("failed", tone="bad")]
    unlike, why = (
        f"Fitted to {fit['observations']}, so not comparable with the others",
        fit["stationarity_note"],
    )
    return [
        replace(model_cell(model), is_strong=model == window.ranked[0]),
        cells.number(fit["nparams"], 0),
        cells.number(fit["loglik"], 2),
        *(cells.number(window.gap(model, criterion), 1, unlike) for criterion in ("aic", "bic")),
        cells.number(fit["peer_rank"] if model in window.ranked else None, 0, _NO_PEER),
        cells.number(fit["persistence"], 4, why),
        cells.missing(_TOO_PERSISTENT) if _outlasts_sample(fit) else cells.number(fit["half_life"], 1, why),
        long_run_volatility(fit, asset.periods_per_year),
        TableCell(f"on bound: {with_symbols(fit['bounds_hit'])}" if fit["bounds_hit"] else fit["status"]),
    ]
