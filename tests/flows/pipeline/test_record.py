"""The record of outlooks, night by night, through the real flow."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from datetime import timedelta
from threading import Event

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import volengine as ve
from data_lake.runs.reader import load_run
from data_lake.runs.upkeep import prune
from data_lake.storage.store import Store
from data_lake.tables.record import OUTLOOK_ROWS
from flows import pipeline
from flows.cli import main
from flows.cli.terminal import showing_progress
from tasks.planning.versions import STAGES
from tests.flows.pipeline.support import SMALL, TINY, Project, simulated_prices

PRICES = simulated_prices(530)
DATES = PRICES["date"]
FIGURES = [
    "cumulative_variance",
    *(f"{m}_{level}" for m in ("var", "es") for level in ("1pct", "2_5pct", "5pct")),
]


def record(project, where="true"):
    """Asset A's rows, less their outcomes."""
    columns = "* EXCLUDE (outcome_return, outcome_date, breached, rests_on_revised_price)"
    return project.sql(
        f"SELECT {columns} FROM outlook_record WHERE symbol = 'A' AND {where} ORDER BY date, horizon"
    )


def published_dates(project):
    return record(project, "published AND horizon = 1")["date"].to_list()


def moved(prices, row, factor):
    return prices.with_columns(prices["close"].clone().scatter(row, round(prices["close"][row] * factor, 6)))


def assert_is_the_outlook_of(rows, prices, **options):
    returns = np.diff(np.log(prices["close"]))
    if "horizons" not in options:  # daily data has every weekday for a session
        options["sessions"] = simulated_prices(prices.height + 30)["date"].to_numpy()
    expected = ve.outlook(returns, dates=prices["date"][1:].to_numpy(), **options)
    expected = expected.with_columns(end="date") if "sessions" in options else expected
    expected = expected.select(*FIGURES, pl.col("horizon").cast(pl.Int32), date=pl.col("end").cast(pl.Date))
    expected = rows.select("date", "horizon").join(expected, on=["date", "horizon"], maintain_order="left")
    assert rows.height
    assert_frame_equal(rows.select(expected.columns), expected, rel_tol=1e-4)


def test_a_first_run_fills_in_the_history_and_publishes_its_last_day(fitted):
    rows = record(fitted)
    assert rows.select("date", "horizon").rows() == [(d, h) for d in DATES[250:520] for h in (1, 5, 10, 22)]
    assert published_dates(fitted) == [DATES[519]]
    assert_is_the_outlook_of(rows, PRICES[:520])
    month = rows.filter(horizon=22)
    volatility = np.sqrt(252 / 22 * month["cumulative_variance"].to_numpy())
    assert month["annual_volatility"].to_list() == pytest.approx(volatility)
    assert month["volatility_change"][1:].to_list() == pytest.approx(np.diff(volatility))
    ranks = [np.mean(volatility[: day + 1] <= volatility[day]) for day in range(len(volatility))]
    assert month["volatility_rank"].to_list() == pytest.approx(ranks)


def test_outcomes_and_the_traffic_light_follow_from_the_prices(fitted):
    rows = fitted.sql("SELECT * FROM outlook_record WHERE symbol = 'A' ORDER BY horizon, date")
    closes = np.log(PRICES["close"][250:520].to_numpy())
    for (horizon,), part in rows.partition_by("horizon", as_dict=True).items():
        ahead = closes[horizon:] - closes[:-horizon]
        assert part["outcome_return"][:-horizon].to_list() == pytest.approx(ahead, abs=1e-12)
        assert part["breached"].to_list() == [
            *(-ahead > part["var_1pct"].to_numpy()[:-horizon]),
            *[None] * horizon,
        ]
    breaches = rows.filter(horizon=1)["breached"][-251:].sum()
    light = "SELECT DISTINCT traffic_light, recent_breaches, recent_nobs FROM outlook WHERE symbol = 'A'"
    assert fitted.rows(light) == [("green" if breaches < 5 else "yellow", breaches, 250)]


@pytest.mark.parametrize("view", ["outlook", "outlook_record", "outlook_backtests"])
def test_reports_read_what_sql_shows(fitted, view):
    shown = fitted.sql(f"SELECT * FROM {view} WHERE symbol = 'B' ORDER BY horizon, date")
    assert shown.height
    run = load_run(fitted.home)
    if view == "outlook_record":
        record, last = run.outlook_record("B"), run.last_outlooks("B")
        assert_frame_equal(record, shown.filter(horizon=1)[record.columns])
        assert_frame_equal(last, shown.sort("date", "horizon").tail(8)[last.columns])
    else:
        assert_frame_equal(run.table(view, "B"), shown)


def test_a_night_adds_only_its_rows_and_a_rerun_or_an_earlier_date_adds_none(run, project):
    before, files = record(project), set(Store(project.home).snapshot().parts(OUTLOOK_ROWS))
    project.set_prices("A", PRICES[:523])  # two nights were missed
    night = run(project)
    after = record(project)
    assert_frame_equal(after.head(before.height), before)
    added = after.slice(before.height).filter(horizon=1).select("date", "published", "run_id")
    assert added.rows() == [(DATES[day], day == 522, night["run_id"]) for day in (520, 521, 522)]
    assert_is_the_outlook_of(after, PRICES[:523])
    written = set(Store(project.home).snapshot().parts(OUTLOOK_ROWS)) - files
    assert sum(pl.read_parquet(part.path).height for part in written) == 4 * 3

    newest = project.sql("SELECT * FROM outlook ORDER BY ALL")
    for as_of in (None, DATES[521]):
        run(project, as_of=as_of)
        assert_frame_equal(record(project), after)
        assert_frame_equal(project.sql("SELECT * FROM outlook ORDER BY ALL"), newest)
    past = load_run(project.home, project.last_run()["run_id"]).table("outlook", "A")
    assert past.select("date", "recent_nobs").unique().rows() == [(DATES[521], 250)]


def test_a_replay_publishes_each_night_and_equals_one_run_on_all_the_days(run, fitted, tmp_path):
    project = Project(tmp_path, TINY, A=PRICES)
    for day in (400, 401, 402):
        run(project, as_of=DATES[day])
    assert published_dates(project) == DATES[400:403].to_list()
    whole = record(fitted, f"date <= '{DATES[402]}'")
    assert_frame_equal(record(project).drop("run_id", "published"), whole.drop("run_id", "published"))
    assert project.rows(
        "SELECT DISTINCT outcome_return FROM outlook_record WHERE date = $day", day=DATES[402]
    ) == [(None,)]


def test_published_rows_outlast_revisions_upgrades_replacement_and_pruning(run, project, monkeypatch):
    first, before = record(project, "published"), record(project)
    revised = moved(PRICES[:521], 515, 0.97)
    project.set_prices("A", revised)
    run(project)
    assert_frame_equal(record(project, f"date < '{DATES[515]}'"), before.filter(pl.col("date") < DATES[515]))
    assert_is_the_outlook_of(record(project, "NOT published"), revised)
    outcome = "SELECT outcome_return FROM outlook_record WHERE symbol = 'A' AND horizon = 1 AND date = $day"
    assert project.rows(outcome, day=DATES[514]) == [(pytest.approx(np.log(revised["close"]).diff()[515]),)]
    published = record(project, "published")
    assert_frame_equal(published.head(4), first)

    monkeypatch.setitem(STAGES, "outlook", STAGES["outlook"]._replace(version=99))
    upgraded = run(project)
    assert set(record(project, "NOT published")["run_id"]) == {upgraded["run_id"]}

    project.set_prices("A", revised[100:])
    file = str(project.folder / project.sources["A"])
    assert main(["ingest", file, "--symbol", "A", "--replace", "--home", str(project.home)]) == 0
    run(project)
    assert record(project)["date"][0] == DATES[350]
    assert prune(Store(project.home), timedelta(0), ["A"], dry_run=False).run_ids
    # The shorter history gave the newest date a second edition.
    editions = project.sql("FROM outlook_editions WHERE symbol = 'A' AND edition = 1 ORDER BY date, horizon")
    assert_frame_equal(editions[FIGURES], published[FIGURES])
    assert project.rows("SELECT DISTINCT symbol FROM outlook") == [("B",)]


def test_of_two_runs_at_once_the_first_to_finish_publishes(run, project, monkeypatch):
    has_computed, may_publish, publish = Event(), Event(), pipeline.publish

    def first_one_waits(*arguments):
        if not has_computed.is_set():
            has_computed.set()
            assert may_publish.wait(120)
        return publish(*arguments)

    monkeypatch.setattr(pipeline, "publish", first_one_waits)
    project.set_prices("A", PRICES[:521])
    with ThreadPoolExecutor(1) as thread:
        slow = thread.submit(copy_context().run, run, project)
        assert has_computed.wait(120)
        try:
            project.set_prices("A", moved(PRICES[:521], 520, 0.98))
            quick = run(project)
            published = record(project)
        finally:
            may_publish.set()
        slow.result()
    assert_frame_equal(record(project), published)
    assert project.rows("SELECT run_id FROM outlook WHERE symbol = 'A'") == [(quick["run_id"],)] * 4


def test_the_headline_after_a_crash_includes_it_and_is_the_stored_one(run, project, capsys):
    ((calm,),) = project.rows("SELECT annual_volatility FROM outlook WHERE symbol = 'A' AND horizon = 1")
    project.set_prices("A", moved(PRICES[:521], 520, 0.93))
    with showing_progress():
        run(project)
    day, _, ten, month = project.sql("SELECT * FROM outlook WHERE symbol = 'A' ORDER BY horizon").to_dicts()
    assert day["date"] == DATES[520] and day["annual_volatility"] > 1.5 * calm and day["volatility_rank"] == 1
    assert day["volatility_change"] == pytest.approx(day["annual_volatility"] - calm)
    lines = capsys.readouterr().out.splitlines()
    assert next(line for line in lines if line.startswith("A ")).split() == [
        *(
            "A",
            "stale",
            str(DATES[520]),
            f"{day['annual_volatility']:.1%}",
            f"{month['annual_volatility']:.1%}",
        ),
        *(f"{day['volatility_change']:+.1%}", "100%", f"{day['var_1pct']:.2%}", f"{ten['var_1pct']:.2%}"),
        *(f"{day['es_1pct']:.2%}", day["traffic_light"], str(day["recent_breaches"])),
    ]
    assert max(len(line) for line in lines if not line.startswith(("A:", "B:"))) <= 100


def test_an_ad_hoc_run_neither_replaces_the_var_nor_raises_a_false_breach(run, project):
    before = project.sql("SELECT * FROM outlook_record ORDER BY ALL")
    ((limit,),) = project.rows("SELECT var_1pct FROM outlook WHERE symbol = 'A' AND horizon = 1")
    close = PRICES["close"][519] * np.exp(-0.9 * limit)
    project.set_prices("A", moved(PRICES[:521], 520, close / PRICES["close"][520]))
    run(project, "fit", models=["igarch"], start=DATES[100], report=True)
    assert load_run(project.home).table("outlook", "A")["var_1pct"][0] == limit
    run(project, "backfill", models=["garch"], step=100)  # which reads the new day
    assert_frame_equal(project.sql("SELECT * FROM outlook_record ORDER BY ALL"), before)

    run(project, report=True)
    assert published_dates(project) == [DATES[519], DATES[520]]
    assert "volengine.var.breached" not in project.sql("SELECT event FROM alerts")["event"]


def test_an_approved_model_takes_over_all_but_the_published_rows(run, project):
    published = record(project, "published")
    project.set_prices("A", PRICES[:521])
    project.configure(SMALL + 'approved_models = { A = { model = "gjr", name = "desk" } }')
    run(project)
    assert_frame_equal(record(project, "method = 'outlook'"), published)
    assert project.rows("SELECT DISTINCT symbol, method FROM outlook ORDER BY ALL") == [
        ("A", "desk"),
        ("B", "outlook"),
    ]
    returns = np.diff(np.log(PRICES["close"][:251]))
    first = record(project, "horizon = 1")["cumulative_variance"][0]
    assert first == pytest.approx(ve.fit(returns, "gjr").forecast(1)["variance"][0], rel=1e-3)
    assert project.rows("SELECT nobs FROM outlook_backtests WHERE symbol = 'A' AND horizon = 1") == [(270,)]


def test_highs_and_lows_are_used_and_weeks_have_horizons_of_their_own(run, tmp_path):
    prices = simulated_prices(1400)
    spread = np.exp(np.abs(np.random.default_rng(5).normal(0, 0.006, (2, prices.height))) + 1e-4)
    prices = prices.with_columns(
        high=(prices["close"] * spread[0]).round(6), low=(prices["close"] / spread[1]).round(6)
    )
    project = Project(tmp_path, TINY, A=prices[:400], W=prices)
    project.config.write_text(project.config.read_text() + '\nfrequency = "weekly"')
    run(project)
    assert_is_the_outlook_of(
        record(project), prices[:400], **{c: prices[c][1:400].to_numpy() for c in ("high", "low", "close")}
    )
    weeks = prices.group_by_dynamic("date", every="1w").agg(
        pl.col("high").max(), pl.col("low").min(), pl.col("close").last(), end=pl.col("date").last()
    )
    weeks = weeks.with_columns(date="end")
    rows = project.sql("SELECT * FROM outlook_record WHERE symbol = 'W' ORDER BY date, horizon")
    ranges = {name: weeks[name][1:].to_numpy() for name in ("high", "low", "close")}
    assert_is_the_outlook_of(rows, weeks, horizons=(1, 2, 4, 13), **ranges)
    assert rows["annual_volatility"][0] == pytest.approx(np.sqrt(52 * rows["cumulative_variance"][0]))


def test_an_asset_without_an_outlook_says_why_and_keeps_its_fits(run, tmp_path):
    steps = np.where(np.arange(400) % 25 == 0, 1.0001, 1.0)
    peg = PRICES[:400].with_columns(close=7.8 * steps.cumprod())
    project = Project(tmp_path, TINY, A=PRICES[:251], PEG=peg, SHORT=PRICES[:250])
    assert run(project, fails=True).startswith("PEG: Every fit failed.")
    why = dict(project.rows("SELECT symbol, outlook_message FROM run_assets"))
    assert why["A"] is None and "peg" in why["PEG"]
    assert why["SHORT"] == "It needs 250 returns, and there are 249."
    assert project.rows("SELECT DISTINCT symbol FROM outlook_record") == [("A",)]
    assert project.rows("SELECT DISTINCT verdict, traffic_light FROM outlook_backtests") == [
        ("untested", None)
    ]
    assert project.rows("SELECT count(*) FROM fits WHERE symbol = 'SHORT'") == [(1,)]
