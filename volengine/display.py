"""A fit as text, as a notebook table and as a figure."""

from __future__ import annotations

import math
import textwrap
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from volengine.results import Fit

_HEADINGS = ("parameter", "estimate", "robust s.e.", "t", "p-value")


def _rows(fit: Fit) -> list[tuple[str, ...]]:
    errors = fit.std_errors()
    rows: list[tuple[str, ...]] = []
    for name, value in fit.params.items():
        estimate = f"{value:.6g}" if math.isfinite(value) else "none"
        if math.isfinite(errors.get(name, math.nan)):
            ratio = value / errors[name]
            inference = (f"{errors[name]:.4g}", f"{ratio:.2f}", f"{math.erfc(abs(ratio) / math.sqrt(2)):.4f}")
        else:
            reason = "on bound" if name in fit._outcome.bounds_hit else "none" if name in errors else "fixed"
            inference = (reason, "", "")
        rows.append((name, estimate, *inference))
    return rows


def _summary(fit: Fit) -> list[str]:
    lines = [f"{fit.spec}, {fit.nobs:,} returns: {fit.status}", fit.message]
    if not math.isfinite(fit.loglik):
        return lines
    lines.append(f"log-likelihood {fit.loglik:.3f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}")
    state = fit.stationarity
    figures = {
        "persistence": state.persistence,
        "half-life": state.half_life,
        "long-run volatility": state.long_run_volatility,
    }
    known = ", ".join(f"{name} {value:.4g}" for name, value in figures.items() if value is not None)
    return [*lines, "; ".join(part for part in (known, state.note) if part)]


def as_text(fit: Fit) -> str:
    rows = [_HEADINGS, *_rows(fit)]
    width = max(len(row[0]) for row in rows)
    table = [(row[0].ljust(width) + "".join(cell.rjust(13) for cell in row[1:])).rstrip() for row in rows]
    return "\n".join([*(textwrap.fill(line, 100) for line in _summary(fit)), "", *table])


def as_html(fit: Fit) -> str:
    def row(tag: str, cells: tuple[str, ...]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in _rows(fit))
    summary = "<br>".join(map(escape, _summary(fit)))
    return f"<p>{summary}</p><table><thead>{row('th', _HEADINGS)}</thead><tbody>{body}</tbody></table>"


def plot(fit: Fit) -> Any:
    from matplotlib import pyplot

    figure, (history, impact) = pyplot.subplots(
        1, 2, figsize=(11, 3.6), width_ratios=(2, 1), layout="constrained"
    )
    periods, band = np.arange(fit.nobs) if fit.dates is None else fit.dates, 2 * np.sqrt(fit.variance)
    history.plot(periods, fit.residuals, color="0.6", linewidth=0.4, label="residual")
    history.plot(periods, band, color="#0072B2", linewidth=0.9, label="±2σ")
    history.plot(periods, -band, color="#0072B2", linewidth=0.9)
    history.set_title(f"{fit.model}: conditional volatility")
    history.legend(frameon=False)
    curve = fit.news_impact()
    impact.plot(curve["shock"], curve["variance"], color="#0072B2")
    impact.set(title="News impact curve", xlabel="today's shock", ylabel="tomorrow's variance")
    pyplot.close(figure)  # or a notebook shows it twice
    return figure
