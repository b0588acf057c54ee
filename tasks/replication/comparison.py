"""What a replication prints: remarks, tables of the paper's figures beside ours, and the paper's claims."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from volengine import Fit


@dataclass(frozen=True)
class Pair:
    paper: float | None
    ours: float | None
    digits: int = 3


Row = Sequence[str | Pair]


@dataclass(frozen=True)
class PaperTable:
    """The first cell of each row is its label. A `Pair` takes two lines, the paper's above ours."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Row]


@dataclass(frozen=True)
class Claim:
    """A conclusion of the paper, and whether our figures bear it out."""

    text: str
    holds: bool
    evidence: str


Part = str | PaperTable | Claim


def pairs(paper: Iterable[float | None], ours: Iterable[float | None], digits: int = 3) -> list[Pair]:
    return [Pair(*figures, digits) for figures in zip(paper, ours, strict=True)]


def failures(fits: Iterable[Fit]) -> list[str]:
    return [f"The {fit.model} fit failed: {fit.message}" for fit in fits if fit.status == "failed"]


def number(value: float | None, digits: int = 3) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.{digits}f}"


def probability(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.0005 else number(value)


def as_text(part: Part) -> str:
    if isinstance(part, PaperTable):
        return "\n".join(["", part.title, *_aligned(_lines(part)), ""])
    if isinstance(part, Claim):
        verdict = "HOLDS    " if part.holds else "DIFFERS  "
        text = f"{part.text} Here: {part.evidence}."
        return textwrap.fill(text, 100, initial_indent=verdict, subsequent_indent=" " * len(verdict))
    return textwrap.fill(part, 100, break_on_hyphens=False, break_long_words=False)


def _lines(table: PaperTable) -> list[list[str]]:
    lines = [["", "", *table.headings]]
    for label, *cells in table.rows:
        paired = [cell for cell in cells if isinstance(cell, Pair)]
        if not paired:
            lines.append([str(label), "", *map(str, cells)])
            continue
        lines.append([str(label), "paper", *(number(cell.paper, cell.digits) for cell in paired)])
        lines.append(["", "ours", *(number(cell.ours, cell.digits) for cell in paired)])
    return lines


def _aligned(lines: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return [
        "  ".join(["", line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]) for line in lines
    ]
