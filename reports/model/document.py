"""The report model. All of its text is plain, and each format escapes it in its own way."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from string import ascii_lowercase
from typing import Literal

from reports.model.chart import Chart

Tone = Literal["", "good", "warning", "bad", "muted"]


@dataclass(slots=True)  # a page has thousands, and a frozen one is slow to make
class TableCell:
    """`value` is the figure behind `text`, in the column's unit and unrounded, for sorting and for CSV."""

    text: str = ""
    value: float | None = None
    below: Sequence["TableCell"] = ()  # smaller lines, such as a standard error
    footnote: str = ""  # why the figure is missing, or what qualifies it
    tone: Tone = ""
    is_strong: bool = False
    fill: str = ""
    swatch: str = ""
    sparkline: Sequence[float] = ()
    link: str = ""  # the name of a page, perhaps with #section, or the path of a PDF


@dataclass(frozen=True)
class TableColumn:
    """`name` cells never wrap and `text` cells do. `below` names the smaller lines of the cells."""

    title: str
    kind: Literal["number", "name", "text", "tile"] = "number"
    below: Sequence[str] = ()
    is_minor: bool = False  # a phone leaves it out, so its figures must be on another page too


@dataclass(frozen=True)
class ReportTable:
    name: str  # unique on its page; it names the CSV and LaTeX files
    title: str
    columns: Sequence[TableColumn]
    rows: Sequence[Sequence[TableCell]]
    caption: str = ""
    style: Literal["plain", "grid", "heat"] = "plain"
    colour_key: str = ""  # explains colours and pictures, so only the formats that have them show it
    is_matrix: bool = False  # its columns are its rows, and each half has its own figure for a pair

    @property
    def coloured_caption(self) -> str:
        return f"{self.caption} {self.colour_key}".strip()

    def footnotes(self) -> dict[str, str]:
        """The letter of each distinct footnote."""
        texts = dict.fromkeys(cell.footnote for row in self.rows for cell in row if cell.footnote)
        return {text: ascii_lowercase[i % 26] * (1 + i // 26) for i, text in enumerate(texts)}


@dataclass(frozen=True)
class Figure:
    """Charts side by side, or on a screen one above the other if `is_stacked`."""

    title: str
    charts: Sequence[Chart]
    caption: str = ""
    is_stacked: bool = False


@dataclass(frozen=True)
class Bar:
    """`text` is `value` in writing, and `mark` a second value on the same scale."""

    label: str
    link: str
    value: float
    mark: float | None
    text: str


@dataclass(frozen=True)
class Bars:
    """A chart of level bars from zero, one under the other, so that any number of them can bear their names."""

    title: str
    bars: Sequence[Bar]
    caption: str = ""

    @property
    def longest(self) -> float:
        return max(max(bar.value, bar.mark or 0) for bar in self.bars)


@dataclass(frozen=True)
class Paragraph:
    text: str
    tone: Tone = ""
    is_lead: bool = False  # it stays on one page with what follows


@dataclass(frozen=True)
class Point:
    label: str
    text: str
    tone: Tone = ""
    link: str = ""


@dataclass(frozen=True)
class Points:
    """Labelled sentences."""

    points: Sequence[Point]


@dataclass(frozen=True)
class KeyFigures:
    figures: Sequence[tuple[str, TableCell]]


@dataclass(frozen=True)
class Equation:
    """`math` is Typst's notation, and so must never hold a user's text. `spoken` is for screen readers."""

    label: str
    math: str
    spoken: str


@dataclass(frozen=True)
class Appendix:
    """Tables that the HTML folds away and that are too many to print."""

    title: str
    tables: Sequence[ReportTable]


Block = ReportTable | Figure | Bars | Paragraph | Points | KeyFigures | Equation | Appendix


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    """A file of the HTML report and a chapter of the PDF."""

    name: str
    title: str
    subtitle: str
    sections: Sequence[Section]
    notices: Sequence[Paragraph] = ()
    least_scale: float = 1  # in print it is shrunk as far as this, if it then fits one sheet
    # Whose figures it shows, and the last day of their data. A download bears both.
    symbol: str = ""
    day: date | None = None

    def blocks(self) -> Iterator[Block]:
        return (block for section in self.sections for block in section.blocks)

    def tables(self) -> Iterator[ReportTable]:
        for block in self.blocks():
            if isinstance(block, ReportTable):
                yield block
            elif isinstance(block, Appendix):
                yield from block.tables

    def labels(self) -> dict[int, str]:
        """Such as Table 3 or Figure 2, by the block's `id`, so that both formats count alike."""
        labels: dict[int, str] = {}
        for kind, word in ((ReportTable, "Table"), (Figure | Bars, "Figure")):
            numbered = (block for block in self.blocks() if isinstance(block, kind))
            labels |= {id(block): f"{word} {n}" for n, block in enumerate(numbered, start=1)}
        return labels
