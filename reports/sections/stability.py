"""Whether the conclusions hold in other windows, and how the parameters have moved."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from reports.analysis.asset import AssetResults
from reports.analysis.findings import standard_p_values
from reports.analysis.window import Window
from reports.model import cells, words
from reports.model.chart import Chart, Series
from reports.model.document import Appendix, Block, Cell, Column, Figure, Paragraph, Table
from reports.model.names import MEASURED, colour, full_name, model_cell
from reports.sections.comparison import family_grid, models_table
from reports.sections.estimates import estimate_tables
from reports.sections.ratio_tests import ratio_tables

_MEANINGS = {
    "b": "Shift b",
    "c": "Rotation c",
    "lambda": "Power λ",
    "alpha": "Weight of news α",
    "gamma": "Asymmetry γ",
    "beta": "Memory β",
}
_SMALLEST_P = 1e-10


def stability(asset: AssetResults) -> Iterator[Block]:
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
    if figure := _paths(asset):
        yield figure
    if not (failed := asset.moving_fits.filter(status="failed")).is_empty():
        counts = failed["model"].value_counts().sort("count", "model", descending=[True, False]).iter_rows()
        yield Paragraph(
            f"Of the {asset.moving_fits.height:,} fits to moving windows, {failed.height:,} failed and give no forecasts: "
            f"{words.listed(f'{model} ({count})' for model, count in counts)}. The SQL view “fits” has the reasons.",
            "muted",
        )


def _windows_table(asset: AssetResults) -> Table:
    columns = [
        Column("Window", "name", ("dates",)),
        Column("Returns"),
        Column("Best by BIC", "name"),
        Column("Asymmetry", "text"),
        Column("Robust p of symmetry"),
        Column("Standard models not rejected", "text"),
    ]
    return Table(
        "windows",
        "The conclusions in each window",
        columns,
        list(map(_window_row, asset.windows)),
        "Verdicts are at the 5% level.",
    )


def _window_row(window: Window) -> list[Cell]:
    verdict, standard = window.family.asymmetry(), standard_p_values(window)
    untested = cells.missing("the models that the tests need were not fitted, or failed")
    standing = [name for name, p in standard.items() if p >= cells.SIGNIFICANT]
    return [
        Cell(window.title, below=[Cell(window.span)]),
        cells.number(
            max((fit["nobs"] for fit in window.fits.values() if fit["nobs"]), default=None),
            0,
            "every fit failed",
        ),
        model_cell(window.ranked[0]) if window.ranked else cells.missing("every fit failed"),
        Cell(verdict.kind) if verdict else untested,
        cells.p_value(verdict.p_value) if verdict else untested,
        Cell(", ".join(standing) or "none") if standard else untested,
    ]


def _paths(asset: AssetResults) -> Figure | None:
    fits = asset.moving_fits
    ends = fits.select("window_end").unique().sort("window_end")
    fitted = fits.filter(pl.col("status") != "failed")["model"].unique().sort().to_list()
    if ends.height < 2 or not fitted:
        return None
    # With both b and c free the two trade off from window to window, so each is read where it acts alone.
    main = asset.main
    preferred = [
        main.find("square-shift"),
        main.find("square-rot", "gjr"),
        main.find("power-both", "power-rot"),
    ]
    shift, rotation, power = (model if model in fitted else None for model in preferred)
    model = next(each for each in (shift, rotation, asset.model, *fitted) if each in fitted)
    wanted = [
        (shift, "b"),
        (rotation, "c"),
        (rotation, "gamma"),
        (power, "lambda"),
        (model, "alpha"),
        (model, "beta"),
    ]

    def over_time(rows: pl.DataFrame, column: str) -> np.ndarray:
        moving = rows.filter(pl.col("window_kind") != "fixed")
        return ends.join(moving, on="window_end", how="left", maintain_order="left")[column].to_numpy()

    dates, charts = ends["window_end"].to_numpy(), []
    for owner, parameter in wanted:
        rows = asset.table("parameters").filter(model=owner or "", parameter=parameter)
        if owner and rows["note"].fill_null("").ne("fixed").any():
            estimate, error = over_time(rows, "estimate"), over_time(rows, "std_error")
            title = f"{_MEANINGS[parameter]}, in {full_name(owner)}"
            charts.append(Chart(title, dates, _with_band(owner, estimate, error), decimals=3, is_low=True))
    persistence = Series(full_name(model), over_time(fits.filter(model=model), "persistence"), colour(model))
    charts = [
        *charts[:4],
        Chart(f"Persistence, in {full_name(model)}", dates, [persistence], decimals=3, is_low=True),
    ]
    if (verdict := main.family.asymmetry()) and (cell := main.family.label(verdict.cell)):
        tests = asset.table("lr_tests").filter(
            null_model=main.family.label(f"{verdict.form}-sym"), alternative_model=cell
        )
        evidence = Series(
            "−log₁₀ p", -np.log10(np.maximum(over_time(tests, "robust_p_value"), _SMALLEST_P)), colour(cell)
        )
        title = f"Evidence of asymmetry in the {verdict.form} form: −log₁₀ p"
        charts.append(Chart(title, dates, [evidence], rules=[-np.log10(cells.SIGNIFICANT)], is_low=True))
    caption = (
        f"{words.count(ends.height, fits['window_kind'][0] + ' window')}, by their last day. Grey lines lie two robust "
        "standard errors away, and stop where the estimate is on a bound or its error exceeds the path's range. Above a dashed line, symmetry is "
        "rejected at 5%; p-values stop at 10⁻¹⁰."
    )
    drawn = [chart for chart in charts if chart.drawn]
    return Figure("Parameter paths", drawn, caption) if drawn else None


def _with_band(model: str, estimate: np.ndarray, error: np.ndarray) -> list[Series]:
    """A bound far outside the path's own range would flatten it, and is left out."""
    lines = [Series("Estimate", estimate, colour(model), width=1.8)]
    if not np.isfinite(estimate).any():
        return lines
    width = np.where(error <= np.nanmax(estimate) - np.nanmin(estimate), 2 * error, np.nan)
    edges = {"+2 s.e.": estimate + width, "−2 s.e.": estimate - width}
    return [*(Series(name, edge, MEASURED, width=1) for name, edge in edges.items()), *lines]
