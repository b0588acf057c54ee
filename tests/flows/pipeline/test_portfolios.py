"""Portfolios and a leader, through the real flow. The positions change after the first night is published."""

import shutil
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import volengine as ve
from data_lake.calendars import sessions
from data_lake.runs.reader import load_run
from data_lake.runs.upkeep import prune
from data_lake.storage.store import Store
from tests.flows.pipeline.support import Project, simulated_prices

NAME = "Book <1> 'x'"
A, B = simulated_prices(400), simulated_prices(400, seed=2)
# The last day is a crash in A alone, which the first positions are long and the second short.
A = A.with_columns(pl.col("close") * np.where(np.arange(400) == 399, 0.92, 1))
DATES = A["date"]
FIRST, SECOND = {"A": 600_000, "B": -400_000}, {"A": -100_000, "B": 300_000}
BROKEN = """
[[portfolios]]
name = "typo"
positions = [{ symbol = "LATE2", weight = 1 }]
[[portfolios]]
name = "mixed"
positions = [{ symbol = "A", weight = 1 }, { symbol = "WEEKLY", weight = 1 }]
[[portfolios]]
name = "brief"
positions = [{ symbol = "A", weight = 1 }, { symbol = "NEW", weight = 1 }]
[[portfolios]]
name = "lagging"
positions = [{ symbol = "A", weight = 1 }, { symbol = "LATE", weight = 1 }]
[[assets]]
symbol = "WEEKLY"
source = "weekly.csv"
frequency = "weekly"
"""
LED = """
models = ["garch"]
windows = ["full"]
rolling = false
assets = [
    { symbol = "TOKYO", source = "prices-1.csv", calendar = "XTKS", leader = "NY" },
    { symbol = "NY", source = "prices-0.csv", calendar = "XNYS" },
]
"""


def settings(amounts, more=""):
    held = ", ".join(f'{{ symbol = "{symbol}", amount = {amount} }}' for symbol, amount in amounts.items())
    tiny = 'models = ["garch"]\nwindows = ["full"]\nrolling = false\n'
    return f'{tiny}[[portfolios]]\nname = "{NAME}"\npositions = [{held}]\n{more}'


def profits(amounts):
    return amounts["A"] * A["close"].pct_change() + amounts["B"] * B["close"].pct_change()


def published(project):
    views = (
        "outlook_record WHERE published AND",
        "history.risk_contributions WHERE",
        "history.portfolio_stress WHERE",
    )
    tables = (
        project.sql(
            f"SELECT * FROM {v} symbol = $name AND date = $day ORDER BY ALL", name=NAME, day=DATES[398]
        )
        for v in views
    )
    return [rows.drop("^outcome_.*$", "breached", strict=False) for rows in tables]


@pytest.fixture(scope="module")
def nights(run, tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("portfolios"), settings(FIRST), A=A, B=B)
    project.first = run(project, as_of=DATES[398])["run_id"]
    project.before = published(project)
    project.configure(settings(SECOND))
    run(project, as_of=DATES[398])
    project.note = project.rows("SELECT message FROM portfolios")[0][0]
    simulated_prices(600, seed=3).write_csv(project.folder / "weekly.csv")
    project.set_prices("NEW", simulated_prices(400, seed=4).tail(150))
    project.set_prices("LATE", simulated_prices(380, seed=5))
    project.configure(settings(SECOND, BROKEN))
    run(project, as_of=DATES[399], report=True, fails=True)
    return project


def test_the_outlook_is_in_money_and_made_from_the_portfolios_own_returns(nights):
    row = nights.sql("SELECT * FROM outlook WHERE symbol = $name AND horizon = 1", name=NAME).row(
        0, named=True
    )
    alone = ve.outlook(profits(SECOND)[1:], horizons=[1]).row(-1, named=True)
    assert (row["date"], row["exposure"]) == (DATES[399], 400_000)
    assert row["cumulative_variance"] * 400_000**2 == pytest.approx(alone["cumulative_variance"], rel=1e-4)
    assert row["var_1pct_amount"] == pytest.approx(400_000 * row["var_1pct"])
    assert row["var_1pct_amount"] == pytest.approx(alone["var_1pct"], rel=0.15)
    assert row["traffic_light"] is not None


def test_new_positions_leave_what_was_published_and_it_is_judged_by_the_old_ones(nights):
    assert "published for other positions, and stands" in nights.note
    for before, after in zip(nights.before, published(nights), strict=True):
        assert before.height
        assert_frame_equal(before, after, check_exact=True)
    rows = nights.sql(
        "SELECT * FROM outlook_record WHERE symbol = $name AND horizon = 1 ORDER BY date", name=NAME
    )
    expected = [*profits(SECOND)[251:399], profits(FIRST)[399]]
    assert rows["outcome_return_amount"][:-1].to_list() == pytest.approx(expected)
    ((message,),) = nights.rows(
        "SELECT message FROM alerts WHERE symbol = $name AND event LIKE '%breach%' AND date = $day",
        name=NAME,
        day=DATES[399],
    )
    assert f"a loss of {-expected[-1]:,.0f}" in message


def test_the_contributions_sum_to_the_figures_of_record(nights):
    rows = nights.sql(
        """SELECT sum(volatility_contribution) / any_value(annual_volatility), sum(es_share),
            sum(coalesce(es_contribution_amount, es_contribution)) / any_value(coalesce(es_1pct_amount, es_1pct)),
            sum(standalone_es * (1 - es_diversification)) / any_value(es_1pct)
        FROM risk_contributions JOIN outlook USING (symbol, date, horizon) GROUP BY symbol, horizon"""
    )
    assert rows.to_numpy() == pytest.approx(np.ones((4, 4)))


def test_the_stress_losses_are_those_of_todays_positions(nights):
    worst = dict(
        nights.rows(
            "SELECT kind, loss_amount FROM portfolio_stress WHERE symbol = $name AND rank = 1", name=NAME
        )
    )
    assert worst["day"] == pytest.approx(-profits(SECOND).min())
    assert worst["fortnight"] == pytest.approx(-profits(SECOND).rolling_sum(10).min())
    assert 0.5 * worst["day"] < worst["year"] < worst["day"]


def test_a_portfolio_in_trouble_says_why_and_stops_nothing_else(nights):
    rows = {row["symbol"]: row for row in nights.sql("SELECT * FROM portfolios").to_dicts()}
    for name, status, text in [
        ("typo", "failed", "Did you mean 'LATE'?"),
        ("mixed", "failed", "A has daily and WEEKLY has weekly"),
        ("brief", "failed", f"149 returns in common, and an outlook needs 250: NEW begins on {DATES[251]}"),
        ("lagging", "ok", f"LATE is stale, and its returns end on {DATES[379]}"),
    ]:
        assert rows[name]["status"] == status
        assert text in rows[name]["message"]
    assert rows["lagging"]["data_verdict"] == "stale"
    assert rows[NAME]["status"] == "ok" and "other positions" not in (rows[NAME]["message"] or "")
    assert nights.last_run()["status"] == "partial"
    assert nights.rows("SELECT status FROM run_assets WHERE symbol IN ('A', 'B', 'LATE')") == [("ok",)] * 3


def test_correlations_leave_out_assets_that_would_cut_the_others_short(nights):
    rows = nights.sql("SELECT * FROM correlations WHERE horizon = 1 ORDER BY symbol")
    assert rows["symbol", "other", "date"].rows() == [("A", "B", DATES[399]), ("B", "A", DATES[399])]
    assert rows["correlation"][0] == rows["correlation"][1] == pytest.approx(0, abs=0.25)


def test_the_report_shows_the_stored_rows(nights):
    stored, folder = load_run(nights.home), nights.home / "reports/latest"
    for view in ("outlook", "outlook_record"):
        rows = nights.sql(f"SELECT * FROM {view} WHERE symbol = $name ORDER BY horizon, date", name=NAME)
        assert_frame_equal(getattr(stored, view)(NAME), rows)
    overview, page = (next(folder.glob(name)).read_text() for name in ("index.html", "book-1-x-*.html"))
    assert all(
        f"{stored.table('outlook', NAME)['var_1pct_amount'][0]:,.0f}" in text for text in (overview, page)
    )
    assert all(
        text in overview for text in ("Book &lt;1&gt;", "table-correlations", "Left out: LATE and NEW")
    )
    for (part,) in nights.rows(
        "SELECT es_contribution_amount FROM risk_contributions WHERE symbol = $name", name=NAME
    ):
        assert f"{abs(part):,.0f}" in page
    assert load_run(nights.home, nights.first).table("outlook", NAME)["exposure"][0] == 1_000_000


def test_pruning_keeps_what_was_published_and_can_forget_a_portfolio(nights, tmp_path):
    copy = Project(shutil.copytree(nights.folder, tmp_path / "copy", symlinks=True))
    prune(Store(copy.home), timedelta(0), ["lagging", "typo"], dry_run=False)
    assert copy.rows("SELECT count(DISTINCT run_id) FROM history.correlations") == [(1,)]
    assert set(load_run(copy.home).portfolios) == {NAME, "mixed", "brief"}
    assert "lagging" not in copy.sql("SELECT symbol FROM outlook")["symbol"]
    assert all(before.equals(after) for before, after in zip(nights.before, published(copy), strict=True))


def test_a_leaders_crash_raises_the_next_forecast_and_no_earlier_one(run, tmp_path):
    days = sessions("XNYS", DATES[0], DATES[-1]).join(sessions("XTKS", DATES[0], DATES[-1]), "date")["date"]
    tokyo, new_york = (
        rows.join(sessions(code, DATES[0], days[-1])[["date"]], "date")
        for rows, code in ((B, "XTKS"), (simulated_prices(400), "XNYS"))
    )
    crashed = new_york.with_columns(pl.col("close") * pl.when(date=days[-1]).then(0.92).otherwise(1))
    records = {}
    for name, leader in {"calm": new_york, "crash": crashed, "late": crashed[:-1]}.items():
        project = Project(tmp_path / name, NY=leader, TOKYO=tokyo)
        project.config.write_text(LED)
        run(project, as_of=days[-1])
        records[name] = project.sql(
            "SELECT var_1pct FROM outlook_record WHERE symbol = 'TOKYO' AND horizon = 1 ORDER BY date"
        )["var_1pct"]
    assert records["crash"][:-1].equals(records["calm"][:-1])
    assert records["crash"][-1] > 1.5 * max(records["calm"][-1], records["late"][-1])
    ((message,),) = project.rows("SELECT message FROM run_assets WHERE symbol = 'TOKYO'")
    assert f"without its leader: the close of NY on {days[-1]}" in message
