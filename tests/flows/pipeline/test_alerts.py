"""No alert is lost: through a kill, a notifier that is down, missed nights and late prices."""

import json
import signal
import sys
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace
from uuid import uuid4

import numpy as np
import polars as pl
import pytest
from prefect.blocks.notifications import CustomWebhookNotificationBlock, MattermostWebhook
from prefect.blocks.system import Secret

import reports
from data_lake.market.review.correcting import correct_price
from data_lake.runs.alerts import Alert, alert_rows
from data_lake.storage.store import Store
from tasks.run import sending
from tests.flows.pipeline.support import SMALL, finish, simulated_prices, start

PRICES = simulated_prices(530)
DATES = PRICES["date"]


@pytest.fixture
def desk(api):
    """A notification block, whose service is a loopback server that keeps what it accepts."""
    desk = SimpleNamespace(is_up=True, texts=[], tries=0)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            desk.tries += 1
            is_refused = len(body["text"]) > 2000 or "forbidden" in body["text"]  # as Discord's limit
            desk.texts += [body["text"]] * (desk.is_up and not is_refused)
            self.send_response(400 if is_refused else 200 if desk.is_up else 503)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        name, desk.port = uuid4().hex, server.server_port
        url = f"http://127.0.0.1:{desk.port}"
        CustomWebhookNotificationBlock(name=name, url=url, json_data={"text": "{{body}}"}).save(name)
        desk.block = f"custom-webhook/{name}"
        desk.settings = f'notify = "{desk.block}"{SMALL}'
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield desk
        server.shutdown()


def quiet_but_for(days, **moves):
    """Prices that barely move after the first night, except on the rows given as in `on_521=-0.06`."""
    steps = [moves.get(f"on_{row}", 0.001) for row in range(520, days)]
    closes = (PRICES["close"][519] * np.exp(np.cumsum(steps))).round(6)
    return PRICES[:days].with_columns(PRICES["close"][:days].clone().scatter(range(520, days), closes))


def raised(project, event):
    query = "SELECT date FROM alerts WHERE symbol = 'A' AND event = $event AND date > $first ORDER BY date"
    return project.sql(query, event=f"volengine.{event}", first=DATES[519])["date"].to_list()


def attention(project):
    return {item.kind for item in reports.briefing(project.home).attention if item.symbol == "A"}


def test_a_breach_outlasts_a_kill_and_a_notifier_that_is_down_and_is_sent_once(run, project, desk):
    project.set_prices("A", quiet_but_for(521, on_520=-0.06))
    project.configure(desk.settings + "compute = { workers = 1 }")
    script = Path(__file__).with_name("interrupted.py")
    killed = start(sys.executable, script, "SIGKILL", "flows.pipeline:write_report", 1, "run", *project.flags)
    assert finish(killed)[0] == -signal.SIGKILL
    assert project.last_run()["status"] == "reporting" and not desk.tries

    desk.is_up = False
    project.set_prices("A", quiet_but_for(522, on_520=-0.06))
    assert "Could not notify" in run(project, fails=True)
    assert "VaR breach" in attention(project)  # the killed night never showed it

    desk.is_up = True
    run(project, "ingest")
    (text,) = desk.texts
    assert "A: The 1% VaR was breached by a loss of 6.00%" in text
    assert "A: The volatility forecast jumped" in text
    run(project)
    assert "A: The 1% VaR" not in "".join(desk.texts[1:])
    statuses = project.sql("SELECT status FROM runs ORDER BY started_at")["status"].to_list()
    assert statuses[1:] == ["crashed", "partial", "succeeded", "succeeded"]
    unsent = "SELECT * FROM alerts WHERE emitted_at IS NULL OR block IS NOT NULL AND notified_at IS NULL"
    assert not project.rows(unsent)


def test_breaches_of_missed_nights_and_revised_days_are_raised_and_a_rerun_keeps_them(run, project):
    moves = {"on_520": -0.05, "on_523": -0.09}
    project.set_prices("A", quiet_but_for(527, **moves))
    for _ in range(2):
        run(project)
        assert raised(project, "var.breached") == [DATES[520], DATES[523]]
        assert DATES[520] in raised(project, "volatility.jumped")
        assert "VaR breach" in attention(project)
    project.set_prices("A", quiet_but_for(528, **moves))
    run(project)
    assert "VaR breach" not in attention(project)

    project.set_prices("A", quiet_but_for(528, **moves, on_526=-0.12, on_527=0.122))
    run(project)
    assert raised(project, "var.breached") == [DATES[520], DATES[523], DATES[526]]
    assert "VaR breach" in attention(project)


def test_the_record_goes_on_after_a_row_that_was_dated_a_week_ahead(run, project):
    misdated = quiet_but_for(521).with_columns(DATES[:521].clone().scatter(520, DATES[525]))
    project.set_prices("A", misdated)
    run(project)
    correct_price(Store(project.home), "A", DATES[525], "drop")
    project.set_prices("A", quiet_but_for(523, on_521=-0.07))
    run(project)
    recorded = project.rows("SELECT date FROM outlook_record WHERE symbol = 'A' AND horizon = 1 ORDER BY 1")
    assert [day for (day,) in recorded[-4:]] == DATES[[520, 521, 522, 525]].to_list()
    assert raised(project, "var.breached") == [DATES[521]]


def test_the_morning_message_has_the_stored_outlook_and_a_link(run, project, desk):
    project.configure(desk.settings + 'morning_message = true\nreport_url = "https://risk.example.com/r"')
    run_id = run(project, report=True)["run_id"]
    ((volatility, limit),) = project.rows(
        "SELECT annual_volatility, var_1pct FROM outlook WHERE symbol = 'A' AND horizon = 1"
    )
    first, of_a, _, link = desk.texts[-1].splitlines()
    assert (first, link) == (
        f"Run {run_id} finished.",
        f"Report: https://risk.example.com/r/{run_id}/index.html",
    )
    assert f"data to {DATES[519]}: volatility {volatility:.1%}" in of_a and f"VaR {limit:.2%}" in of_a
    assert "reporting" not in (project.home / "reports/index.html").read_text()


def test_a_run_that_fails_as_a_whole_is_told_later_and_a_mistyped_form_is_not(
    run, project, desk, monkeypatch
):
    project.configure(desk.settings)
    desk.is_up, events = False, []
    with monkeypatch.context() as patch:
        patch.setattr("flows.pipeline.ingest_assets", lambda *_: 1 / 0)
        run(project, fails=True)
    desk.is_up = True
    monkeypatch.setattr(sending, "emit_event", lambda event, *_, **__: events.append(event))
    assert "unknown asset" in run(project, "fit", symbols=["X"], fails=True)
    assert "Did you mean 'garch'" in run(project, "fit", models=["grach"], fails=True)
    assert "`end` must come after" in run(project, "fit", start=DATES[9], end=DATES[0], fails=True)
    assert events == ["volengine.request.failed"] * 3 and not desk.texts
    run(project, "ingest", intraday_only=True)
    assert [text[:13] for text in desk.texts] == ["A run failed."]


def test_long_messages_are_split_and_refused_ones_hold_up_no_others(desk):
    texts = [
        *(f"forbidden {i}" for i in range(8)),
        "word " * 900 + "end",
        *(f"short {i} " * 40 for i in range(9)),
    ]
    rows = pl.concat(
        alert_rows(
            [Alert("volengine.test", text)], None, desk.block, datetime(2020, 1, 1, minute=i, tzinfo=UTC)
        )
        for i, text in enumerate(texts)
    ).with_columns(emitted_at="raised_at")
    sent = []
    with pytest.raises(sending.NotifyError):
        sending.send(rows, desk.block, "Report: link", lambda ids, _: sent.extend(ids))
    assert sorted(sent) == sorted(rows["alert_id"][8:])
    assert " ".join(desk.texts).count("word") == 900

    desk.is_up, desk.tries = False, 0
    with pytest.raises(sending.NotifyError):
        sending.send(rows, desk.block)
    assert desk.tries == 6


def test_a_block_that_only_logs_its_failures_does_not_pass_as_sent(desk):
    MattermostWebhook(hostname="127.0.0.1", port=desk.port, token="t", secure=False).save("chat")
    desk.is_up = False
    with pytest.raises(sending.NotifyError):
        sending.notify("mattermost-webhook/chat", "subject", "text")
    assert desk.tries


def test_a_missing_block_or_one_of_another_kind_is_found_without_sending(desk):
    Secret(value="x").save("not-a-notifier")
    assert "Create it" in sending.why_unusable("custom-webhook/absent")
    assert "not for notifications" in sending.why_unusable("secret/not-a-notifier")
    assert sending.why_unusable(desk.block) is None and not desk.tries
