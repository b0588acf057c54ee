"""Bad prints, late files and corrections, night by night through the real flow."""

from datetime import date

import polars as pl
import pytest

from flows.cli import main
from flows.corrections import correct
from tasks.run import progress
from tests.flows.pipeline.support import Project, simulated_prices, wait_for

SETTINGS = 'models = ["garch"]\nwindows = ["full"]\nrolling = false\n'
PRICES = simulated_prices(304).with_columns(high=pl.col("close") * 1.004, low=pl.col("close") * 0.996)
DAYS, CLOSES = PRICES["date"], PRICES["close"]
VERDICT = "SELECT data_verdict, last_date FROM run_assets"


def delivered(last, **wrong):
    """The file up to a row, with some values of row 300 multiplied."""
    changed = (PRICES[name].clone().scatter(300, PRICES[name][300] * by) for name, by in wrong.items())
    return PRICES.with_columns(changed).head(last + 1)


@pytest.fixture
def terminal(monkeypatch):
    """The status of each asset in the table that a run prints."""
    shown = []
    monkeypatch.setattr(
        progress, "summarise", lambda _, rows=(), *others: shown.extend(r["status"] for r in rows)
    )
    return shown


def report_of(project):
    return "".join(page.read_text() for page in (project.home / "reports/latest").rglob("*.html"))


def await_event(api, project, name):
    related = {"id": [f"prefect.flow-run.{project.last_run()['prefect_run_id']}"]}
    wanted = {"filter": {"event": {"prefix": ["volengine."]}, "related": related}}

    def names():
        return {event["event"] for event in api.post("events/filter", json=wanted).json()["events"]}

    wait_for(lambda: name in names(), 60)
    return names()


def test_a_bad_print_is_held_then_corrected_and_the_correction_outlasts_the_vendor(
    run, api, terminal, tmp_path
):
    project = Project(tmp_path, SETTINGS, A=delivered(300, close=0.88))
    message = run(project, as_of=DAYS[300], report=True, fails=True)
    assert f"volengine correct A {DAYS[300]}" in message and "--replace" not in message
    assert (project.rows(VERDICT), terminal) == ([("held", DAYS[299])], ["held"])
    assert "under the low of its own row" in report_of(project)
    assert "volengine.var.breached" not in await_event(api, project, "volengine.data.held")
    assert "held back" in run(project, as_of=DAYS[300], fails=True)

    correct("A", DAYS[300], close=CLOSES[300], reason="Asked <the> exchange", home=str(project.home))
    project.set_prices("A", delivered(301, close=0.88))
    run(project, as_of=DAYS[301])
    assert project.rows(VERDICT) == [("ok", DAYS[301])]
    expected = CLOSES.head(302).log().diff().drop_nulls()
    assert project.sql("SELECT * FROM returns ORDER BY date")["log_return"].to_list() == pytest.approx(
        expected.to_list()
    )

    project.set_prices("A", delivered(302, close=1.001))
    run(project, as_of=DAYS[302], report=True)
    assert project.rows(VERDICT) == [("suspect", DAYS[302])]
    assert project.rows("SELECT action, close, vendor_close FROM corrections") == [
        ("set", CLOSES[300], CLOSES[300] * 0.88)
    ]
    assert all(text in report_of(project) for text in ("Asked &lt;the&gt; exchange", "The vendor now gives"))

    assert main(["correct", "A", str(DAYS[300]), "--undo", "--home", str(project.home)]) == 0
    assert project.rows("SELECT * FROM corrections") == []
    assert project.rows(f"SELECT close FROM daily_prices WHERE date = '{DAYS[300]}'") == [
        (CLOSES[300] * 1.001,)
    ]


def test_a_crash_is_published_with_a_request_to_look(run, api, terminal, tmp_path):
    project = Project(tmp_path, SETTINGS, A=delivered(300, close=0.67, low=0.67))
    run(project, as_of=DAYS[300])
    assert (project.rows(VERDICT), terminal) == ([("suspect", DAYS[300])], ["suspect"])
    await_event(api, project, "volengine.data.suspect")


def test_a_file_is_late_after_its_first_missed_session(run, api, terminal, tmp_path):
    friday = date(2022, 2, 18)  # Monday was a holiday
    project = Project(tmp_path, SETTINGS, A=PRICES.filter(pl.col("date") <= friday))
    # As saved by Notepad, with a path as it is written on Windows.
    (tmp_path / "data").mkdir()
    (tmp_path / project.sources["A"]).rename(tmp_path / "data/ftse.csv")
    entry = '[[assets]]\nsymbol = "A"\nsource = "data\\ftse.csv"\ncalendar = "XNYS"\n'
    project.config.write_text(SETTINGS + entry, encoding="utf-16", newline="\r\n")
    run(project, as_of=date(2022, 2, 21))
    run(project, as_of=date(2022, 2, 22), report=True)
    assert (project.rows(VERDICT), terminal) == ([("stale", friday)], ["ok", "stale"])
    assert "lacks the session of 2022-02-22" in report_of(project)
    assert project.rows("SELECT status FROM validations WHERE \"check\" = 'stale_data'") == [("warning",)]
    await_event(api, project, "volengine.data.stale")


@pytest.mark.parametrize("flags", [[], ["--drop", "--accept"]])
def test_the_command_takes_one_action(flags, tmp_path, capsys):
    assert main(["correct", "A", "2022-01-03", *flags, "--home", str(tmp_path)]) == 1
    assert "exactly one of" in capsys.readouterr().err
