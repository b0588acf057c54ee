"""Pages as HTML that works offline, from a folder."""

import base64
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from reports.formats import fonts, plot
from reports.formats.exports import export_path
from reports.formats.pdf import equation_svg
from reports.model.chart import Chart
from reports.model.document import Equation, Page

TEMPLATES = Path(__file__).parent / "templates"


def body(page: Page) -> str:
    """What does not depend on the run, and so can be kept from one report to the next."""
    return _environment().get_template("body.html.jinja").render(page=page, labels=page.labels())


def framed(
    content: str, title: str, edition: str, links: Mapping[str, str], has_cjk_font: bool = True
) -> bytes:
    """A whole file. `links` are the addresses in its top bar."""
    has_cjk = has_cjk_font and bool(fonts.cjk_characters(content))
    template = _environment().get_template("frame.html.jinja")
    return template.render(
        content=content, title=title, edition=edition, links=links, has_cjk=has_cjk
    ).encode()


def static_files() -> dict[str, bytes]:
    names = ("report.css", "tables.js", "charts.js")
    return {f"static/{name}": (TEMPLATES / name).read_bytes() for name in names} | fonts.web_fonts()


def _chart_data(chart: Chart) -> dict[str, Any]:
    """Every point, for hover and zoom: whole numbers of the last decimal, and dates as steps in days."""

    def whole(values: np.ndarray) -> list[int | None]:
        scaled = np.rint(values * 10**chart.decimals).tolist()
        return [int(value) if abs(value) < np.inf else None for value in scaled]

    x = chart.positions
    return {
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
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.globals |= {
        "plot": plot,
        "id": id,
        "kind": lambda block: type(block).__name__,
        "anchor": lambda title: re.sub(r"\W+", "-", title.lower()),
        "chart_data": _chart_data,
        "equation_address": _equation_address,
        "export_path": export_path,
    }
    return environment
