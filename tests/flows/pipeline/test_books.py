"""A made-up firm over three evenings: a trade, a late booking, and a line that nobody can map."""

import json
import os
import shutil
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

import data_lake
from flows import corrections
from flows.cli import main
from reports.pages.asset import page_name
from tests.flows.pipeline.support import TINY, Project, simulated_prices

A, B, OTHER = (simulated_prices(402, seed) for seed in (1, 2, 3))
DATES = A["date"]
# A has a range, and falls 6% on the last day. The rate is in yen to the dollar. YOUNG follows A, from 91 days ago.
A = A.with_columns(pl.col("close") * np.where(np.arange(402) == 401, 0.94, 1))
A = A.with_columns(high=pl.max_horizontal("close", pl.col("close").shift()) * 1.002)
A = A.with_columns(low=pl.min_horizontal("close", pl.col("close").shift()) * 0.998)
YEN = OTHER.with_columns(close=110 * (pl.col("close") / 100) ** 0.4)
YOUNG = A.select("date", close=pl.col("close") ** 1.5 * OTHER["close"] ** 0.2).tail(92)
BOOKS = """
[books]
positions = "positions"
pnl = "pnl.csv"
limits = { "Firm/US" = 400_000, "Firm" = 9e9 }
symbols = { "JP0000000001" = "B" }
scenarios = { "A falls" = { A = "-10%" } }
"""
START, EVE, LAST = DATES[260], DATES[400], DATES[401]
ASIA = "Firm/Asia,JP0000000001,,5000000,JPY"


def deliver(project, day, *lines):
    rows = "".join(f"{day},{line}\n" for line in lines)
    (project.folder / f"positions/{day}.csv").write_text(f"date,book,symbol,amount,quantity,currency\n{rows}")


def volengine(project, *arguments):
    return main([*map(str, arguments), "--home", str(project.home)])


def var(project, book, view="outlook"):
    return project.rows(f"SELECT var_1pct_amount FROM {view} WHERE symbol = $b AND horizon = 1", b=book)[-1][
        0
    ]


@pytest.fixture(scope="module")
def firm(run, tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("firm"), TINY + BOOKS, A=A, B=B, USDJPY=YEN, YOUNG=YOUNG)
    (project.folder / "positions").mkdir()
    (project.folder / "pnl.csv").write_text(
        f"date,book,pnl\n{LAST},Firm/US,-2500000\n{LAST},Firm/Asia,1000\n"
    )
    deliver(project, START, "Firm/US,A,6000000,,", "Firm/US,A,4000000,,", ASIA)
    deliver(project, EVE, "Firm/US,A,10000000,,", ASIA, "Firm/Asia,YOUNG,10000,,")
    run(project, as_of=EVE, fails=True)  # YOUNG is too young for a model of its own
    first = project.last_run()["run_id"]
    before, past = (
        var(project, "Firm/US"),
        project.rows("FROM outlook_record WHERE date < $d ORDER BY ALL", d=EVE),
    )
    deliver(project, EVE, "Firm/US,A,30000000,,", ASIA, "Firm/Asia,YOUNG,10000,,")
    run(project, as_of=EVE, fails=True)
    booked = SimpleNamespace(
        var=var(project, "Firm/US"), changes=project.sql("FROM risk_changes WHERE date = $d", d=EVE)
    )
    booked.past = project.rows("FROM outlook_record WHERE date < $d ORDER BY ALL", d=EVE)
    deliver(project, LAST, "Firm/US,A,-5000000,,", ASIA, "Firm/Asia,YOUNG,10000,,", "Firm/Asia,XYZ,-250000,,")
    with pytest.MonkeyPatch.context() as patch:  # the what-ifs then go as those of a large book do
        patch.setattr("tasks.planning.book_sources._FEWEST_PACKED", 1)
        run(project, as_of=LAST, report=True, fails=True)
    return SimpleNamespace(project=project, first=first, before=before, past=past, booked=booked)


def test_a_desk_of_one_position_has_that_assets_own_risk_long_or_short(firm):
    record = firm.project.sql("FROM outlook_record WHERE date >= $d", d=EVE)
    asset, desk = (record.filter(symbol=name).sort("date", "horizon") for name in ("A", "Firm/US"))
    expected = [*(-30e6 * np.expm1(-asset["var_1pct"][:4])), *(5e6 * np.expm1(asset["short_var_1pct"][4:]))]
    assert desk["var_1pct_amount"].to_list() == pytest.approx(expected)
    alone = "SELECT standalone_es * exposure FROM risk_contributions JOIN outlook USING (symbol, horizon)"
    rows = firm.project.rows(f"{alone} WHERE position = 'A' AND horizon = 1")
    assert rows == [(pytest.approx(desk["es_1pct_amount"][4]),)] * 2  # in the firm as on the desk


def test_a_late_booking_issues_a_new_edition_and_leaves_the_past_alone(firm):
    assert firm.booked.var == pytest.approx(3 * firm.before)
    assert firm.booked.past == firm.past
    editions = "SELECT symbol FROM outlook_editions WHERE edition = 2 AND horizon = 1 ORDER BY 1"
    assert firm.project.rows(editions) == [("Firm",), ("Firm/US",)]
    row = firm.booked.changes.filter(symbol="Firm/US").row(0, named=True)
    assert (row["trades"], row["market"]) == pytest.approx(
        (2 * firm.before, firm.before - row["previous_var"])
    )
    assert firm.project.rows(
        "SELECT count(*) FROM alerts WHERE event LIKE '%jumped' AND date = $d", d=EVE
    ) == [(0,)]
    with data_lake.connect(firm.project.home, firm.first) as then:
        assert (
            then.sql("SELECT amount FROM positions WHERE symbol = 'A' ORDER BY date").fetchall()
            == [(1e7,)] * 2
        )


def test_each_days_profit_is_that_of_the_evening_before_in_the_books_currency(firm):
    dollars, us = 5e6 * B["close"] / YEN["close"], A["close"].pct_change()
    young = 10_000 * (YOUNG["close"][-1] / YOUNG["close"][-2] - 1)
    expected = [*(dollars.diff() + 10e6 * us)[261:401], dollars.diff()[401] + 30e6 * us[401] + young]
    rows = firm.project.sql("FROM pnl WHERE symbol = 'Firm' ORDER BY date")
    assert rows["hypothetical"].to_list() == pytest.approx(expected, abs=1e-3)
    assert (rows["actual"].count(), rows["actual"][-1]) == (1, -2_499_000)
    held = "SELECT amount, quantity FROM positions WHERE book = 'Firm/Asia' AND symbol = 'B' AND date = $d"
    assert firm.project.rows(held, d=LAST) == [(pytest.approx(dollars[401]), 5e6)]


def test_limits_actual_losses_and_lines_that_are_left_out_raise_alerts(firm):
    alerts = set(firm.project.rows("SELECT event, symbol, date FROM alerts"))
    assert alerts >= {
        ("volengine.limit.exceeded", "Firm/US", EVE),
        ("volengine.pnl.breached", "Firm/US", LAST),
        ("volengine.var.breached", "Firm/US", LAST),
        ("volengine.data.incomplete", "Firm", None),
    }
    books = firm.project.sql("FROM books").rows_by_key("symbol", named=True, unique=True)
    assert {name: row["left_out_amount"] for name, row in books.items()} == {
        "Firm": 250_000,
        "Firm/Asia": 250_000,
        "Firm/US": 0,
    }
    assert books["Firm/US"]["limit_use"] == pytest.approx(var(firm.project, "Firm/US") / 400_000)
    assert 0 < books["Firm"]["proxy_share"] < 0.01
    assert firm.project.rows(
        "SELECT DISTINCT position, proxy FROM risk_contributions WHERE proxy IS NOT NULL"
    ) == [("YOUNG", "A")]


def test_the_report_has_a_total_row_and_links_to_the_assets(firm):
    folder = firm.project.home / "reports/latest"
    overview, page = ((folder / f"{name}.html").read_text() for name in ("index", page_name("Firm")))
    assert overview.index(">Firm/US<") < overview.index("Firm, total") and "Risk by book, in USD" in overview
    assert f"{var(firm.project, 'Firm'):,.0f}" in overview and "leaves out 250,000 USD" in overview
    assert f'href="{page_name("A")}.html"' in page and "A falls" in page


def test_a_what_if_gives_what_the_trade_would_and_stores_nothing(api, firm, capsys):
    project = firm.project
    manifest = (project.home / "manifest.json").read_bytes()
    assert (
        volengine(project, "what-if", "Firm/US", "--trade", "A=-5e6", "--shock", "A=-10%", "--format", "json")
        == 0
    )
    answer = json.loads(capsys.readouterr().out)
    assert answer["before"]["var_1pct_amount"] == pytest.approx(var(project, "Firm/US"))
    assert answer["after"]["var_1pct_amount"] == pytest.approx(2 * var(project, "Firm/US"))
    assert (answer["before"]["loss_amount"], answer["after"]["loss_amount"]) == pytest.approx((-5e5, -1e6))
    top = answer["levels"][-1]
    assert (
        top["before"]["var_1pct_amount"] == pytest.approx(var(project, "Firm"))
        and top["moves"]["YOUNG"] < -0.1
    )
    stored = project.rows("SELECT loss_amount FROM scenario_losses WHERE symbol = 'Firm'")
    assert stored == [(pytest.approx(top["before"]["loss_amount"]),)]
    state = corrections.what_if("Firm", shocks="A falls", home=str(project.home), return_state=True)
    assert f"loss: {stored[0][0]:,.0f}" in state.message
    assert (project.home / "manifest.json").read_bytes() == manifest


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["Firm/Us", "--trade", "A=1"], "Did you mean 'Firm/US'"),
        (["Firm", "--trade", "AA=1"], "unknown asset 'AA'"),
        (["Firm", "--trade", "A=nan"], "is no amount"),
        (["Firm", "--shock", "A=-10"], "no move of a price"),
        (["Firm"], "Give a trade"),
    ],
)
def test_a_wrong_what_if_is_explained(firm, capsys, arguments, advice):
    assert volengine(firm.project, "what-if", *arguments) == 1
    assert advice in capsys.readouterr().err


def test_an_audit_reproduces_both_editions_of_a_book(firm, capsys):
    assert volengine(firm.project, "audit", "Firm", EVE) == 0
    assert capsys.readouterr().out.count("The figures agree") == 2


def test_trouble_with_the_files_is_an_alert_and_loses_nothing(run, firm, tmp_path):
    project = Project(shutil.copytree(firm.project.folder, tmp_path / "firm", symlinks=True))
    before = var(project, "Firm/US")
    deliver(project, LAST, "Firm/US,A,-5000000,,", "Firm/Asia,B,1000,,CHF")
    (again := project.folder / "positions/again.csv").write_text(
        f"date,book,symbol,amount\n{LAST},Firm/US,A,0\n"
    )
    os.utime(again, (2e9, 2e9))
    assert "no asset is the rate CHF/USD" in run(project, as_of=LAST, fails=True)
    assert (var(project, "Firm/US"), var(project, "Firm")) == (0, var(firm.project, "Firm")) and before
    assert (
        "has taken the place of"
        in project.rows("SELECT message FROM portfolios WHERE symbol = 'Firm/US'")[0][0]
    )

    shutil.rmtree(project.folder / "positions")
    simulated_prices(403).write_csv(project.folder / "prices-0.csv")
    run(project, as_of=simulated_prices(403)["date"][-1], report=True, fails=True)
    ((message,),) = project.rows("""
        SELECT message FROM alerts WHERE event = 'volengine.data.stale' AND symbol = 'Firm/US'
        ORDER BY raised_at DESC LIMIT 1""")
    assert "The positions are missing" in message and f"those of {LAST}" in message
