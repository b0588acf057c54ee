"""The formats, on pages made up for each case."""

import csv
import io
import re
import shutil
import subprocess
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
import typst
from hypothesis import given
from hypothesis import strategies as st
from pypdf import PdfReader

from reports.formats import exports, fonts, html, pdf, plot
from reports.model import cells, words
from reports.model.chart import Chart, Series
from reports.model.document import Figure, Page, Paragraph, ReportTable, Section, TableCell, TableColumn
from reports.model.names import colour
from volengine.model.variance import CELLS

MARKUP = '#panic("x") *a* $b$ <i>@c \\ {{ 7 }}</script>'


def page_of(*blocks, title="Title"):
    return Page("page", title, "", [Section("Section", blocks)])


def table_of(*rows, kind="name"):
    return ReportTable(
        "table", "Table", [TableColumn(f"Column {i}", kind) for i in range(len(rows[0]))], rows
    )


def pdf_text(page):
    return PdfReader(io.BytesIO(pdf.chapter(page)[0])).pages[0].extract_text()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (words.significant(1.8349e-6), "1.83×10⁻⁶"),
        (words.significant(-0.0061549), "−0.00615"),
        (words.significant(0.99996), "1.00"),
        (words.fixed(-0.004, signed=True), "0.00"),
        (words.fixed(3e15), "3.00×10¹⁵"),
        (words.percent(0.0123, signed=True), "+1.2%"),
        (words.probability(1e-30), "<0.001"),
    ],
)
def test_figures_are_written_for_people(text, expected):
    assert text == expected


@pytest.mark.parametrize("value", [None, float("nan"), float("inf")])
def test_a_missing_figure_says_why_in_every_format(value):
    table = table_of([cells.percent(value, why="the source was silent")], kind="number")
    page = page_of(table)
    for text in (html.body(page), pdf_text(page), exports.as_csv(table, page), exports.as_latex(table, page)):
        assert "The source was silent." in text and not re.search(r"\b(nan|inf|None)\b", text)


def test_markup_in_any_text_stays_text():
    chart = Chart(MARKUP, np.arange(3), [Series(MARKUP, np.arange(3.0), "#000000")] * 2)
    page = page_of(Paragraph(MARKUP), table_of([TableCell(MARKUP)]), Figure("Figure", [chart]), title="Title")
    assert pdf_text(page).count(MARKUP) == 5
    body = html.body(page)
    assert "<i>@c" not in body and body.count("</script>") == 1


def test_cjk_names_need_no_system_font(monkeypatch):
    without = typst.Fonts(include_system_fonts=False, font_paths=fonts.FOLDERS)
    monkeypatch.setattr(pdf, "typst_fonts", lambda: without)
    content, _ = pdf.chapter(page_of(Paragraph("코스피 沪深"), title="日経平均"))
    assert b"NotoSansCJK" in content and "日経平均" in PdfReader(io.BytesIO(content)).pages[0].extract_text()


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext, from poppler")
@pytest.mark.parametrize(
    "table",
    [
        table_of(*[[cells.significant(-1.234e-15)] * 16] * 150, kind="number"),
        table_of([TableCell("W" * 200), TableCell("日経" * 40), TableCell("/a/long/path" * 30)]),
        table_of(*[[cells.missing(f"reason {i}, " * 40)] for i in range(40)], kind="number"),
    ],
    ids=["wide and long", "unbroken words", "many footnotes"],
)
def test_no_table_is_clipped_or_overlaps(table):
    content, _ = pdf.chapter(page_of(table))
    layout = subprocess.run(
        ["pdftotext", "-bbox", "-", "-"], input=content, capture_output=True, check=True
    ).stdout.decode()
    found = re.findall(r'xMin="(\S+)" yMin="\S+" xMax="(\S+)" yMax="(\S+)">([^<]*)', layout)
    left, right, bottom = np.array([word[:3] for word in found], dtype=float).T
    assert left.min() > 39 and right.max() < 557 and bottom.max() < 804
    if table.rows[0][0].value:  # figures that ran into each other would be read as one word
        assert sum(word[3].startswith("−1.23×10") for word in found) == 16 * 150


def test_csv_text_cannot_run_as_a_formula():
    table = table_of([TableCell("=1+1"), TableCell('@x, "y"'), cells.percent(-0.25)], kind="number")
    page = replace(page_of(table), symbol="=../A\\B", day=date(2024, 3, 1))
    assert list(csv.reader(io.StringIO(exports.as_csv(table, page)))) == [
        ["Column 0", "Column 1", "Column 2 (%)", "Symbol", "Data to"],
        ["'=1+1", '\'@x, "y"', "-25.0", "'=../A\\B", "2024-03-01"],
    ]
    assert exports.export_path(page, table) == "tables/page/A-B-2024-03-01-table"


def test_latex_is_escaped_and_has_no_greek_or_small_digits_left():
    table = table_of([TableCell("S&P <500> #1_$"), TableCell("\\input{x} α₂ 5%"), cells.significant(-2e-10)])
    text = exports.as_latex(table, page_of(title="λ"))
    assert text.isascii()
    assert r"S\&P \ensuremath{<}500\ensuremath{>} \#1\_\$ & \textbackslash{}input\{x\}" in text
    assert r"\ensuremath{\alpha}\ensuremath{_{2}} 5\%" in text and r"10\ensuremath{^{-10}}" in text


@pytest.mark.parametrize("seed", range(5))
def test_thinning_keeps_every_columns_peak_and_trough(seed):
    x, y = np.linspace(0, 400, 25_000, endpoint=False), np.random.default_rng(seed).standard_t(2, 25_000)
    kept = plot.thinned(x, y)
    assert len(kept) <= 802
    for column in range(400):
        every, left = y[x.astype(int) == column], y[kept][x[kept].astype(int) == column]
        assert (left.min(), left.max()) == (every.min(), every.max())


@given(st.lists(st.floats(-(2**40), 2**40, width=32) | st.just(float("nan")), min_size=1, max_size=30))
def test_any_series_is_drawn_inside_its_frame(values):
    y = np.array([*values, values[0] if values[0] == values[0] else 0.0])
    drawn = plot.plot(Chart("", np.arange(len(y)), [Series("", y, "#000000")]), 100, 50)
    points = np.array(re.findall(r"(-?[\d.]+),(-?[\d.]+)", drawn.marks), dtype=float)
    assert len(points) and (points >= 0).all() and (points <= (100, 50)).all() and drawn.y_ticks


def test_each_cell_has_a_colour_of_its_own_which_its_alias_shares():
    assert len({colour(cell) for cell in CELLS}) == 20
    assert colour("garch") == colour("square-sym") and re.fullmatch(
        "#[0-9A-F]{6}", colour("not yet invented")
    )


def test_a_sheet_of_the_brief_is_shrunk_to_one_page_and_loses_nothing():
    page = page_of(*(Paragraph(f"Line {number}.") for number in range(70)))
    sheet = replace(page, least_scale=0)
    assert (pdf.chapter(page)[1].pages, pdf.chapter(sheet)[1].pages) == (2, 1)
    assert "Line 69." in pdf_text(sheet)


@pytest.mark.parametrize(("lines", "sheets"), [(55, 1), (70, 2)])
def test_a_page_is_shrunk_only_as_far_as_it_allows(lines, sheets):
    page = page_of(*(Paragraph(f"Line {number}.") for number in range(lines)))
    assert (pdf.chapter(page)[1].pages, pdf.chapter(replace(page, least_scale=0.8))[1].pages) == (2, sheets)


def test_a_spike_does_not_flatten_a_sparkline():
    path = re.search(r'd="M([^"]*)', plot.sparkline([0.1, 0.2, 0.4, 1.6], 30, 42))[1]
    assert list(map(float, path.split(",")[1::2])) == [41, 31, 21, 1]


def test_a_bound_page_is_its_chapters_own_whatever_the_titles_say(tmp_path):
    syntax = "/Pages 1 0 R\nstream\nendobj 7 0 obj trailer startxref"
    pages = [page_of(*[Paragraph(f"Line {i}") for i in range(70)], title=syntax), page_of(title="日経平均")]
    chapters, sheets = [], []
    for number, page in enumerate(pages):
        content, outline = pdf.chapter(page)
        (path := tmp_path / f"{number}.pdf").write_bytes(content)
        chapters.append((path, outline))
        sheets += PdfReader(path).pages
    content = pdf.bind(chapters, syntax, "", "Edition")
    book = PdfReader(io.BytesIO(content), strict=True)
    assert all(content.startswith(b"%d 0 obj" % number, at) for number, at in book.xref[0].items())
    assert book.metadata.title == f"{syntax}, Edition" and book.trailer["/Size"] == len(book.xref[0]) + 1
    assert len(sheets) == 3
    for number, (bound, sheet) in enumerate(zip(book.pages[1:], sheets, strict=True), start=2):
        assert sheet.extract_text() in (text := bound.extract_text()) and f"{number} / 4" in text
