"""The rendered report: in Chromium, as PDF, and as a folder that is replaced each night.

One file, so that the runs behind it are made only once however the tests are spread over processes.
"""

import csv
import json
import re
import shutil
import subprocess
import sys
import time
from datetime import date
from functools import partial
from pathlib import Path

import loky
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pypdf import PdfReader

import data_lake
import reports
from data_lake.errors import UserError
from data_lake.runs.reader import Run, load_run
from data_lake.tables.market import VALIDATIONS
from data_lake.tables.results import NEWS_IMPACT, VOLATILITY
from reports.formats import pdf
from reports.pages.asset import page_name
from tasks.run.model_changes import model_changes
from tests.reports.support import (
    AWKWARD,
    CRASH,
    JAPANESE,
    UNREADABLE,
    pdf_pages,
    run_pipeline,
    simulated_returns,
    sql,
    table_rows,
    write_prices,
)

ASSET_PAGE = f"{page_name(AWKWARD)}.html"
PAGES = [
    "index.html",
    ASSET_PAGE,
    f"{page_name(JAPANESE)}.html",
    "models.html",
    "methods.html",
    "../index.html",
]


@pytest.fixture
def visit(open_page, nights):
    return lambda name: open_page(nights.latest / name)


def shows(text, value):
    """Whether the text is the value, rounded to the digits that it has."""
    if text.startswith("<"):
        return value < float(text[1:])
    plain = text.translate(str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789", ",()%+")).rstrip("abcdefgh")
    digits, _, exponent = plain.partition("×10")
    unit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return abs(float(digits) * 10.0 ** int(exponent or 0) - value) <= 0.5001 * unit


def asset_rows(nights, query):
    return sql(nights.home, query, symbol=AWKWARD).rows()


# In the browser.


@pytest.mark.parametrize("name", PAGES)
def test_a_page_is_clean_fits_a_phone_and_links_only_to_files_that_exist(visit, name):
    page = visit(name)
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert UNREADABLE.findall(page.inner_text("body")) == []
    addresses = page.locator("a").evaluate_all("links => links.map(link => decodeURI(link.pathname))")
    assert addresses and all(Path(address).is_file() for address in addresses)
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_an_old_report_leads_to_the_newer_one(visit, nights):
    page = visit(f"../{nights.first}/{ASSET_PAGE}")
    page.get_by_role("link", name="Open the latest").click()
    page.wait_for_url("**/latest/index.html")
    assert nights.second in page.inner_text(".subtitle") and page.locator("#newer").is_hidden()


def test_printed_tables_stay_within_the_paper(visit):
    for name in PAGES[:2]:
        page = visit(name)
        page.set_viewport_size({"width": 688, "height": 1000})  # A4 less the margins
        page.emulate_media(media="print")
        assert page.evaluate("document.documentElement.scrollWidth") == 688


def test_awkward_names_stay_text_and_bring_their_own_font(visit):
    page = visit("index.html")
    for symbol in (AWKWARD, JAPANESE):
        visit("index.html").locator("#table-assets").get_by_role("link", name=symbol).click()
        assert page.inner_text("h1") == symbol
        page.evaluate("document.fonts.ready")
    loaded = page.evaluate(
        "document.fonts.ready.then(all => [...all].filter(f => f.status == 'loaded').map(f => f.family))"
    )
    assert "Report CJK" in [family.strip('"') for family in loaded]


def test_the_overview_equals_sql(visit, nights):
    page = visit("index.html")
    *figures, light, _, _ = table_rows(page, "assets")[AWKWARD]
    rows = sql(nights.home, "SELECT * FROM outlook WHERE symbol = $symbol", symbol=AWKWARD).to_dicts()
    day, ten, month = (next(row for row in rows if row["horizon"] == horizon) for horizon in (1, 10, 22))
    stored = [day[name] for name in ("annual_volatility", "volatility_change", "volatility_rank")]
    stored += [month["annual_volatility"], day["var_1pct"], ten["var_1pct"], day["es_1pct"]]
    del figures[3]  # the picture of the last year
    assert all(shows(shown[0], 100 * value) for shown, value in zip(figures, stored, strict=True))
    assert light == [day["traffic_light"], f"{day['recent_breaches']} in 250 days"]
    assert page.locator(".bars span").first.inner_text() == figures[0][0]
    assert not re.search(r"(square|abs|log|power|free)-(sym|shift|rot|both)", page.inner_text("main"))


def test_the_leading_models_equal_sql(visit, nights):
    in_sample, out_of_sample, _ = table_rows(visit("models.html"), "best")[AWKWARD]
    best = "SELECT model FROM fits WHERE symbol = $symbol AND window_name = 'full' AND dist = 'normal'"
    assert [(in_sample[1],)] == asset_rows(nights, f"{best} AND peer_rank = 1")
    best = "SELECT model FROM forecast_scores WHERE symbol = $symbol AND horizon = 1 AND rank = 1"
    assert [(out_of_sample[1],)] == asset_rows(nights, best)


def test_the_chart_of_breaches_equals_the_record(visit, nights):
    chart = json.loads(visit(ASSET_PAGE).locator("#value-at-risk .chart script").text_content())
    drawn = {each["name"]: [y / 1e4 for y in each["y"] if y is not None] for each in chart["series"]}
    known = "FROM outlook_record WHERE symbol = $symbol AND horizon = 1 AND outcome_return IS NOT NULL"
    for name, column, which in (
        ("VaR as published", "-var_1pct", "published"),
        ("VaR worked out afterwards", "-var_1pct", "NOT published"),
        ("Breach of a published VaR", "outcome_return", "breached AND published"),
        ("Breach of a worked-out VaR", "outcome_return", "breached AND NOT published"),
    ):
        stored = [
            value for (value,) in asset_rows(nights, f"SELECT {column} {known} AND {which} ORDER BY date")
        ]
        assert stored and drawn[name] == pytest.approx(stored, abs=5.1e-5)


@pytest.mark.parametrize(
    ("table", "positions", "query"),
    [
        ("models", [0, 1], "SELECT model, nparams, loglik FROM fits WHERE {full} AND status <> 'failed'"),
        (
            "league-1",
            [0, 1, 4],
            "SELECT model, rank, qlike, mcs_p_value FROM forecast_scores WHERE {own} AND horizon = 1",
        ),
        (
            "backtests-1",
            [0, 1, 3],
            "SELECT model, nobs, breaches, kupiec_p_value FROM var_backtests WHERE {own} AND level = 0.01",
        ),
        (
            "bias-tests",
            [3, 4],
            "SELECT model, statistic, p_value FROM bias_tests WHERE {full} AND test = 'joint'",
        ),
        (
            "bias-tests",
            [1],
            "SELECT model, statistic FROM bias_tests WHERE {full} AND test = 'negative_size'",
        ),
    ],
)
def test_an_assets_tables_equal_sql(visit, nights, table, positions, query):
    page = visit(ASSET_PAGE)
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    shown = table_rows(page, table)
    stored = asset_rows(
        nights, query.format(own="symbol = $symbol", full="symbol = $symbol AND window_name = 'full'")
    )
    assert len(stored) >= 7
    for model, *values in stored:
        for position, value in zip(positions, values, strict=True):
            assert shows(shown[model][position][0], value), (model, position)


def test_estimates_and_likelihood_ratios_equal_sql(visit, nights):
    page, full = visit(ASSET_PAGE), "symbol = $symbol AND window_name = 'full'"
    shown, names = (
        table_rows(page, "estimates"),
        ["omega", "alpha", "beta", "b", "c", "lambda", "nu", "mu", "premium"],
    )
    stored = asset_rows(nights, f"SELECT model, parameter, estimate, std_error FROM parameters WHERE {full}")
    assert len(shown) == 20
    for model, parameter, estimate, error in (row for row in stored if row[0] in shown):
        first, second = shown[model][names.index(parameter)]
        assert shows(first, estimate) and (shows(second, error) if error else second[0].isalpha())

    shown, pairs = (
        table_rows(page, "asymmetry-tests"),
        ["sym shift", "sym rot", "sym both", "shift both", "rot both"],
    )
    stored = asset_rows(
        nights,
        "SELECT null_model, alternative_model, statistic, robust_p_value, p_value "
        f"FROM lr_tests WHERE {full} AND kind = 'asymmetry'",
    )
    assert len(stored) == 25
    for null, alternative, *values in stored:
        form, kind = null.split("-")
        lines = shown[form][pairs.index(f"{kind} {alternative.split('-')[1]}")]
        texts = [line.split(" p ")[-1].strip("= ").replace(" ", "") for line in lines]
        assert all(shows(text, value) for text, value in zip(texts, values, strict=True))


def test_a_click_sorts_by_value_and_a_second_reverses(visit):
    page = visit(ASSET_PAGE)
    title = page.locator("#table-bias-tests th", has_text="Positive size")

    def column():
        return [float(row[2][0].replace("−", "-")) for row in table_rows(page, "bias-tests").values()]

    before = column()
    assert min(before) < 0 < max(before) and before != sorted(before)
    title.click()
    assert column() == sorted(before)
    title.click()
    assert column() == sorted(before, reverse=True)


def test_hover_gives_the_stored_value_and_dragging_zooms(visit, nights):
    page = visit(ASSET_PAGE)
    plot = page.locator("#volatility .plot").first
    model = nights.briefing.headlines[AWKWARD].best_in_sample
    plot.scroll_into_view_if_needed()
    box, whole = plot.bounding_box(), plot.locator(".x").all_inner_texts()

    def point_at(share):
        page.mouse.move(box["x"] + share * box["width"], box["y"] + 100)

    point_at(0.50)
    page.mouse.down()
    point_at(0.55)
    page.mouse.up()
    assert plot.locator(".x").all_inner_texts() != whole
    point_at(0.9)
    when, figure = plot.locator(".tooltip").inner_text().split("\n")
    stored = asset_rows(
        nights,
        "SELECT strftime(date, '%-d %b %Y'), annual_volatility FROM volatility "
        f"WHERE symbol = $symbol AND window_name = 'full' AND model = '{model}' ORDER BY date",
    )
    position = [day for day, _ in stored].index(when)
    assert position / len(stored) == pytest.approx(0.545, abs=0.003)
    assert shows(figure.split(": ")[1], 100 * stored[position][1])
    page.locator("#volatility").get_by_role("button", name="All").first.click()
    assert plot.locator(".x").all_inner_texts() == whole


# The conclusions.


def test_the_findings_recover_the_simulated_truth(nights):
    briefing = reports.briefing(nights.home, nights.first)
    assert briefing == nights.first_briefing
    shifted, plain = (
        {each.topic: each.text for each in briefing.findings[symbol]} for symbol in (AWKWARD, JAPANESE)
    )
    assert shifted["Shift or rotation"].startswith("It is a shift")
    assert re.match(
        r"Plain GARCH[^.]* rejected at 1%.*[Nn]onlinear asym[^.]* not rejected", shifted["Standard models"]
    )
    assert briefing.headlines[AWKWARD].best_in_sample == "square-shift"
    stored = sql(
        nights.home,
        "SELECT p_value FROM stability_tests WHERE symbol = $symbol AND window_name = 'full' "
        "AND model = $model AND parameter = 'joint'",
        symbol=JAPANESE,
        model=briefing.headlines[JAPANESE].best_in_sample,
    ).item()
    assert re.match(rf"There is no sign [^.]* \(Nyblom's test, p = {stored:.3f}\)", plain["Has it changed"])
    assert plain["Asymmetry"].startswith("Symmetry is not rejected")
    assert plain["For forecasting"].startswith("There are no out-of-sample scores")


def test_the_crash_and_the_failed_asset_need_attention(nights):
    alerts = {(alert.symbol, alert.kind): alert.text for alert in nights.briefing.attention}
    promised = nights.first_briefing.headlines[AWKWARD].outlook.value_at_risk
    assert f"a loss of {-CRASH:.2%}" in alerts[AWKWARD, "VaR breach"]
    assert f"a VaR of {promised:.2%}" in alerts[AWKWARD, "VaR breach"]
    assert (AWKWARD, "volatility jump") in alerts and "absent.csv" in alerts["lost", "failed asset"]
    assert (JAPANESE, "VaR breach") not in alerts
    assert "The 1% VaR was breached" in (nights.latest / "index.html").read_text(encoding="utf-8")


# The PDF and the downloads.


def test_the_pdf_has_contents_page_numbers_and_only_vector_charts(nights):
    reader, pages = PdfReader(nights.latest / "report.pdf"), pdf_pages(nights.latest)
    for number, text in enumerate(pages, start=1):
        assert f"{number} / {len(pages)}" in text and UNREADABLE.findall(text) == []
    chapters = [entry for entry in reader.outline if not isinstance(entry, list)]
    assert [entry.title for entry in chapters] == ["Overview", AWKWARD, JAPANESE, "Models", "Methods"]
    for entry in chapters[1:]:
        number = reader.get_destination_page_number(entry) + 1
        assert entry.title in pages[number - 1]
        assert re.search(rf"{re.escape(entry.title)}[ .\n]+{number}\n", pages[0])
    assert not re.search(rb"/Subtype\s*/Image", (nights.latest / "report.pdf").read_bytes())
    assert b"NotoSansCJK" in (nights.latest / "report.pdf").read_bytes()


def test_the_brief_is_the_overview_and_one_page_an_asset(nights):
    overview, *sheets = (page.extract_text() for page in PdfReader(nights.latest / "brief.pdf").pages)
    assert "Needs attention" in overview and "Forecast volatility across assets" in overview
    for symbol, text in zip((AWKWARD, JAPANESE), sheets, strict=True):
        promised = nights.briefing.headlines[symbol].outlook.value_at_risk
        assert all(part in text for part in (symbol, f"{promised:.2%}", "Term structure", "For forecasting"))


def test_the_pdf_shows_the_figures_of_the_html(visit, nights):
    text = re.sub(r"\s", "", "".join(pdf_pages(nights.latest)))
    page = visit(ASSET_PAGE)
    figures = page.locator("section > figure tbody tr, .points dd").all_inner_texts()
    assert len(figures) > 100
    assert [
        each for each in figures if re.sub(r"\s", "", each) not in text.replace("■", "").replace("\u200b", "")
    ] == []


def test_a_csv_has_the_unrounded_figures(nights):
    with (nights.latest / "tables" / page_name(AWKWARD) / "estimates.csv").open(encoding="utf-8-sig") as file:
        row = next(row for row in csv.DictReader(file) if row["Model"] == "square-shift (NAGARCH)")
    query = (
        "SELECT estimate, std_error FROM parameters "
        "WHERE symbol = $symbol AND window_name = 'full' AND model = 'square-shift' AND parameter = 'b'"
    )
    assert [(float(row["b"]), float(row["b: robust s.e."]))] == asset_rows(nights, query)


# Other runs.


def test_an_ad_hoc_run_of_odd_assets_renders_beside_the_others(home, nights, tmp_path):
    months = pl.date_range(date(1940, 1, 1), date(2020, 1, 1), "1mo", eager=True).dt.month_end()
    monthly = write_prices(tmp_path / "m.csv", 4 * simulated_returns(960, seed=3, rotation=0.3), months)
    assets = [
        {"symbol": "monthly", "source": monthly},
        {"symbol": "unfit", "source": write_prices(tmp_path / "u.csv", np.zeros(200))},
    ]
    windows = [{"name": "<early>", "end": date(2018, 12, 31)}]
    run_pipeline(home, assets=assets, models=[{"model": "gjr", "dist": "t"}], windows=windows, rolling=False)
    text = " ".join(" ".join(pdf_pages(reports.render(home).parent)).split())
    assert "Volatility, next month" in text and "<early>" in text and "as at 31 Dec 2018" in text
    assert "γ is" in text and "Every fit failed" in text
    assert "The 1% VaR was breached" in text
    assert UNREADABLE.findall(text) == []


def test_an_old_run_renders_as_it_was_and_leaves_latest_alone(home, nights):
    page = home / "reports" / nights.first / ASSET_PAGE
    figures = re.compile(r"<td[^>]*>([^<]*)")
    before = figures.findall(page.read_text(encoding="utf-8"))
    shutil.rmtree(page.parent)
    shutil.rmtree(home / "reports" / ".cache")
    assert reports.render(home, nights.first) == page.parent / "index.html"
    assert figures.findall(page.read_text(encoding="utf-8")) == before
    assert nights.second in (home / "reports/latest/index.html").read_text(encoding="utf-8")
    index = (home / "reports/index.html").read_text(encoding="utf-8")
    assert all(f'href="{run_id}/index.html"' in index for run_id in (nights.first, nights.second))


def test_only_changed_or_damaged_chapters_are_drawn_again(home, monkeypatch):
    drawn, chapter = [], pdf.chapter
    monkeypatch.setattr(pdf, "chapter", lambda page: drawn.append(page.title) or chapter(page))
    reports.render(home)
    assert not {AWKWARD, JAPANESE} & set(drawn)
    for entry in (home / "reports/.cache").iterdir():
        content = bytearray(entry.read_bytes())
        content[len(content) // 2] ^= 1
        entry.write_bytes(content)
    reports.render(home)
    assert {AWKWARD, JAPANESE} <= set(drawn)


def test_a_rerun_redraws_only_for_a_lapsed_alert_keeps_the_breach_and_drops_the_oldest_report(
    home, nights, monkeypatch
):
    run_pipeline(home, assets=nights.assets, **nights.settings)
    drawn, chapter = [], pdf.chapter
    monkeypatch.setattr(pdf, "chapter", lambda page: drawn.append(page.title) or chapter(page))
    monkeypatch.setattr("reports.build.REPORTS_KEPT", 2)
    latest = reports.render(home).parent
    assert {AWKWARD, JAPANESE} & set(drawn) == {AWKWARD} and (
        latest / f"{page_name(JAPANESE)}.html"
    ).is_file()
    before, now = ((folder / ASSET_PAGE).read_text("utf-8") for folder in (nights.latest, latest))
    assert "best model in sample is now" in before and "best model in sample is now" not in now
    assert "VaR breach" in [alert.kind for alert in reports.briefing(home).attention]
    assert not (home / "reports" / nights.first).exists() and (home / "reports" / nights.second).exists()


def test_assets_that_are_read_together_have_the_rows_that_sql_shows(nights):
    """The two assets' returns end on different days."""
    run = load_run(nights.home).among([AWKWARD, JAPANESE, "lost"])
    full = "window_name = 'full'"
    readers = {
        **{(name, "true"): partial(run.table, name) for name in ("fits", "parameters", "forecast_scores")},
        ("outlook_record", "horizon = 1"): run.outlook_record,
        ("exceptions", "true"): run.exceptions,
        ("validations", "true"): partial(run.market_table, VALIDATIONS),
        ("forecasts", full): lambda symbol: run.fixed_forecasts(symbol, "full"),
        ("volatility", full): lambda symbol: run.series_table(VOLATILITY, symbol, "full"),
        ("news_impact", full): lambda symbol: run.series_table(NEWS_IMPACT, symbol, "full"),
    }
    with data_lake.connect(nights.home) as connection:
        for (view, where), read in readers.items():
            shown = connection.sql(f"SELECT * FROM {view} WHERE {where}").pl()
            assert shown.height
            for symbol in (JAPANESE, AWKWARD):
                rows = read(symbol).drop("result_key", strict=False)
                expected = shown.filter(symbol=symbol)[rows.columns]
                assert_frame_equal(
                    rows, expected, check_row_order=False, check_dtypes=False, check_exact=True
                )


def test_models_are_compared_alike_from_the_cache_which_spares_reading_the_fits(home, monkeypatch):
    def compared():
        read.clear()
        return model_changes(load_run(home), [AWKWARD, JAPANESE])

    read, table = [], Run.table
    monkeypatch.setattr(
        Run, "table", lambda run, *what: read.append((run.run_id, what[1])) or table(run, *what)
    )
    changes = compared()
    assert changes and set(read) == {(load_run(home).previous_id, AWKWARD)}
    shutil.rmtree(home / "reports/.cache")
    assert compared() == changes and len(set(read)) == 4


def test_other_processes_draw_the_same_report(home, nights):
    def contents(folder):
        return {path.name: path.read_bytes() for path in folder.rglob("*.*") if path.suffix != ".pdf"} | {
            # All of a PDF's pages and fonts, without the time at which it was made.
            path.name: re.findall(rb"(?s)/FlateDecode[^\n]*\nstream\n(.*?)\nendstream", path.read_bytes())
            for path in folder.glob("*.pdf")
        }

    alone = contents(home / "reports/latest")
    shutil.rmtree(home / "reports")
    with loky.ProcessPoolExecutor(2) as workers:
        latest = reports.render(home, spread=workers.map).parent
    assert contents(latest) == alone and len(alone["report.pdf"]) > 40
    assert reports.briefing(home) == nights.briefing
    shutil.rmtree(home / "reports/.cache")
    assert reports.briefing(home) == nights.briefing


def test_a_home_copied_without_its_links_still_takes_a_new_report(nights, tmp_path):
    home = shutil.copytree(nights.home, tmp_path / "copy")
    (home / "reports/latest/index.html").write_text("old")
    assert nights.second in reports.render(home).read_text(encoding="utf-8")


def test_a_killed_render_leaves_the_old_report_whole_and_overlapping_ones_both_finish(home, nights):
    def start():
        return subprocess.Popen(
            [sys.executable, "-c", "import sys, reports; reports.render(sys.argv[1])", home]
        )

    def contents():
        return {path: path.read_bytes() for path in (home / "reports/latest").rglob("*.*")}

    before = contents()
    shutil.rmtree(home / "reports/.cache")
    doomed = start()
    while not any((home / "reports/.scratch").glob("report/*.html")):
        assert doomed.poll() is None
        time.sleep(0.005)
    doomed.kill()
    doomed.wait()
    assert contents() == before
    assert [process.wait() for process in (start(), start())] == [0, 0]
    assert (
        contents().keys() == before.keys() and len(PdfReader(home / "reports/latest/report.pdf").pages) > 10
    )
    assert not (home / "reports/.scratch").exists()


def test_an_asset_that_cannot_be_drawn_leaves_the_others_their_report(home, monkeypatch):
    shutil.rmtree(home / "reports")
    chapter = pdf.chapter
    monkeypatch.setattr(
        pdf, "chapter", lambda page: 1 / 0 if page.title == AWKWARD and page.sections else chapter(page)
    )
    with pytest.raises(ZeroDivisionError):
        reports.render(home)
    text = "".join(pdf_pages(home / "reports/latest"))
    assert text.count("could not be drawn") == 1 and "Symmetry is not rejected" in text


def test_a_run_in_which_every_asset_failed_still_has_a_report(api, tmp_path):
    run_pipeline(tmp_path / "home", assets=[{"symbol": "lost", "source": str(tmp_path / "absent.csv")}])
    assert "The run failed for this asset" in pdf_pages(reports.render(tmp_path / "home").parent)[1]


def test_an_empty_home_or_an_unknown_run_is_explained(nights, tmp_path):
    with pytest.raises(UserError, match="volengine run"):
        reports.render(tmp_path / "nothing")
    with pytest.raises(UserError, match=nights.second):
        reports.render(nights.home, "../elsewhere")
    assert not (tmp_path / "nothing").exists()
