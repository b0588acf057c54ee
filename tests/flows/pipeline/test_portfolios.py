"""Portfolios and a leader, through the real flow. The positions change after the first night is published,
and again on the second."""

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
    project.reissued = published(project)
    simulated_prices(600, seed=3).write_csv(project.folder / "weekly.csv")
    project.set_prices("NEW", simulated_prices(400, seed=4).tail(150))
    project.set_prices("LATE", simulated_prices(380, seed=5))
    project.configure(settings(FIRST, BROKEN))
    run(project, as_of=DATES[399], report=True, fails=True)
    return project


def test_the_outlook_is_in_money_and_is_the_engines(nights):
    row = nights.sql("SELECT * FROM outlook WHERE symbol = $name AND horizon = 1", name=NAME).row(
        0, named=True
    )
    expected = ve.portfolio_outlook({"A": A, "B": B}, {"A": 0.6, "B": -0.4}, [1]).row(-1, named=True)
    assert (row["date"], row["exposure"]) == (DATES[399], 1_000_000)
    # The pipeline also tells each asset's outlook its weekdays.
    assert row["var_1pct"] == pytest.approx(expected["var_1pct"], rel=0.1)
    assert row["var_1pct_amount"] == pytest.approx(1_000_000 * row["var_1pct"])
    assert row["traffic_light"] is not None


def test_changed_settings_are_a_trade_that_leaves_the_past_as_it_was(nights):
    assert [rows[0]["exposure"][0] for rows in (nights.before, nights.reissued)] == [1_000_000, 400_000]
    for before, after in zip(nights.reissued, published(nights), strict=True):
        assert before.height
        assert_frame_equal(before, after, check_exact=True)
    rows = nights.sql("FROM outlook_record WHERE symbol = $name AND horizon = 1 ORDER BY date", name=NAME)
    expected = [*profits(FIRST)[251:399], profits(SECOND)[399]]
    assert rows["outcome_return_amount"][:-1].to_list() == pytest.approx(expected)
    breaches = "SELECT date FROM alerts WHERE symbol = $name AND event LIKE '%breach%'"
    assert (DATES[399],) not in nights.rows(breaches, name=NAME)  # it was short when A crashed


def test_the_contributions_sum_to_the_figures_of_record(nights):
    rows = nights.sql(
        """SELECT sum(volatility_contribution) / any_value(annual_volatility), sum(es_share),
            sum(coalesce(es_contribution_amount, es_contribution)) / any_value(coalesce(es_1pct_amount, es_1pct)),
            sum(standalone_es * (1 - es_diversification)) / any_value(es_1pct)
        FROM risk_contributions JOIN outlook USING (symbol, date, horizon) GROUP BY symbol, horizon"""
    )
    assert rows.to_numpy() == pytest.approx(np.ones((6, 4)))


def test_the_stress_losses_are_those_of_todays_positions(nights):
    worst = dict(
        nights.rows(
            "SELECT kind, loss_amount FROM portfolio_stress WHERE symbol = $name AND rank = 1", name=NAME
        )
    )
    assert worst["day"] == pytest.approx(-profits(FIRST).min())
    assert worst["fortnight"] == pytest.approx(-profits(FIRST).rolling_sum(10).min())
    assert 0.3 * worst["day"] < worst["year"] < worst["day"]
    assert worst["stressed_var"] == pytest.approx(-profits(FIRST).rolling_sum(10).tail(243).sort()[2])


def test_a_portfolio_in_trouble_says_why_and_stops_nothing_else(nights):
    rows = {row["symbol"]: row for row in nights.sql("SELECT * FROM portfolios").to_dicts()}
    for name, status, text in [
        ("typo", "failed", "Did you mean 'LATE'?"),
        ("mixed", "failed", "A has daily and WEEKLY has weekly"),
        ("brief", "ok", "rests on proxies, for want of an outlook: NEW"),
        ("lagging", "ok", f"LATE is stale, and its returns end on {DATES[379]}"),
    ]:
        assert rows[name]["status"] == status
        assert text in rows[name]["message"]
    assert rows["lagging"]["data_verdict"] == "stale"
    assert rows[NAME]["status"] == "ok"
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
        assert_frame_equal(stored.table(view, NAME), rows)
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
    assert all(before.equals(after) for before, after in zip(nights.reissued, published(copy), strict=True))


def test_a_leaders_crash_raises_the_next_forecast_and_no_earlier_one(run, tmp_path):
    days = sessions("XNYS", DATES[0], DATES[-1]).join(sessions("XTKS", DATES[0], DATES[-1]), "date")["date"]
    # Tokyo does a day later what New York did, and a little of its own. The outlook has to learn that.
    calm = simulated_prices(400)
    follower = B.with_columns(close=pl.col("close") ** 0.2 * calm["close"].shift(fill_value=100))
    tokyo, new_york = (
        rows.join(sessions(code, DATES[0], days[-1])[["date"]], "date")
        for rows, code in ((follower, "XTKS"), (calm, "XNYS"))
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
