"""A day in progress, hour by hour: a bad bar, and then a true fall."""

import shutil
from datetime import time

import numpy as np
import polars as pl
import pytest
from filelock import FileLock
from prefect.artifacts import Artifact

from flows.cli import main
from reports.pages.asset import page_name
from tests.flows.pipeline.support import TINY, Project, simulated_prices
from tests.volengine.bars import simulated

BARS = simulated(300, minutes=30)
DAY = BARS["date"][-1]
DAILY = BARS.group_by("date", maintain_order=True).agg(
    pl.col("high").max(), pl.col("low").min(), pl.col("close").last()
)[:-1]
LAST_CLOSE = DAILY["close"][-1]
BOOK = """
[[portfolios]]
name = "<b>Book"
positions = [{ symbol = "A", amount = 3e6 }, { symbol = "B", amount = -1e6 }]
"""


def deliver(project, *moves):
    """A month of a proxy's bars, at a tenth of the level, and then today's with these moves."""
    past = BARS.filter(pl.col("date") < DAY).tail(12 * 22)
    closes = LAST_CLOSE * np.exp(moves)
    opens = np.append(LAST_CLOSE, closes)[:-1]
    today = BARS.filter(date=DAY).head(len(moves))
    today = today.with_columns(
        open=opens, close=closes, high=np.maximum(opens, closes), low=np.minimum(opens, closes)
    )
    bars = pl.concat([past, today]).drop("date").with_columns(pl.exclude("date", "time") / 10)
    bars.write_csv(project.folder / "bars.csv", datetime_format="%F %T")


@pytest.fixture(scope="module")
def evening(run, tmp_path_factory):
    other = simulated_prices(299).with_columns(DAILY["date"])
    project = Project(tmp_path_factory.mktemp("today"), TINY + BOOK, B=other, A=DAILY)
    project.config.write_text(
        project.config.read_text() + '\nintraday = { source = "bars.csv", timezone = "UTC" }'
    )
    deliver(project)
    run(project, report=True)
    return project


@pytest.fixture
def project(evening, tmp_path):
    return Project(shutil.copytree(evening.folder, tmp_path / "today", symlinks=True))


def alerts(project):
    return project.rows("SELECT event, date FROM alerts WHERE event LIKE '%nowcast%' ORDER BY 1")


def test_a_night_draws_the_daily_pattern_and_links_to_the_day(evening):
    assert not evening.rows("FROM nowcast")
    pattern = evening.sql("FROM intraday_pattern ORDER BY minute")
    assert pattern["minute"].to_list() == list(range(540, 900, 30))
    assert pattern["share"].sum() == pytest.approx(1, abs=1e-3)
    assert pattern["share"][:6].sum() == pytest.approx(0.625, abs=0.06)  # as simulated
    page = (evening.home / f"reports/latest/{page_name('A')}.html").read_text()
    assert "Volatility by time of day" in page and 'href="../today/index.html"' in page
    assert "No bars" in (evening.home / "reports/today/index.html").read_text()


def test_each_hour_adds_its_bars_and_only_a_true_fall_is_raised_once(run, project):
    record = project.rows("FROM outlook_editions")
    ((var, book_var),) = project.rows(
        "SELECT max(var_1pct) FILTER (symbol = 'A'), max(var_1pct_amount) FROM outlook WHERE horizon = 1"
    )
    moves = [-0.001, -0.002, -0.08]
    for later in ([], [-0.003]):
        deliver(project, *(moves := moves + later))
        run(project, "ingest", intraday_only=True)
    assert not alerts(project)

    earlier = project.rows("FROM history.nowcast ORDER BY time")
    for later in ([-0.02, -0.045, -0.06], [-0.07]):
        deliver(project, *(moves := moves + later))
        with FileLock(project.home / "reports/.lock"):  # as a night holds it while it draws
            run(project, "ingest", intraday_only=True)
        assert alerts(project) == [("volengine.nowcast.breached", DAY), ("volengine.nowcast.volatile", DAY)]
    history = project.sql("FROM history.nowcast ORDER BY time")
    assert history[:4].rows() == earlier and history["move"].to_list() == pytest.approx(moves)
    now = project.sql("FROM nowcast").row(by_predicate=pl.col("symbol") == "A", named=True)
    assert (now["time"].time(), now["is_published"]) == (time(12, 30), True)
    assert now["var_used"] == pytest.approx(0.07 / var) and now["next_var_1pct"] > 1.5 * var
    loss = -3e6 * np.expm1(-0.07)
    book = project.rows("SELECT pnl_amount, coverage, var_used FROM intraday_pnl")
    assert book == [pytest.approx((-loss, 0.75, loss / book_var))]
    assert project.rows("FROM outlook_editions") == record

    page = (project.home / "reports/today/index.html").read_text()
    assert "has passed last night" in page and f"{loss:,.0f}" in page and "&lt;b&gt;Book" in page
    assert "today/index.html" in Artifact.get("volengine-today").data


def test_the_ingest_command_nowcasts_before_any_night(project, tmp_path, capsys):
    deliver(project, -0.004, -0.01)
    fresh, flags = Project(tmp_path / "fresh"), ["--symbol", "A", "--home", str(tmp_path / "fresh/home")]
    assert main(["ingest", str(project.folder / "prices-1.csv"), *flags]) == 0
    assert (
        main(["ingest", str(project.folder / "bars.csv"), "--role", "intraday", "--timezone", "UTC", *flags])
        == 0
    )
    assert "−1.00% so far" in capsys.readouterr().out
    ((var, is_published),) = fresh.rows("SELECT var_1pct, is_published FROM nowcast")
    ((nights,),) = project.rows("SELECT var_1pct FROM outlook WHERE symbol = 'A' AND horizon = 1")
    assert var == pytest.approx(nights, rel=0.1) and not is_published
