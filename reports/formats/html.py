"""Pages as HTML that works offline, from a folder."""

import base64
import re
from collections.abc import Mapping, Sequence
from functools import cache
from html import escape
from pathlib import Path

import jinja2
import numpy as np
import polars as pl
from pydantic_core import to_json

from reports.formats import fonts, plot
from reports.formats.exports import export_path
from reports.formats.pdf import equation_svg
from reports.model.chart import Chart
from reports.model.document import Equation, Page, ReportTable, TableCell, TableColumn

TEMPLATES = Path(__file__).parent / "templates"


def body(page: Page) -> str:
    """What does not depend on the run, and so can be kept from one report to the next."""
    return _environment().get_template("body.html.jinja").render(page=page, labels=page.labels())


def framed(content: str, title: str, edition: str, links: Mapping[str, str], stamp: str = "") -> bytes:
    """A whole file. `links` are the addresses in its top bar. A page of a run's report has its `stamp`."""
    has_cjk = bool(stamp and fonts.cjk_characters(content))
    template = _environment().get_template("frame.html.jinja")
    return template.render(
        content=content, title=title, edition=edition, links=links, has_cjk=has_cjk, stamp=stamp
    ).encode()


def static_files() -> dict[str, bytes]:
    names = ("report.css", "tables.js", "charts.js")
    return {f"static/{name}": (TEMPLATES / name).read_bytes() for name in names} | fonts.web_fonts()


def newer_script(stamp: str) -> dict[str, bytes]:
    """Every report loads that of the latest one, and so learns that it is old without being written again."""
    script = f'document.getElementById("newer").hidden = document.body.dataset.stamp >= "{stamp}";\n'
    return {"static/newer.js": script.encode()}


def _address(link: str) -> str:
    name, mark, section = link.partition("#")
    return name + ("" if name.endswith(".pdf") else ".html") + mark + section


def _linked(cell: TableCell) -> str:
    return (
        f'<a href="{escape(_address(cell.link))}">{escape(cell.text)}</a>' if cell.link else escape(cell.text)
    )


def _chart_data(chart: Chart) -> str:
    """Every point, for hover and zoom: whole numbers of the last decimal, and dates as steps in days."""

    def whole(values: np.ndarray) -> list[int | None]:
        scaled = np.rint(values * 10**chart.decimals)
        return pl.Series(scaled).cast(pl.Int64, strict=False).to_list()

    x = chart.positions
    data = {
        "x": np.diff(x, prepend=0).astype(int).tolist() if chart.is_dated else x.round(3).tolist(),
        "range": plot.x_range(chart),
        "isDated": chart.is_dated,
        "steps": plot.most_steps(chart),
        "xNames": list(chart.x_names),
        "xTitle": chart.x_title,
        "xUnit": chart.x_unit,
        "unit": chart.unit,
        "decimals": chart.decimals,
        "rules": list(chart.rules),
        "series": [
            {"name": s.name, "colour": s.colour, "mark": s.mark, "y": whole(s.y)} for s in chart.drawn
        ],
    }
    return to_json(data).decode().replace("<", r"\u003c")  # no text may end the script element


def _row(table: ReportTable, row: Sequence[TableCell], letters: Mapping[str, str]) -> str:
    """Written here, since a page has thousands of cells and a template takes five times as long over them."""
    return "".join([_cell(cell, column, letters) for cell, column in zip(row, table.columns, strict=True)])


def _cell(cell: TableCell, column: TableColumn, letters: Mapping[str, str]) -> str:
    attributes, content, kind = "", _linked(cell), column.kind + (" minor" if column.is_minor else "")
    if kind != "number" or cell.tone or cell.is_strong:
        attributes += f' class="{kind} {cell.tone}{" strong" if cell.is_strong else ""}"'
    if cell.value is not None:
        attributes += f' data-value="{cell.value:.9g}"'
    if cell.fill:
        attributes += f' style="background:{escape(cell.fill)}"'
    if cell.swatch:
        content = f'<i style="background:{escape(cell.swatch)}"></i>{content}'
    if cell.sparkline:
        content = plot.sparkline(cell.sparkline, 112, 44) + content
    if cell.footnote:
        attributes += f' title="{escape(cell.footnote)}"'
        content += f"<sup>{letters[cell.footnote]}</sup>"
    for line in cell.below:
        content += f"<small>{_linked(line)}</small>" if line.text else ""
    return f"<td{attributes}>{content}</td>"


@cache
def _equation_address(equation: Equation) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(equation_svg(equation)).decode()


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals |= {
        "plot": plot,
        "id": id,
        "kind": lambda block: type(block).__name__,
        "anchor": lambda title: re.sub(r"\W+", "-", title.lower()),
        "address": _address,
        "cells": _row,
        "chart_data": _chart_data,
        "equation_address": _equation_address,
        "export_path": export_path,
    }
    return environment
