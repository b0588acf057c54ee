"""Live sources, against a server on the loopback interface. yfinance reaches it through its own transport."""

import io
import json
import logging
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import httpx
import polars as pl
import pytest
import yfinance
from curl_cffi.requests import Session

from data_lake.assets import Asset
from data_lake.market import ingest_asset, load_series
from data_lake.market.review.verdict import judge_data
from data_lake.sources import fetching, request
from data_lake.sources.redaction import redact
from data_lake.tables import market
from data_lake.validation.data_docs import build_data_docs

DAY = 86_400


@pytest.fixture
def server(monkeypatch, tmp_path):
    """`answer(path, query)` returns a body, or a status with headers and a body. Every source is sent here."""
    state = SimpleNamespace(requests=[], pauses=[], answer=None, agents=set())

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlsplit(self.path)
            state.requests.append((url.path, dict(parse_qsl(url.query))))
            state.agents.add(self.headers["User-Agent"])
            answer = state.answer(*state.requests[-1])
            status, headers, body = answer if isinstance(answer, tuple) else (200, {}, answer)
            body = body.encode() if isinstance(body, str) else body
            self.send_response(status)
            for name, value in {"Content-Length": len(body), **headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listener:
        state.url = f"http://127.0.0.1:{listener.server_port}"
        listener.handle_error = lambda *_: None  # a client that has timed out hangs up

        def here(url):
            return state.url + url.removeprefix(f"https://{urlsplit(url).netloc}")

        send = Session.request
        monkeypatch.setattr(
            Session, "request", lambda self, method, url, **rest: send(self, method, here(url), **rest)
        )
        monkeypatch.setattr(
            fetching, "ADDRESSES", {name: here(url) for name, url in fetching.ADDRESSES.items()}
        )
        monkeypatch.setattr(request, "time", SimpleNamespace(sleep=state.pauses.append))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yfinance.set_tz_cache_location(str(tmp_path / "yfinance"))
        Thread(target=listener.serve_forever, args=(0.01,), daemon=True).start()
        yield state
        listener.shutdown()


def in_turn(*answers):
    remaining = iter(answers)
    return lambda *_: next(remaining, answers[-1])


@pytest.mark.parametrize(("column", "gap"), [("DATE", "."), ("observation_date", "")])
def test_fred_is_asked_only_for_an_overlap_and_what_follows(server, lake, prices, column, gap):
    rows = prices.select(pl.col("date").cast(pl.String).alias(column), SP500="close")
    server.answer = lambda *_: rows.head(390).write_csv() + f"2019-01-01,{gap}\n"
    assert lake.ingest(source="fred:SP500").added == 390
    server.answer = lambda _, query: rows.filter(pl.col(column) >= query["cosd"]).write_csv()
    assert lake.ingest(source="fred:SP500").added == 10
    assert [query for _, query in server.requests] == [
        {"id": "SP500"},
        {"id": "SP500", "cosd": rows[column][380]},
    ]
    assert server.agents == {httpx.Client().headers["User-Agent"]}


def test_a_shared_series_is_fetched_once_a_run(server, lake, prices):
    rates = prices.select(observation_date=pl.col("date").cast(pl.String), DTB3=2 + pl.col("close") / 1e4)
    source = lake.write(prices)

    def night(number, symbols, threads=3):
        def ingest(symbol):
            asset = Asset(symbol=symbol, source=source, risk_free="fred:DTB3")
            return ingest_asset(lake.store, asset, run_id=f"{server.url} {number}").status

        server.requests.clear()
        with ThreadPoolExecutor(threads) as tasks:
            return set(tasks.map(ingest, symbols)), len(server.requests)

    server.answer = lambda *_: rates.head(390).write_csv()
    assert night(1, "AB") == ({"stored"}, 1)
    server.answer = lambda *_: (404, {}, "")
    assert night(2, "AB") == ({"stale"}, 1)
    # C is new, so the overlap that A asked for is not enough for it.
    server.answer = lambda _, q: rates.filter(pl.col("observation_date") >= q.get("cosd", "")).write_csv()
    assert night(3, "ACB", threads=1) == ({"stored"}, 2)
    assert [lake.table(market.RISK_FREE, symbol).height for symbol in "ABC"] == [400] * 3


def test_the_french_library_and_a_redirect_at_cboe(server, lake, prices):
    factors = "\r\n".join(
        f"{day:%Y%m%d}, {-99.99 if day.day == 15 else (-1) ** day.day}, 0.5, 0.01" for day in prices["date"]
    )
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(
            "Factors.CSV", f"Made with CRSP.\r\n\r\n,Mkt-RF,SMB,RF\r\n{factors}\r\n\r\nCopyright 2019"
        )
    answers = {
        "/pages/faculty/ken.french/ftp/Factors_CSV.zip": buffer.getvalue(),
        "/api/global/us_indices/daily_prices/VIX_History.csv": (307, {"Location": "/moved"}, ""),
        "/moved": prices.select(
            DATE=pl.col("date").dt.strftime("%m/%d/%Y"), CLOSE=pl.col("close") / 100
        ).write_csv(),
    }
    server.answer = lambda path, _: answers[path]
    assert lake.ingest(source="french:Factors", implied="cboe:VIX").status == "stored"
    series = load_series(lake.store.snapshot(), "X")
    assert series["date"].equals(prices["date"].filter(prices["date"].dt.day() != 15))
    assert series["implied"][-1] == pytest.approx(prices["close"][-1] / 10_000)


def test_retries_back_off_and_wait_as_long_as_a_429_asks(server, lake, prices):
    cut_short = (200, {"Content-Length": 10**6}, prices.head(9).write_csv())
    server.answer = in_turn((503, {}, ""), (429, {"Retry-After": "17"}, ""), cut_short, prices.write_csv())
    assert lake.ingest(source=f"{server.url}/prices").added == 400
    assert server.pauses == [1, 17, 9]


@pytest.mark.parametrize(
    ("answer", "requests"),
    [
        ((500, {}, ""), 4),
        ((404, {}, ""), 1),
        ((429, {"Retry-After": "Fri, 01 Jan 2100 00:00:00 GMT"}, ""), 1),
        ("<html><body>Back soon</body></html>", 1),
        ('{"Note": "5 calls a minute"}', 1),
        ("Exceeded the daily limit", 1),
        ("", 1),
    ],
)
def test_a_source_that_is_down_leaves_the_data_in_use(server, lake, prices, answer, requests):
    server.answer = in_turn(prices.write_csv(), answer)
    lake.ingest(source=server.url)
    before = lake.data_files()
    assert (lake.ingest(source=server.url).status, lake.data_files()) == ("stale", before)
    assert (lake.verdicts(), len(server.requests)) == ({"source_down": "warning"}, 1 + requests)


def test_a_silent_host_is_waited_for_only_once_in_a_run(server, lake, monkeypatch):
    monkeypatch.setattr(request, "TIMEOUT", 0.1)
    server.answer = lambda *_: time.sleep(1) or ""
    for symbol in "AB":
        outcome = ingest_asset(
            lake.store, Asset(symbol=symbol, source=f"{server.url}/{symbol}"), run_id=server.url
        )
        assert "no answer within" in outcome.message
    assert len(server.pauses) == 3


def test_keys_reach_the_server_and_nothing_else(server, lake, prices, caplog, monkeypatch):
    monkeypatch.setenv("VOLENGINE_KEY", "secret-two")
    url = server.url.replace("//", "//me:secret-one@") + "/prices?a=${VOLENGINE_KEY}&apikey=secret-three"
    echo = "date,close\n" + "2020-01-02,no such key as secret-two or secret-three\n2020-01-03,5\n" * 3
    server.answer = in_turn(prices.write_csv(), (403, {}, ""), echo)
    with caplog.at_level(logging.DEBUG):
        outcomes = [lake.ingest(source=url) for _ in range(3)]
    assert [outcome.status for outcome in outcomes] == ["stored", "stale", "rejected"]
    assert server.requests[0][1] == {"a": "secret-two", "apikey": "secret-three"}
    tables = [lake.table(table).write_csv() for table in market.TABLES]
    assert build_data_docs(lake.store.home) is None
    files = [*lake.store.home.glob("gx/**/*.json"), *lake.store.home.glob("data_docs/**/*.html")]
    pages = [file.read_text() for file in files]
    assert "secret" not in str(
        [outcomes, caplog.text, tables, pages, Asset(symbol="X", source=url).redacted()]
    )


def test_redaction_keeps_what_is_not_secret():
    assert redact("see https://a.example/v1/4f9c2b7e11d04a6b/spx.csv?k=1&token#x now") == (
        "see https://a.example/v1/***/spx.csv?k=***&***#*** now"
    )
    assert redact("yahoo:^GSPC@5m or /data/a?b.csv") == "yahoo:^GSPC@5m or /data/a?b.csv"


def refusal(status, description):
    return status, {}, json.dumps({"chart": {"result": None, "error": {"description": description}}})


def yahoo(rows, session_end, split=None, **quote):
    """Answers as Yahoo's chart service does, from rows of an epoch and a close."""

    def answer(path, query):
        if "/chart/" not in path:
            return "crumb"
        first, last = int(query.get("period1", 0)), int(query.get("period2", 2**40))
        if query["interval"] == "1m" and (last - first > 8 * DAY or first < time.time() - 30 * DAY):
            return 422, {}, json.dumps({"chart": {"result": None, "error": {"description": "not available"}}})
        if "period1" in query and last - first > 36_525 * DAY:
            return refusal(422, "Only 100 years worth of day granularity data are allowed")
        if last < rows[0][0]:
            return refusal(400, f"Data doesn't exist for startDate = {first}, endDate = {last}")
        stamps, closes = ([row[i] for row in rows if first <= row[0] < last] for i in (0, 1))
        period = {"timezone": "UTC", "start": session_end - 6 * 3600, "end": session_end, "gmtoffset": 0}
        meta = {
            "currency": "USD",
            "instrumentType": "INDEX",
            "exchangeTimezoneName": "UTC",
            "validRanges": ["1d"],
            **{f"regularMarket{name}": value for name, value in quote.items()},
        }
        result = {
            "meta": meta | {"currentTradingPeriod": dict.fromkeys(("pre", "regular", "post"), period)},
            "timestamp": stamps,
            "indicators": {
                "quote": [
                    dict.fromkeys(("open", "high", "low", "close"), closes) | {"volume": [1] * len(closes)}
                ]
            },
        }
        if not stamps:
            result["indicators"]["quote"] = [{}]
        if split in stamps:
            result["events"] = {
                "splits": {str(split): {"date": split, "numerator": 2, "denominator": 1, "splitRatio": "2:1"}}
            }
        return json.dumps({"chart": {"result": [result], "error": None}})

    return answer


def recent_days(count):
    midnight = int(time.time()) // DAY * DAY
    return [(midnight - DAY * (count - i) + 14 * 3600, 100.0 + i) for i in range(count)]


def stored_closes(lake):
    return lake.table(market.DAILY_PRICES)["close"].to_list()


def test_yahoo_days_doubled_unfinished_and_split(server, lake):
    rows = recent_days(60)
    server.answer = yahoo(
        [*rows[:49], (rows[49][0], 1.0), (rows[49][0] + 999, rows[49][1])], rows[49][0] + 1000
    )
    assert lake.ingest(source="yahoo:^GSPC").added == 50
    in_an_hour = int(time.time()) + 3600
    today_so_far = [(int(time.time()) - 1, 7.0)] if in_an_hour // DAY == time.time() // DAY else []
    server.answer = yahoo([*rows[:55], *today_so_far], in_an_hour)
    assert lake.ingest(source="yahoo:^GSPC").added == 5
    assert int(server.requests[-1][1]["period1"]) == rows[40][0] // DAY * DAY
    assert stored_closes(lake) == [close for _, close in rows[:55]]
    server.answer = yahoo([(stamp, close / 2) for stamp, close in rows], rows[-1][0], split=rows[57][0])
    assert lake.ingest(source="yahoo:^GSPC").revised == 55
    assert stored_closes(lake) == [close / 2 for _, close in rows]


@pytest.mark.parametrize("empty_rows", [0, 1])
def test_a_last_session_without_prices_gets_those_of_the_quote(server, lake, empty_rows):
    *rows, (last, _) = recent_days(30)
    quote = {"Time": last + 7200, "Price": 129.13, "DayHigh": 129.13, "DayLow": 129.13}
    server.answer = yahoo(rows + [(last, None)] * empty_rows, last + 7200, **quote)
    assert lake.ingest(source="yahoo:A").added == 30
    server.answer = yahoo([*rows, (last, 129.1300048828125)], last + 7200, **quote)
    assert lake.ingest(source="yahoo:A").revised == 0


def test_the_quote_of_a_session_in_progress_is_no_close(server, lake):
    now = int(time.time())
    server.answer = yahoo(recent_days(30), now // DAY * DAY + DAY - 1, Time=now - now % 2, Price=129.13)
    assert lake.ingest(source="yahoo:A").added == 30


def test_a_currencys_close_is_the_start_of_its_next_day(server, lake):
    rows = [row for row in recent_days(60) if time.gmtime(row[0]).tm_wday < 5]
    friday = max(i for i, row in enumerate(rows[:-3]) if time.gmtime(row[0]).tm_wday == 4)
    starts = [price for _, price in rows]
    server.answer = yahoo(rows[: friday + 1], 0, Time=rows[friday][0] + 7200, Price=starts[friday] + 0.5)
    lake.ingest(source="yahoo:EURUSD=X")
    expected = [*starts[1 : friday + 1], starts[friday] + 0.5]
    assert stored_closes(lake) == expected
    server.answer = yahoo(rows, 0)
    assert lake.ingest(source="yahoo:EURUSD=X").revised == 0
    assert stored_closes(lake) == expected + starts[friday + 2 :]


@pytest.mark.parametrize(("series", "is_late"), [("DEXUSEU", False), ("SP500", True)])
def test_freds_exchange_rates_are_late_only_once_a_monday_has_passed(server, lake, prices, series, is_late):
    rows = prices.select(observation_date="date", **{series: "close"})[:-1]  # to Friday 28 December
    server.answer = lambda *_: rows.write_csv()
    lake.ingest(source=f"fred:{series}", calendar="24/5")
    lake.ingest(rows, symbol="COPY")
    for symbol in ("X", "COPY"):
        verdicts = [
            judge_data(lake.store.snapshot(), symbol, date(2019, 1, day), date(2018, 12, 28))
            for day in (7, 10)
        ]
        assert [verdict.word == "stale" for verdict in verdicts] == [is_late, True]


def test_yahoo_minutes_come_in_pieces_and_outlive_its_thirty_days(server, lake):
    now = int(time.time()) // 60 * 60
    rows = [
        (stamp, 100.0 + stamp // 60 % 7)
        for stamp in range(now - 28 * DAY, now - 60, 60)
        if stamp % DAY < 1200
    ]
    old = pl.DataFrame(
        {"time": [datetime.now(UTC) - timedelta(90, minutes=i) for i in range(9)], "close": 100.0}
    )
    lake.ingest(old.with_columns(pl.col("time").dt.truncate("1m")), timezone="UTC", calendar="24/7")
    server.answer = yahoo([*rows, (now - 17, 55.0)][: len(rows) + (now % DAY > 1300)], now)
    assert lake.ingest(intraday="yahoo:BTC-USD@1m").added == len(rows)
    assert lake.table(market.INTRADAY_BARS).height == len(rows) + 9


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((429, {}, "Too Many Requests"), "429"),
        ((500, {}, "<html>Will be right back</html>"), "500"),
        (
            (404, {}, json.dumps({"chart": {"result": None, "error": {"description": "No data found"}}})),
            "No data found",
        ),
    ],
)
def test_yahoo_failures_are_not_taken_for_an_empty_history(server, lake, answer, cause):
    server.answer = yahoo(recent_days(20), 0)
    lake.ingest(source="yahoo:^GSPC")
    server.answer = lambda *_: answer
    outcome = lake.ingest(source="yahoo:^GSPC")
    assert (outcome.status, len(stored_closes(lake))) == ("stale", 20) and cause in outcome.message


def recent_bars(days, per_day=20, step=60):
    return [
        (start + step * i, close + i % 3 / 10) for start, close in recent_days(days) for i in range(per_day)
    ]


def stored_bars(lake):
    return lake.table(market.INTRADAY_BARS)["close"].to_list()


@pytest.mark.parametrize(
    "failure",
    [
        refusal(500, "Internal Server Error"),
        refusal(200, "Internal Server Error"),
        (401, {}, json.dumps({"finance": {"result": None, "error": {"description": "Invalid Crumb"}}})),
    ],
)
def test_a_piece_that_fails_is_tried_again_and_never_skipped(server, lake, failure):
    rows = recent_bars(27)
    answer, failures = yahoo(rows, 0), iter(range(100))

    def failing(path, query):
        is_hit = int(query.get("period1", 2**40)) <= rows[250][0] < int(query.get("period2", 0))
        return failure if is_hit and next(failures, None) is not None else answer(path, query)

    server.answer = failing
    outcome = lake.ingest(intraday="yahoo:A@1m", calendar="24/7")
    assert f"answered {failure[0]}" in outcome.message and (server.pauses, stored_bars(lake)) == (
        [1, 3, 9],
        [],
    )
    failures = iter(range(2))
    assert lake.ingest(intraday="yahoo:A@1m", calendar="24/7").added == len(rows)


def test_a_week_without_bars_is_no_failure_and_is_asked_for_again(server, lake):
    rows = recent_bars(27)
    server.answer = yahoo(rows[:60] + rows[360:], 0)
    assert lake.ingest(intraday="yahoo:A@1m", calendar="24/7").added == 240
    server.answer = yahoo(rows, 0)
    assert (lake.ingest(intraday="yahoo:A@1m").added, server.pauses) == (300, [])


@pytest.mark.parametrize(("calendar", "missing"), [("24/7", 50), (None, 160)])
def test_a_session_that_yahoo_restores_is_filled_in(server, lake, calendar, missing):
    rows = recent_days(200)
    server.answer = yahoo(rows[:missing] + rows[missing + 1 :], 0)
    lake.ingest(source="yahoo:A", calendar=calendar)
    server.answer = yahoo(rows, 0)
    assert lake.ingest(source="yahoo:A").added == 1
    lake.ingest(source="yahoo:A")
    assert int(server.requests[-1][1]["period1"]) == rows[-10][0] // DAY * DAY


@pytest.mark.parametrize("years", [99, 105])
def test_over_a_century_comes_in_pieces(server, lake, years):
    last = recent_days(1)[0][0]
    rows = [(last - DAY * back, 100.0 + back % 11) for back in range(years * 365 - 7, -1, -1)]
    server.answer = yahoo(rows, 0)
    assert lake.ingest(source="yahoo:A").added == len(rows)


@pytest.mark.parametrize("is_restated", [True, False])
def test_a_split_in_yahoos_bars_leaves_all_bars_on_one_scale(server, lake, is_restated):
    rows = recent_bars(40, step=300)
    before, split = 38 * 20, rows[38 * 20][0]
    halved = [(stamp, close / 2) for stamp, close in rows]
    old = pl.DataFrame(rows[:200], ["time", "close"], orient="row").with_columns(pl.from_epoch("time"))
    lake.ingest(old.with_columns(pl.col("time") - timedelta(60)), timezone="UTC")  # beyond Yahoo's reach
    server.answer = yahoo(rows[:before], 0)
    lake.ingest(intraday="yahoo:A")
    server.answer = yahoo(halved if is_restated else rows[:before] + halved[before:], 0, split)
    outcome = lake.ingest(intraday="yahoo:A")
    assert (outcome.status, outcome.added) == ("stored", 40) and "multiplied by 0.5" in outcome.message
    assert stored_bars(lake) == pytest.approx([close for _, close in halved[:200] + halved])
    assert lake.table(market.REALIZED)["total_variance"].max() < 1e-3
    assert lake.ingest(intraday="yahoo:A").status == "unchanged"
