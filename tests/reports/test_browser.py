"""The report as it is used, by finger and by keyboard, in states that the sample never shows."""

import csv
import itertools
import shutil
from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

import reports
from data_lake.runs.reader import load_run
from reports.analysis.attention import Concern
from reports.formats import html
from reports.model import words
from reports.pages.asset import page_name
from reports.pages.overview import overview_page
from tests.reports.support import (
    JAPANESE,
    UNREADABLE,
    run_pipeline,
    simulated_returns,
    sql,
    table_rows,
    write_prices,
)

RED, STALE, WEEKLY, BOOK = JAPANESE, "Индекс", "weekly", "Τράπεζα"
DAYS = np.busday_offset(date(2021, 1, 4), np.arange(521))
LAST, PHONE = DAYS[-1].item(), 390
MANY = [f"A{number:02}" for number in range(30)]


@pytest.fixture(scope="module")
def odd(api, tmp_path_factory):
    """One night. The asset with the red light keeps losing more than ever before, and a book holds it in yen."""
    folder = tmp_path_factory.mktemp("odd")
    home, falling = folder / "home", simulated_returns(520, seed=1, rotation=0.9)
    falling[280::20] = -0.04 * 1.1 ** np.arange(12)
    series = {
        RED: (falling, DAYS),
        STALE: (simulated_returns(300, seed=2), DAYS[:301]),
        WEEKLY: (2 * simulated_returns(300, seed=3, rotation=0.9), DAYS[-1] - 7 * np.arange(301)[::-1]),
        "USDJPY": (simulated_returns(520, seed=4) / 2, DAYS),
    }
    assets = [
        {"symbol": symbol, "source": write_prices(folder / f"{number}.csv", *each)}
        for number, (symbol, each) in enumerate(series.items())
    ]
    positions = folder / "positions.csv"
    positions.write_text(f"date,book,symbol,amount,currency\n{LAST},{BOOK},{RED},1e8,JPY\n", encoding="utf-8")
    settings = {"models": ["garch", "gjr"], "windows": ["full"], "rolling": False}
    run_pipeline(home, LAST, assets=assets, books={"positions": str(positions)}, **settings)
    overview, briefing = reports.render_with_briefing(home, None, map)
    latest = overview.parent
    pages = {symbol: latest / f"{page_name(symbol)}.html" for symbol in (*series, BOOK)}
    return SimpleNamespace(home=home, latest=latest, overview=overview, pages=pages, briefing=briefing)


def correlation(first, second):
    return 0.9 - (MANY.index(first) + 1) * (MANY.index(second) + 1) / 1000


@pytest.fixture(scope="module")
def crowded(odd):
    """The overview of 30 copies of one asset, with made-up correlations whose change is a tenth of them."""
    run, found = load_run(odd.home), odd.briefing
    run.assets, run.results = (dict.fromkeys(MANY, run.assets[RED]) for _ in range(2))
    run.portfolios = {}
    pairs = pl.DataFrame(
        {"symbol": a, "other": b, "horizon": horizon, "date": LAST, "correlation": correlation(a, b)}
        for a, b in itertools.permutations(MANY, 2)
        for horizon in (1, 10)
    )
    run.table = lambda _: pairs.with_columns(change=0.0, month_change=pl.col("correlation") / 10)
    found = replace(
        found,
        headlines=dict.fromkeys(MANY, found.headlines[RED]),
        qualities=dict.fromkeys(MANY, found.qualities[RED]),
        attention=[Concern(symbol, "VaR breach", "A breach.") for symbol in MANY],
    )
    folder = shutil.copytree(odd.latest / "static", odd.home / "reports/crowded/static").parent
    (folder / "index.html").write_bytes(html.framed(html.body(overview_page(run, found)), "", "", {}))
    return folder / "index.html"


def notices(page):
    return page.locator("main > .notice:visible").all_inner_texts()


# The states.


def test_every_page_is_clean_fits_a_phone_and_tells_each_of_its_alerts_once(open_page, odd):
    alerts = odd.briefing.attention
    for symbol, path in odd.pages.items():
        page = open_page(path, PHONE)
        assert page.inner_text("h1") == symbol and UNREADABLE.findall(page.inner_text("body")) == []
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE
        assert notices(page) == [alert.text for alert in alerts if alert.symbol == symbol]


def test_a_red_light_is_on_the_overview_the_assets_page_and_its_sheet(open_page, odd):
    query = "SELECT recent_breaches FROM outlook WHERE symbol = $symbol AND horizon = 1"
    breaches = sql(odd.home, query, symbol=RED).item()
    alert = f"The traffic light is red: {breaches} breaches of the 1% VaR in the last 250 days."
    page = open_page(odd.overview)
    assert table_rows(page, "assets")[RED][8] == ["red", f"{breaches} in 250 days"]
    assert alert in page.inner_text("#needs-attention")
    assert alert in open_page(odd.pages[RED]).locator(".notice.bad").all_inner_texts()
    sheets = [sheet.extract_text() for sheet in PdfReader(odd.latest / "brief.pdf").pages]
    assert any(text.startswith(RED) and alert in text for text in sheets)


def test_a_stale_asset_shows_its_own_date_and_a_warning_links_to_the_checks(open_page, odd):
    page = open_page(odd.overview)
    row = page.locator("#table-assets tr", has_text=STALE)
    assert words.day(DAYS[300].item()) in row.inner_text()
    assert row.get_by_role("link", name="Stale").get_attribute("href") == f"{odd.pages[STALE].name}#data"
    row.get_by_role("link", name="1 warning").click()
    expect(page.locator("#table-checks")).to_be_in_viewport()


def test_weekly_data_is_told_in_weeks(open_page, odd):
    page = open_page(odd.overview)
    assert "by week" in page.locator("#table-assets tr", has_text=WEEKLY).inner_text()
    text = open_page(odd.pages[WEEKLY]).inner_text("main")
    assert "Volatility, next week" in text and "next day" not in text


def test_a_book_is_called_a_book_and_shows_its_exchange_rate(open_page, odd):
    page = open_page(odd.overview)
    amount = sql(odd.home, "SELECT var_1pct_amount FROM books").item()
    assert page.inner_text(".subtitle").startswith("4 assets · 1 book · Data to")
    assert table_rows(page, "books")[BOOK][1] == [words.money(amount)]
    assert f"{RED}\ndivided by USDJPY" in open_page(odd.pages[BOOK]).inner_text("#table-contributions-1")


def test_the_notice_of_a_sample_does_not_call_a_book_prices(odd):
    run = load_run(odd.home)
    run.results = {symbol: row | {"is_sample": symbol in (RED, BOOK)} for symbol, row in run.results.items()}
    (notice,) = overview_page(run, odd.briefing).notices
    assert notice.text.startswith(f"Sample data: {RED}. The prices") and notice.text.endswith("are made up.")


def test_gjr_is_a_test_of_asymmetry(odd):
    found, kinds = odd.briefing, set()
    for row in sql(odd.home, "FROM parameters WHERE parameter = 'gamma' AND std_error > 0").to_dicts():
        headline, is_present = found.headlines[row["symbol"]], abs(row["statistic"]) > 1.96
        text = headline.findings[0].text
        assert f"γ is {words.significant(row['estimate'])}" in text
        assert ("responds asymmetrically" if is_present else "Symmetry is not rejected") in text
        assert headline.asymmetry == ("present" if is_present else "none")
        kinds.add(headline.asymmetry)
    assert kinds == {"present", "none"}


def test_thirty_assets_are_all_listed_and_their_alerts_counted(open_page, crowded):
    page = open_page(crowded, PHONE)
    assert list(table_rows(page, "assets")) == MANY and len(table_rows(page, "correlations")) == 24
    assert "24 of 30 assets" in page.inner_text("#table-correlations .caption")
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE
    page.get_by_role("link", name="30 assets").click()
    expect(page.locator("#table-alerts")).to_be_in_viewport()


# Using it.


def test_a_phone_shows_the_var_at_once_and_never_part_of_a_figure(open_page, odd):
    page = open_page(odd.overview, PHONE)
    box = page.locator("#table-assets th", has_text="1% VaR").first.bounding_box()
    assert box["x"] + box["width"] <= PHONE - 16
    script = """async (frame, left) => {
        frame.scrollLeft = left;
        await new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)));
        const [name, ...cells] = frame.querySelector("tbody tr").cells;
        const [from, to] = [name, frame].map(each => each.getBoundingClientRect().right);
        return cells.filter(cell => cell.offsetWidth).map(cell => {
            const box = cell.getBoundingClientRect();
            return [box.left >= from - 1 && box.right <= to + 1, getComputedStyle(cell).color != "rgba(0, 0, 0, 0)"];
        });
    }"""
    frame = page.locator("#table-assets .scroll")
    is_whole, is_shown = np.array([frame.evaluate(script, left) for left in range(0, 500, 25)]).T
    assert (is_whole == is_shown).all() and is_shown.any(axis=1).all() and not is_shown.all()


def test_a_touch_elsewhere_closes_a_tooltip(open_page, odd):
    page = open_page(odd.pages[RED], PHONE)
    page.locator(".plot").first.tap()
    assert page.locator(".tooltip:visible").count() == 1
    page.locator(".caption").first.tap()
    assert page.locator(".tooltip:visible").count() == 0


def test_the_keyboard_skips_the_menu_and_reads_a_chart(open_page, odd):
    page = open_page(odd.pages[RED])
    page.keyboard.press("Tab")
    expect(page.locator(".skip")).to_be_in_viewport()
    page.keyboard.press("Enter")
    page.keyboard.press("Tab")
    assert page.locator("main :focus").count() == 1
    plot = page.locator(".plot").first
    for key, day in (("End", -1), ("ArrowLeft", -2), ("PageUp", -22), ("ArrowRight", -21)):
        plot.press(key)
        assert plot.locator(".tooltip b").inner_text() == words.day(DAYS[day].item())
    plot.press("Escape")
    assert plot.locator(".tooltip").is_hidden()


def test_space_sorts_the_maps_rows_and_columns_and_each_half_keeps_its_meaning(open_page, crowded):
    page = open_page(crowded)
    titles = page.locator("#table-correlations th")
    chosen = titles.nth(5).inner_text()
    titles.nth(5).locator("button").focus()
    for is_descending in (False, True):
        page.keyboard.press("Space")
        rows, names = table_rows(page, "correlations"), titles.all_inner_texts()[1:]
        by_correlation = sorted(names, key=lambda name: 1 if name == chosen else correlation(name, chosen))
        assert list(rows) == names == (by_correlation[::-1] if is_descending else by_correlation)
        for (i, first), (j, second) in itertools.combinations(enumerate(names), 2):
            value = 100 * correlation(first, second)
            shown = [float(cell[0].replace("−", "-")) for cell in (rows[second][i], rows[first][j])]
            assert shown == pytest.approx([value, value / 10], abs=0.5001)


def test_a_download_bears_its_asset_and_date_and_its_bare_address_still_works(open_page, odd):
    page = open_page(odd.pages[RED])
    with page.expect_download() as download:
        page.locator("#table-risk").get_by_role("link", name="CSV").click()
    assert download.value.suggested_filename == f"{RED}-{LAST}-risk.csv"
    content = download.value.path().read_bytes()
    rows = csv.DictReader(content.decode("utf-8-sig").splitlines())
    assert {(row["Symbol"], row["Data to"]) for row in rows} == {(RED, str(LAST))}
    assert (odd.latest / f"tables/{page_name(RED)}/risk.csv").read_bytes() == content
