"""Tables as CSV, unrounded, and as LaTeX, the way they are printed."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence

import polars as pl

from reports.model import words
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
    """Without the suffix. The file itself bears the name, since a browser renames no download from a folder."""
    symbol = re.sub(r"\W+", "-", page.symbol)[:40].strip("-")
    name = "-".join(str(part) for part in (symbol, page.day, table.name) if part)
    return f"tables/{page.name}/{name}"


def export_files(page: Page) -> dict[str, bytes]:
    """Each table is also under its bare name, which gives scripts the same address every night."""
    files: dict[str, bytes] = {}
    for table in page.tables():
        # Without the byte-order mark, Excel garbles the Greek letters.
        sheet, latex = as_csv(table, page).encode("utf-8-sig"), as_latex(table, page).encode()
        for path in (export_path(page, table), f"tables/{page.name}/{table.name}"):
            files |= {f"{path}.csv": sheet, f"{path}.tex": latex}
    return files


def as_csv(table: ReportTable, page: Page) -> str:
    """Percentages are in percent, as on the page. The last columns hold the footnotes, the symbol and the date."""
    about = {title: str(value) for title, value in (("Symbol", page.symbol), ("Data to", page.day)) if value}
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
    writer.writerow(map(_inert, [*header, *(["Notes"] if has_notes else []), *about]))
    for row in table.rows:
        notes = " ".join(dict.fromkeys(cell.footnote for cell in row if cell.footnote))
        fields = [field for i in shown for field in _fields(row[i], table.columns[i])]
        writer.writerow([*fields, *map(_inert, [*([notes] if has_notes else []), *about.values()])])
    return text.getvalue()


def rows_as_csv(rows: pl.DataFrame) -> bytes:
    """Rows of a view, as they are in SQL."""
    text = io.StringIO()
    cells = (
        [_inert(value) if isinstance(value, str) else value for value in row] for row in rows.iter_rows()
    )
    csv.writer(text).writerows([rows.columns, *cells])
    return text.getvalue().encode("utf-8-sig")


def as_latex(table: ReportTable, page: Page) -> str:
    subject = f"{page.title}, data to {words.day(page.day)}" if page.day else page.title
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
        "% Needs the packages booktabs and graphicx.",
        r"\begin{table}",
        r"\centering\small",
        rf"\caption{{{_latex(subject)}: {_latex(table.title)}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        r"\resizebox*{!}{\ifdim\totalheight>0.7\textheight 0.7\textheight\else\totalheight\fi}{%",
        rf"\begin{{tabular}}{{{''.join(alignments[table.columns[i].kind] for i in shown)}}}",
        r"\toprule",
        line([_latex(table.columns[i].title) for i in shown]),
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}}}",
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
