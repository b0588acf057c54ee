"""A fit as text, as a notebook table and as a figure."""

import math
import textwrap
from html import escape
from typing import Any

import numpy as np
import polars as pl

from volengine.fitting.estimate import Estimate

_HEADINGS = ("parameter", "estimate", "robust s.e.", "t", "p-value")


def _rows(fit: Estimate) -> list[tuple[str, ...]]:
    errors = fit.std_errors("robust")
    rows: list[tuple[str, ...]] = []
    for name, value in fit.optimum.params.items():
        estimate = f"{value:.6g}" if math.isfinite(value) else "none"
        if math.isfinite(errors.get(name, math.nan)):
            ratio = value / errors[name]
            inference = (f"{errors[name]:.4g}", f"{ratio:.2f}", f"{math.erfc(abs(ratio) / math.sqrt(2)):.4f}")
        else:
            reason = "on bound" if name in fit.optimum.bounds_hit else "none" if name in errors else "fixed"
            inference = (reason, "", "")
        rows.append((name, estimate, *inference))
    return rows


def as_text(fit: Estimate, summary: list[str]) -> str:
    rows = [_HEADINGS, *_rows(fit)]
    width = max(len(row[0]) for row in rows)
    table = [(row[0].ljust(width) + "".join(cell.rjust(13) for cell in row[1:])).rstrip() for row in rows]
    return "\n".join([*(textwrap.fill(line, 100) for line in summary), "", *table])


def as_html(fit: Estimate, summary: list[str]) -> str:
    def row(tag: str, cells: tuple[str, ...]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in _rows(fit))
    lines = "<br>".join(map(escape, summary))
    return f"<p>{lines}</p><table><thead>{row('th', _HEADINGS)}</thead><tbody>{body}</tbody></table>"


def plot(fit: Estimate, curve: pl.DataFrame) -> Any:
    from matplotlib import pyplot

    figure, (history, impact) = pyplot.subplots(
        1, 2, figsize=(11, 3.6), width_ratios=(2, 1), layout="constrained"
    )
    periods, band = (
        np.arange(len(fit.sample)) if fit.sample.dates is None else fit.sample.dates,
        2 * np.sqrt(fit.variance),
    )
    history.plot(periods, fit.residuals, color="0.6", linewidth=0.4, label="residual")
    history.plot(periods, band, color="#0072B2", linewidth=0.9, label="±2σ")
    history.plot(periods, -band, color="#0072B2", linewidth=0.9)
    history.set_title(f"{fit.spec.model}: conditional volatility")
    history.legend(frameon=False)
    impact.plot(curve["shock"], curve["variance"], color="#0072B2")
    impact.set(title="News impact curve", xlabel="today's shock", ylabel="tomorrow's variance")
    pyplot.close(figure)  # or a notebook shows it twice
    return figure
