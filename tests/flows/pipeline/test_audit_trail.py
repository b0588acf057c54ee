"""A validator's questions, asked of four nights on which a wrong price was published and old ones were revised."""

import csv
import shutil
from datetime import timedelta
from types import SimpleNamespace

import duckdb
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pypdf import PdfReader

import data_lake
import reports
import volengine as ve
from data_lake.runs.upkeep import prune
from data_lake.storage.store import Store
from flows import corrections
from flows.cli import main
from reports.folder import ReportFolder
from reports.pages.asset import page_name
from tasks.planning.versions import STAGES
from tests.flows.pipeline.support import TINY, Project, simulated_prices

PRICES = simulated_prices(600, seed=4)
DATES, CLOSES = PRICES["date"], PRICES["close"]
BOOK = '[[portfolios]]\nname = "BOOK"\npositions = [{ symbol = "A", amount = 1e6 }]\n'
COMMENT = "=1+1 <b>news</b> #import"
VIEWS = (
    "daily_prices",
    "returns",
    "outlook",
    "outlook_record",
    "exceptions",
    "risk_contributions",
    "corrections",
)


def with_closes(days, **changed):
    closes = CLOSES[:days].clone()
    for row, close in changed.values():
        closes.scatter(row, close)
    return PRICES[:days].with_columns(closes)


def volengine(project, *arguments):
    return main([*map(str, arguments), "--home", str(project.home)])


@pytest.fixture(scope="module")
def nights(run, tmp_path_factory):
    project, ids, seen = Project(tmp_path_factory.mktemp("audit"), TINY + BOOK, A=PRICES[:598]), [], []

    def night(**options):
        ids.append(run(project, **options)["run_id"])
        seen.append({view: project.sql(f"FROM {view} ORDER BY ALL") for view in (*VIEWS, "attention")})

    night()
    ((undone,),) = project.rows("SELECT max(date) FROM exceptions WHERE symbol = 'A'")
    wrong = (598, CLOSES[598] * 0.8)
    project.set_prices("A", with_closes(599, wrong=wrong))
    night()
    assert (
        volengine(project, "correct", "A", DATES[598], "--close", CLOSES[598], "--by", "the risk desk") == 0
    )
    night(report=True)
    # The vendor takes the fall out of an old exception, and puts one into a quiet day.
    row = DATES.index_of(undone)
    revised = {"undone": (row, CLOSES[row - 1]), "made": (590, CLOSES[589] * 0.94), "wrong": wrong}
    project.set_prices("A", with_closes(600, **revised))
    night()
    assert volengine(project, "comment", "A", undone, COMMENT, "--by", "model validation") == 0
    prune(Store(project.home), timedelta(0), [], dry_run=False)
    return SimpleNamespace(project=project, ids=ids, seen=seen, undone=undone)


def test_a_rerun_on_a_corrected_price_issues_a_new_edition_and_keeps_the_old(nights):
    query = "FROM outlook_editions WHERE symbol = $symbol AND date = $day AND horizon = 1 ORDER BY edition"
    for symbol in ("BOOK", "A"):
        old, new = nights.project.sql(query, symbol=symbol, day=DATES[598]).to_dicts()
        assert old["annual_volatility"] > 2 * new["annual_volatility"]
        assert (old["superseded_at"], new["superseded_at"]) == (new["issued_at"], None)
        assert "the risk desk" in new["reason"]
    days = {"dates": DATES[1:599].to_numpy(), "sessions": simulated_prices(700)["date"].to_numpy()}
    right = ve.outlook(np.diff(np.log(CLOSES[:599])), **days).filter(horizon=1)
    assert new["var_1pct"] == pytest.approx(right["var_1pct"][-1], rel=1e-4)
    assert nights.seen[2]["outlook"].filter(symbol="A", horizon=1)["var_1pct"].item() == new["var_1pct"]
    events = nights.project.rows("SELECT symbol FROM alerts WHERE event = 'volengine.outlook.superseded'")
    assert sorted(events) == [("A",), ("BOOK",)]
    kinds = [
        set(views["attention"].filter(symbol="A", date=DATES[598])["kind"]) for views in nights.seen[1:3]
    ]
    assert kinds == [{"VaR breach", "volatility jump"}, {"withdrawn breach", "new edition"}]
    assert "A new edition" in (nights.project.home / "reports/latest/index.html").read_text()


def test_once_its_outcome_is_known_a_row_stands_and_is_marked(nights):
    query = "SELECT date, rests_on_revised_price FROM outlook_record WHERE published AND horizon = 1 AND symbol = "
    for symbol in ("'A'", "'BOOK'"):
        assert sorted(nights.project.rows(query + symbol)) == [
            (DATES[597], 1),
            (DATES[598], 1),
            (DATES[599], 0),
        ]
    assert not nights.seen[2]["outlook_record"]["rests_on_revised_price"].any()
    assert nights.project.rows(
        "SELECT max(edition) FROM outlook_editions WHERE date <> $d", d=DATES[598]
    ) == [(1,)]


@pytest.mark.parametrize("symbol", ["A", "BOOK"])
def test_exceptions_never_vanish_and_each_that_a_revision_makes_or_undoes_raises_an_alert(nights, symbol):
    rows = nights.project.sql("FROM exceptions WHERE symbol = $symbol", symbol=symbol)
    log = rows.rows_by_key("date", named=True, unique=True)
    assert all(set(views["exceptions"].filter(symbol=symbol)["date"]) <= set(log) for views in nights.seen)
    record = nights.seen[-1]["outlook_record"].filter("breached", symbol=symbol, horizon=1)
    assert set(rows.filter(~pl.col("withdrawn"))["date"]) == set(record["outcome_date"])
    assert log[DATES[598]]["withdrawn"] and log[DATES[598]]["published"] and log[DATES[598]]["loss"] > 0.15
    assert "corrected from" in log[DATES[598]]["reason"]
    assert (
        log[nights.undone]["withdrawn"]
        and f"close of {nights.undone} was revised" in log[nights.undone]["reason"]
    )
    assert not log[DATES[590]]["withdrawn"] and f"close of {DATES[590]}" in log[DATES[590]]["reason"]
    alerts = set(nights.project.rows("SELECT event, date FROM alerts WHERE symbol = $symbol", symbol=symbol))
    withdrawn = {("volengine.var.withdrawn", day) for day in (DATES[598], nights.undone)}
    assert alerts >= withdrawn | {("volengine.var.breached", DATES[590])}


def test_an_exception_is_shown_as_withdrawn_even_before_the_next_run(nights, tmp_path):
    copy = Project(shutil.copytree(nights.project.folder, tmp_path / "copy", symlinks=True))
    assert volengine(copy, "correct", "A", DATES[590], "--drop") == 0
    assert copy.rows("SELECT withdrawn FROM exceptions WHERE symbol = 'A' AND date = $d", d=DATES[590]) == [
        (True,)
    ]


def test_the_page_has_the_log_with_its_comment_as_text(nights):
    folder = reports.render(nights.project.home).parent
    assert "&lt;b&gt;news" in (folder / f"{page_name('A')}.html").read_text()
    with (folder / f"tables/{page_name('A')}/exceptions.csv").open(encoding="utf-8-sig") as file:
        (row,) = (row for row in csv.DictReader(file) if row["Date"] == str(nights.undone))
    assert (row["Status"], row["The VaR was"]) == ("withdrawn", "filled in")
    assert row["Comment"] == f"'{COMMENT} (model validation)"
    assert float(row["Ratio"]) == pytest.approx(float(row["Loss (%)"]) / float(row["1% VaR (%)"]))
    assert (folder / f"tables/{page_name('BOOK')}/exceptions.csv").exists()


def test_the_views_known_at_a_pruned_run_are_those_that_were_seen_then(nights):
    for run_id, views in zip(nights.ids, nights.seen, strict=True):
        with data_lake.connect(nights.project.home, known_at=run_id) as connection:
            for view in VIEWS:
                assert_frame_equal(connection.sql(f"FROM {view} ORDER BY ALL").pl(), views[view])
    with data_lake.connect(nights.project.home, "2020-01-01") as connection:
        assert connection.sql("SELECT count(*) FROM daily_prices").fetchall() == [(0,)]
        with pytest.raises(duckdb.Error, match="read-only"):
            connection.execute("DROP VIEW fits")


def test_sql_and_the_report_take_a_time_or_a_run(nights, capsys):
    project, wrong = (
        nights.project,
        nights.seen[1]["outlook"].filter(symbol="A", horizon=1).row(0, named=True),
    )
    ((time,),) = project.rows("SELECT finished_at FROM runs WHERE run_id = $id", id=nights.ids[1])
    query = "SELECT var_1pct FROM outlook WHERE symbol = 'A' AND horizon = 1"
    assert volengine(project, "sql", query, "--format", "csv", "--known-at", time.isoformat()) == 0
    assert float(capsys.readouterr().out.split()[1]) == wrong["var_1pct"]
    latest = (project.home / "reports/latest").resolve()
    assert volengine(project, "report", "--known-at", nights.ids[1]) == 0
    (page,) = project.home.glob(f"reports/known-at-*/{page_name('A')}.html")
    assert (
        f"{wrong['annual_volatility']:.1%}" in page.read_text() and "withdrawn</td>" not in page.read_text()
    )
    assert (project.home / "reports/latest").resolve() == latest
    assert volengine(project, "sql", query, "--known-at", "20260101-120000-beef") == 1
    assert "neither a time nor a run" in capsys.readouterr().err


@pytest.mark.parametrize("symbol", ["A", "BOOK"])
def test_an_audit_reproduces_each_edition_and_says_what_was_revised(nights, capsys, symbol):
    assert volengine(nights.project, "audit", symbol, DATES[598]) == 0
    first, second = capsys.readouterr().out.split("edition 2")
    assert "The figures agree" in first and "The figures agree" in second
    assert f"close of {DATES[598]} was corrected" in first and "was corrected" not in second
    assert f"close of {DATES[590]} was revised" in second


def test_an_audit_fails_if_the_method_now_gives_other_figures_and_says_so(nights, capsys, monkeypatch):
    monkeypatch.setitem(STAGES, "outlook", STAGES["outlook"]._replace(version=99))
    monkeypatch.setattr("tasks.compute.record.PERIODS_PER_YEAR", {"daily": 250})
    assert volengine(nights.project, "audit", "A", DATES[597]) == 1
    assert "DIFFER" in (printed := capsys.readouterr().out) and "is now at 99" in printed
    assert volengine(nights.project, "audit", "A", "2030-01-01") == 1
    assert f"The nearest is {DATES[599]}" in capsys.readouterr().err


@pytest.mark.parametrize("symbol", ["A", "BOOK"])
def test_the_evidence_pack_holds_the_whole_story(api, nights, symbol):
    project = nights.project
    state = corrections.evidence(symbol, start=DATES[260], home=str(project.home), return_state=True)
    (path,) = project.home.glob(f"reports/evidence/{page_name(symbol)}-*/evidence.pdf")
    assert state.message == str(path)
    text = " ".join(" ".join(page.extract_text() for page in PdfReader(path).pages).split())
    assert all(
        words in text
        for words in ("outlook=", "the risk desk", "withdrawn", "superseded", str(nights.undone))
    )
    files = {each.stem: pl.read_csv(each.read_bytes()) for each in path.parent.glob("*.csv")}
    assert files["corrections"]["corrected_by"].to_list() == ["the risk desk"]
    assert (files["revisions"].height, files["editions"].height) == (2, 16)
    stored = project.sql(
        "FROM exceptions WHERE symbol = $s AND date >= $d ORDER BY date", s=symbol, d=DATES[260]
    )
    assert files["exceptions"]["loss"].equals(stored["loss"])


def test_a_brief_outlasts_its_report_until_retention_says_otherwise(nights, tmp_path):
    folder = ReportFolder(shutil.copytree(nights.project.home, tmp_path / "home", symlinks=True))
    reports.render(folder.path.parent)
    reports.keep_newest(folder.path.parent, 1)
    assert not (folder.path / nights.ids[2]).exists()
    assert f'href="briefs/{nights.ids[2]}.pdf"' in (folder.path / "index.html").read_text()
    folder.keep_brief(nights.ids[3])
    folder.keep_newest_briefs(1)
    assert [path.stem for path in folder.briefs.iterdir()] == [nights.ids[3]]
