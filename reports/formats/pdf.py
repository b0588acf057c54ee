"""Pages as PDF, typeset by Typst. The templates get the report as JSON, so no text is ever read as markup.

Each page of the report becomes a chapter of its own, which can be kept from one night to the next. `bind`
puts the chapters together and adds the contents, running heads and page numbers.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import singledispatch
from pathlib import Path
from typing import Any

import typst

from reports.formats import plot
from reports.formats.fonts import typst_fonts
from reports.formats.table_layout import breakable, lay_out
from reports.formats.underlay import underlay
from reports.model.chart import Chart
from reports.model.document import Appendix, Bars, Equation, Figure, KeyFigures, Page, ReportTable, TableCell

_TEMPLATES = Path(__file__).parent / "templates"
TEXT_WIDTH = 515  # points, as in the templates
_VERBATIM = {"marks", "key", "sparkline", "math", "bookmark"}
_AXIS_WIDTH, _GUTTER = 30, 12
_MOST_ACROSS = 3
_UNITS_PER_POINT = 1.5  # marks are sized in the pixels of a screen


@dataclass(frozen=True)
class Outline:
    """A chapter's number of pages, and its sections with the pages on which they start."""

    title: str
    pages: int
    sections: list[tuple[str, int]]


def chapter(page: Page) -> tuple[bytes, Outline]:
    labels = page.labels()
    sections = [
        {
            "title": section.title,
            "blocks": [
                {"kind": type(block).__name__, "label": labels.get(id(block)), **_data(block)}
                for block in section.blocks
            ],
        }
        for section in page.sections
    ]
    notices = [asdict(notice) for notice in page.notices]
    about = {"title": page.title, "subtitle": page.subtitle, "least_scale": page.least_scale}
    compiler = _compiler("chapter", about | {"notices": notices, "sections": sections})
    content = _pdf(compiler)
    found = json.loads(compiler.query("<outline>", field="value", one=True))
    titles = [section.title for section in page.sections]
    return content, Outline(page.title, found["pages"], list(zip(titles, found["starts"], strict=True)))


def bind(
    chapters: Sequence[tuple[Path, Outline]],
    title: str,
    subtitle: str,
    edition: str,
    has_contents: bool = True,
) -> bytes:
    listed = [{"bookmark": outline.title, **asdict(outline)} for _, outline in chapters]
    about = {"title": title, "subtitle": subtitle, "edition": edition, "has_contents": has_contents}
    book = _pdf(_compiler("book", about | {"chapters": listed}))
    pages = sum(outline.pages for _, outline in chapters)
    return underlay(book, (path.read_bytes() for path, _ in chapters), pages)


def forget_layouts() -> None:
    """Typst keeps all that it laid out for its last ten documents: 40 MB an asset, which also slows it down."""
    blank = _compiler("blank", {})
    for _ in range(11):
        blank.compile(format="svg")


def equation_svg(equation: Equation) -> bytes:
    content = _compiler("equation", {"math": equation.math}).compile(format="svg")
    assert isinstance(content, bytes)
    return content


def _compiler(template: str, data: Any) -> typst.Compiler:
    inputs = {"data": json.dumps(_with_breaks(data), allow_nan=False)}
    return typst.Compiler(
        _TEMPLATES / f"{template}.typ", _TEMPLATES, font_paths=typst_fonts(), sys_inputs=inputs
    )


def _with_breaks(data: Any) -> Any:
    if isinstance(data, str):
        return breakable(data)
    if isinstance(data, dict):
        return {name: value if name in _VERBATIM else _with_breaks(value) for name, value in data.items()}
    return list(map(_with_breaks, data)) if isinstance(data, (list, tuple)) else data


def _pdf(compiler: typst.Compiler) -> bytes:
    content = compiler.compile(format="pdf", pdf_tags=False)
    assert isinstance(content, bytes)
    return content


@singledispatch
def _data(block: Any) -> dict[str, Any]:
    return asdict(block)


@_data.register
def _appendix(block: Appendix) -> dict[str, Any]:
    return {"title": block.title}


@_data.register
def _bars(block: Bars) -> dict[str, Any]:
    bars = [
        {"label": bar.label, "text": bar.text, "marks": plot.bar(bar, block.longest)} for bar in block.bars
    ]
    return {"title": block.title, "caption": block.caption, "bars": bars}


@_data.register
def _key_figures(block: KeyFigures) -> dict[str, Any]:
    return {"figures": [(label, _cell(cell, {})) for label, cell in block.figures]}


@_data.register
def _table(table: ReportTable) -> dict[str, Any]:
    letters = table.footnotes()
    return {
        "title": table.title,
        "caption": table.coloured_caption,
        "style": table.style,
        "columns": [{"title": column.title, "kind": column.kind} for column in table.columns],
        "rows": [[_cell(cell, letters) for cell in row] for row in table.rows],
        "footnotes": list(letters.items()),
        **vars(lay_out(table, TEXT_WIDTH)),
    }


def _cell(cell: TableCell, letters: dict[str, str]) -> str | dict[str, Any]:
    """Most cells are bare text, which Typst sets fastest."""
    extras = {
        "below": "\n".join(line.text for line in cell.below if line.text),
        "mark": letters.get(cell.footnote),
        "tone": cell.tone,
        "strong": cell.is_strong,
        "fill": cell.fill,
        "swatch": cell.swatch,
        "sparkline": cell.sparkline and plot.sparkline(cell.sparkline, 90, 36),
    }
    used = {name: value for name, value in extras.items() if value}
    return {"text": cell.text, **used} if used else cell.text


@_data.register
def _figure(figure: Figure) -> dict[str, Any]:
    count = len(figure.charts)
    across = 2 if count == 4 else min(count, _MOST_ACROSS)
    width = (TEXT_WIDTH - _GUTTER * (across - 1)) / across - _AXIS_WIDTH
    charts = [_chart(chart, width) for chart in figure.charts]
    return {"title": figure.title, "caption": figure.caption, "across": across, "charts": charts}


def _chart(chart: Chart, width: float) -> dict[str, Any]:
    height = 58 if chart.is_low else 88
    size = width * _UNITS_PER_POINT, height * _UNITS_PER_POINT
    drawn = plot.plot(chart, *size)
    return vars(drawn) | {
        "marks": plot.as_svg(drawn.marks, *size),
        "title": chart.title,
        "x_title": chart.x_title,
        "width": width,
        "height": height,
        "legend": [{"key": plot.key(series), "name": series.name} for series in chart.drawn],
    }
