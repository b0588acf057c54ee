"""Tables as CSV, unrounded, and as LaTeX, the way they are printed."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence

import polars as pl

from reports.model.document import Page, ReportTable, TableCell, TableColumn

_GREEK = {
    letter: rf"\ensuremath{{\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}}}"
    for letter in "αβγδζηθκλμνξρστφχω"
}
_MATH = {"−": "-", "×": r"\times", "<": "<", ">": ">", "|": "|", "≤": r"\le", "≥": r"\ge", "±": r"\pm"}
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "–": "--"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "\r": " ", "\u00a0": "~", "“": "``", "”": "''"}
    | {
        character: rf"\ensuremath{{{math}}}"
        for character, math in (_MATH | {"Δ": r"\Delta", "·": r"\cdot"}).items()
    }
    | _GREEK
)
_FORMULA_STARTS = tuple("=+-@\t\r")
_PLAIN = re.compile(r"[0-9A-Za-z .,()+-]*")
_SCRIPTS = re.compile("([⁻⁰¹²³⁴-⁹]+)|[₀-₉]+")


def export_path(page: Page, table: ReportTable) -> str:
    """Without the suffix."""
    return f"tables/{page.name}/{table.name}"


def export_files(page: Page) -> dict[str, bytes]:
    files = {}
    for table in page.tables():
        # Without the byte-order mark, Excel garbles the Greek letters.
        files[f"{export_path(page, table)}.csv"] = as_csv(table).encode("utf-8-sig")
        files[f"{export_path(page, table)}.tex"] = as_latex(table, page.title).encode()
    return files


def as_csv(table: ReportTable) -> str:
    """Percentages are in percent, as on the page. A last column holds the row's footnotes."""
    shown = _exported(table)
    header: list[str] = []
    for i in shown:
        column = table.columns[i]
        is_percent = any(row[i].text.endswith("%") and row[i].value is not None for row in table.rows)
        header.append(f"{column.title} (%)" if is_percent else column.title)
        header += [f"{column.title}: {name}" for name in column.below]
    has_notes = bool(table.footnotes())
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, [*header, "Notes"] if has_notes else header))
    for row in table.rows:
        notes = " ".join(dict.fromkeys(cell.footnote for cell in row if cell.footnote))
        fields = [field for i in shown for field in _fields(row[i], table.columns[i])]
        writer.writerow([*fields, _inert(notes)] if has_notes else fields)
    return text.getvalue()


def rows_as_csv(rows: pl.DataFrame) -> bytes:
    """Rows of a view, as they are in SQL."""
    text = io.StringIO()
    cells = (
        [_inert(value) if isinstance(value, str) else value for value in row] for row in rows.iter_rows()
    )
    csv.writer(text).writerows([rows.columns, *cells])
    return text.getvalue().encode("utf-8-sig")


def as_latex(table: ReportTable, subject: str) -> str:
    shown, letters = _exported(table), table.footnotes()
    alignments = {"number": "r", "name": "l", "tile": "c", "text": r"p{0.25\linewidth}"}

    def line(texts: Sequence[str]) -> str:
        return " & ".join(texts) + r" \\"

    def marked(cell: TableCell) -> str:
        text = rf"\textbf{{{_latex(cell.text)}}}" if cell.is_strong else _latex(cell.text)
        return text + (rf"\textsuperscript{{{letters[cell.footnote]}}}" if cell.footnote else "")

    body = []
    for row in ([row[i] for i in shown] for row in table.rows):
        body.append(line([marked(cell) for cell in row]))
        for depth in range(max(len(cell.below) for cell in row)):
            texts = [cell.below[depth].text if depth < len(cell.below) else "" for cell in row]
            body.append(line([rf"{{\footnotesize {_latex(text)}}}" if text else "" for text in texts]))
    notes = [rf"\textsuperscript{{{letter}}}{_latex(text)}" for text, letter in letters.items()]
    lines = [
        "% Needs the packages booktabs and adjustbox.",
        r"\begin{table}",
        r"\centering\small",
        rf"\caption{{{_latex(subject)}: {_latex(table.title)}}}",
        r"\begin{adjustbox}{max totalsize={\linewidth}{0.8\textheight}}",
        rf"\begin{{tabular}}{{{''.join(alignments[table.columns[i].kind] for i in shown)}}}",
        r"\toprule",
        line([_latex(table.columns[i].title) for i in shown]),
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{adjustbox}",
        rf"\par\smallskip\footnotesize {' '.join([_latex(table.caption), *notes])}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _exported(table: ReportTable) -> list[int]:
    """The positions of the columns that are not pictures."""
    pictures = {i for row in table.rows for i, cell in enumerate(row) if cell.sparkline}
    return [i for i in range(len(table.columns)) if i not in pictures]


def _fields(cell: TableCell, column: TableColumn) -> list[str | float]:
    fields = [_field(cell, column)]
    for depth in range(len(column.below)):
        fields.append(_field(cell.below[depth], column) if depth < len(cell.below) else "")
    return fields


def _field(line: TableCell, column: TableColumn) -> str | float:
    return (
        line.value
        if line.value is not None and column.kind != "name"
        else _inert(line.text.removeprefix("–"))
    )


def _inert(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def _latex(text: str) -> str:
    if _PLAIN.fullmatch(text):
        return text
    return _SCRIPTS.sub(_script, text.translate(_LATEX))


def _script(match: re.Match[str]) -> str:
    digits = unicodedata.normalize("NFKC", match[0]).replace("−", "-")
    return rf"\ensuremath{{{'^' if match[1] else '_'}{{{digits}}}}}"
