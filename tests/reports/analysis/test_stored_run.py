"""What the report concludes from a stored run."""

import io
import re
import shutil
import subprocess
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import polars as pl
import pytest
from pypdf import PdfReader

import reports
from data_lake.runs.log import put_run_rows
from data_lake.runs.reader import load_run
from data_lake.storage.store import Store
from data_lake.tables.record import OUTLOOK_BACKTESTS
from data_lake.tables.runs import RUN_ASSETS
from reports.analysis import briefing
from reports.analysis.asset import AssetResults
from reports.analysis.asymmetry_finding import asymmetry_texts
from reports.analysis.attention import Concern
from reports.analysis.headline import headline
from reports.analysis.quality import quality
from reports.formats import exports, pdf, table_layout
from reports.model.document import Page, Section
from reports.pages.asset import asset_page
from reports.pages.models import models_page
from reports.pages.overview import overview_page
from reports.sections.fitted.comparison import models_table
from reports.sections.fitted.estimates import estimate_tables
from reports.sections.fitted.feedback import feedback
from reports.sections.fitted.news import news_impact
from tests.reports.support import AWKWARD

ASSET = "SIMULATED"


@pytest.fixture
def run(tmp_path):
    return load_run(shutil.copytree(Path(__file__).parents[1] / "golden/store", tmp_path / "home"))


def test_a_run_without_an_outlook_says_so_and_offers_no_other_risk_figure(run):
    asset = AssetResults(run, ASSET)
    found = headline(asset)
    page = asset_page(asset, found, quality(run, ASSET, []))
    assert asset.forecasts and found.outlook is None
    assert found.no_outlook in [notice.text for notice in page.notices] and found.no_outlook
    assert "Outlook" not in [section.title for section in page.sections]
    assert "risk" not in [table.name for table in page.tables()]
    (table,) = overview_page(run, reports.briefing(run.home)).tables()
    assert [cell.value for cell in table.rows[0]] == [None] * len(table.columns)


def test_the_sentence_on_asymmetry_quotes_the_table_of_news_impact(run):
    asset = AssetResults(run, ASSET)
    asset.featured = [asset.main.find("square-sym")]  # the row must be there whichever models the charts show
    asset.main.family.tests["free-sym", "free-both"]["robust_p_value"] = 0.001
    sentence, (_, table) = asymmetry_texts(asset)[0], news_impact(asset)
    model = re.search(r"curve of (\S+),", sentence)[1]
    (row,) = (row for row in table.rows if row[0].text.split(" ")[0] == model)
    shown = {column.title: cell.text for column, cell in zip(table.columns, row, strict=True)}
    assert re.findall(r"[\d.]+%", sentence) == [shown["−2σ"], shown["+2σ"], shown["0"]]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, from texlive-latex-recommended")
def test_every_latex_table_compiles_fits_its_page_and_names_no_colour(run, tmp_path):
    record = load_run(shutil.copytree(Path(__file__).parents[1] / "golden/record", tmp_path / "record"))
    tables = []
    for each in (run, record):
        asset, found = AssetResults(each, *each.symbols), reports.briefing(each.home)
        own = asset_page(asset, found.headlines[asset.symbol], found.qualities[asset.symbol])
        for page in (replace(own, title=AWKWARD), overview_page(each, found), models_page(found.headlines)):
            tables += [exports.as_latex(table, page) for table in page.tables()]
    body = "\\clearpage\n".join(tables)
    assert re.findall(r"(?i)\b(?:red marks|amber|orange|blue|shaded|darker|drawn on)\b", body) == []
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "all.tex").write_text(rf"{preamble}{body}\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert "Float too large" not in done.stdout and "in alignment" not in done.stdout
    pages = PdfReader(tmp_path / "all.pdf").pages
    assert len(pages) == len(tables) > 40 and "S&P" in pages[0].extract_text()


def test_rows_of_a_given_height_stand_where_typst_would_put_them(run, monkeypatch):
    def places():
        found = []
        for sheet in PdfReader(io.BytesIO(pdf.chapter(page)[0])).pages:
            sheet.extract_text(
                visitor_text=lambda text, matrix, *_: found.append((text, round(matrix[5], 1)))
            )
        return found

    asset = AssetResults(run, ASSET)
    page = Page("", "", "", [Section("", [models_table(asset, asset.main), *estimate_tables(asset.main)])])
    assert any(table_layout.lay_out(page.sections[0].blocks[1], pdf.TEXT_WIDTH).heights)
    given = places()
    monkeypatch.setattr(table_layout, "_height", lambda *_: None)
    assert places() == given


def test_figures_that_mean_nothing_are_left_out(run):
    asset = AssetResults(run, ASSET)
    asset.main.fits[asset.model] |= {"half_life": 1e6, "long_run_volatility": 3.0}
    table = models_table(asset, asset.main)
    assert [cell.text for cell in table.rows[0][-3:-1]] == ["–", "–"]
    assert any(row[-3].value and row[-2].value for row in table.rows)

    for model, discount in zip(asset.feedback_models, (4.14, 0.3), strict=False):
        asset._paths[model,] = asset.path(model).with_columns(discount=pl.lit(discount))
        *_, table = feedback(asset)
        shown = table.rows[asset.feedback_models.index(model)][1].text
        assert shown == ("–" if discount > 1 else "30.0")


@pytest.mark.parametrize(("frequency", "days"), [("daily", 7), ("weekly", 21), ("monthly", 95)])
def test_a_run_that_stored_no_verdict_is_stale_after_the_days_that_the_manual_gives(run, frequency, days):
    def is_stale(age):
        with Store(run.home).transaction() as transaction:
            (row,) = transaction.read(RUN_ASSETS).to_dicts()
            row |= {"last_date": run.record["as_of"] - timedelta(age), "frequency": frequency}
            put_run_rows(transaction, RUN_ASSETS, run.run_id, [row])
        return "stale data" in load_run(run.home).table("attention")["kind"]

    assert (is_stale(days), is_stale(days + 1)) == (False, True)


def test_the_most_pressing_concern_comes_first(run):
    found = [Concern(ASSET, kind, "") for kind in ("volatility jump", "flipped test", "VaR breach")]
    attention = briefing.joined(run, {ASSET: briefing.AssetBriefing(None, None, found)}).attention
    assert [concern.kind for concern in attention] == ["VaR breach", "volatility jump", "flipped test"]


@pytest.mark.parametrize("light", ["green", "yellow", "red"])
def test_a_light_that_is_not_green_and_a_failed_backtest_need_attention(tmp_path, light):
    home = shutil.copytree(Path(__file__).parents[1] / "golden/record", tmp_path / "home")
    with Store(home).transaction() as transaction:
        day, ten_days = transaction.view(OUTLOOK_BACKTESTS).to_dicts()
        day |= {"traffic_light": light, "recent_breaches": 7, "recent_nobs": 250, "verdict": "passed"}
        ten_days |= {"verdict": "failed", "reason": "Too many."}
        put_run_rows(transaction, OUTLOOK_BACKTESTS, day["run_id"], [day, ten_days])
    said = {concern.kind: concern.text for concern in reports.briefing(home).attention}
    assert said["failed backtest"] == "The 10-day backtest failed. Too many."
    text = f"The traffic light is {light}: 7 breaches of the 1% VaR in the last 250 days."
    assert said.get(f"{light} light") == (None if light == "green" else text)
