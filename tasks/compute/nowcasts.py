"""Stores the nowcast of each session in progress, what the books have made in it, and the alerts that follow."""

from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime
from itertools import pairwise

import numpy as np
import polars as pl

from data_lake.across.holdings import Holding
from data_lake.market.session_bars import session_bars
from data_lake.runs.alerts import Alert, add_alerts, alert_rows
from data_lake.runs.record import read_record
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.store import Store
from data_lake.storage.transaction import Transaction
from data_lake.tables.market import DAILY_PRICES, INTRADAY_BARS
from data_lake.tables.nowcasts import INTRADAY_PATTERN, INTRADAY_PNL, NOWCAST
from data_lake.tables.portfolios import RISK_CONTRIBUTIONS
from data_lake.tables.record import OUTLOOK
from data_lake.tables.schema import Table
from reports.model import words
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.intraday.nowcast import FAR_ABOVE_FORECAST, nowcast_rows, outlooks_of
from volengine.intraday.pattern import daily_pattern

_MONTHS, _DAYS = 14, 300  # of bars and of outlooks, from which the engine learns the usual day
_SHORTEST_SPAN = 15  # minutes


def with_bars(snapshot: Snapshot, symbols: Sequence[str]) -> list[str]:
    return [symbol for symbol in symbols if snapshot.parts(INTRADAY_BARS, symbol)]


def store_nowcasts(store: Store, symbols: Sequence[str], run_id: str | None, block: str | None) -> list[str]:
    """Returns a line for each asset that has a session in progress. `block` is the setting `notify`."""
    snapshot = store.snapshot()
    found = {symbol: _session_so_far(snapshot, symbol) for symbol in with_bars(snapshot, symbols)}
    sessions = {symbol: rows for symbol, rows in found.items() if rows is not None}
    if not sessions:
        return []
    with store.transaction() as transaction:
        for symbol, rows in sessions.items():
            _put_in_month(transaction, NOWCAST, symbol, rows, pl.col("date") == rows["date"][0])
        for book, row in _books_so_far(transaction):
            _put_in_month(transaction, INTRADAY_PNL, book, row, pl.col("time") == row["time"][0])
        alerts = [alert for symbol, rows in sessions.items() for alert in _alerts(symbol, rows)]
        add_alerts(transaction, alert_rows(alerts, run_id, block, transaction.time))
    return [
        f"{symbol}: {words.percent(last['move'], 2, signed=True)} so far on {last['date']}, which uses "
        f"{last['var_used']:.0%} of last night's VaR."
        for symbol, rows in sessions.items()
        for last in rows.tail(1).to_dicts()
    ]


def _put_in_month(
    transaction: Transaction, table: Table, symbol: str, rows: pl.DataFrame, old: pl.Expr
) -> None:
    month = f"{rows['date'][0]:%Y-%m}"
    kept = transaction.read(table, symbol, [month], ~old)
    transaction.update(
        table, pl.concat([kept, table.conform(rows.with_columns(symbol=pl.lit(symbol)))]), symbol, month
    )


def _session_so_far(snapshot: Snapshot, symbol: str) -> pl.DataFrame | None:
    """A session is followed until it has a daily close, and one that was followed is followed to its end."""
    newest = session_bars(snapshot, symbol, 1).bars["date"]
    prices = snapshot.read(DAILY_PRICES, symbol)
    if newest.is_empty() or prices.is_empty():
        return None
    day = newest[-1]
    if day <= prices["date"][-1] and day not in snapshot.read(NOWCAST, symbol, [f"{day:%Y-%m}"])["date"]:
        return None
    bars, hours = session_bars(snapshot, symbol, _MONTHS)
    prices, earlier = (rows.filter(pl.col("date") < day) for rows in (prices, bars[["date"]]))
    if prices.is_empty() or (
        earlier.height and earlier["date"][-1] > prices["date"][-1] and hours is not None
    ):
        return None  # without yesterday's close, the move of two days would be set against the VaR of one
    outlooks, is_published = _outlooks(snapshot, symbol, prices, day)
    try:
        rows = nowcast_rows(bars, outlooks, first=day, hours=hours, now=datetime.now(UTC))
    except UnusableDataError:  # no recent close to start from, which the verdict on the data says
        return None
    last = outlooks.row(-1, named=True)
    rows = rows.drop_nulls("move").with_columns(
        pl.col("time").dt.convert_time_zone("UTC"),
        var_used=(-pl.col("move") / last["var_1pct"]).clip(0),
        var_1pct=last["var_1pct"],
        outlook_date=last["date"],
        is_published=is_published,
    )
    return rows if rows.height else None


def _outlooks(snapshot: Snapshot, symbol: str, prices: pl.DataFrame, day: date) -> tuple[pl.DataFrame, bool]:
    """The record's, if it has the last close. Otherwise the engine's, from the daily prices alone."""
    record = read_record(snapshot, symbol, "daily").filter(horizon=1)
    record = prices.tail(_DAYS)["date", "close"].join(
        record.select("date", "var_1pct", variance="cumulative_variance"), on="date", maintain_order="left"
    )
    if record.height and record["date"][-1] == prices["date"][-1]:
        return record, True
    return outlooks_of(prices, day), False


def _books_so_far(snapshot: Snapshot) -> Iterator[tuple[str, pl.DataFrame]]:
    if not snapshot.parts(RISK_CONTRIBUTIONS):
        return
    newest = snapshot.view(NOWCAST)
    held = snapshot.view(RISK_CONTRIBUTIONS, where="horizon = 1 AND holding IS NOT NULL")
    outlooks = snapshot.view(
        OUTLOOK, held["symbol"].unique().to_list(), "horizon = 1 AND frequency = 'daily'"
    )
    for book in outlooks.to_dicts():
        # Only a move that starts at the book's own last close follows on from its VaR.
        moved = newest.filter(pl.col("outlook_date") <= book["date"], pl.col("date") > book["date"])
        moves, positions = dict(moved["symbol", "move"].rows()), held.filter(symbol=book["symbol"])
        legs, weights = [Holding.from_json(text).legs for text in positions["holding"]], positions["weight"]
        used = moved.filter(pl.col("symbol").is_in([name for each in legs for name, _ in each])).sort("time")
        if used.is_empty():
            continue
        pnl = float(
            np.expm1([sum(sign * moves.get(name, 0) for name, sign in each) for each in legs])
            @ weights.to_numpy()
        )
        row = {
            "pnl": pnl,
            "pnl_amount": book["exposure"] and pnl * book["exposure"],
            "coverage": sum(weights.abs().filter([each[0][0] in moves for each in legs]))
            / sum(weights.abs()),
            "var_used": max(-pnl / book["var_1pct"], 0.0) if book["var_1pct"] else None,
            "outlook_date": book["date"],
        }
        yield book["symbol"], used.tail(1)["date", "time"].hstack(pl.DataFrame([row]))


def _alerts(symbol: str, rows: pl.DataFrame) -> Iterator[Alert]:
    """Each needs two bars in a row, so that one bad price raises none. Having a date, each is raised once."""

    def confirmed(column: str, limit: float) -> list[dict]:
        return [
            now
            for before, now in pairwise(rows.to_dicts())
            if min(before[column] or 0, now[column] or 0) > limit
        ]

    for row in confirmed("var_used", 1)[-1:]:
        var, fall = words.percent(row["var_1pct"], 2), words.percent(-row["move"], 2)
        text = (
            f"The fall on {words.day(row['date'])} has passed last night's 1% VaR of {var}. "
            f"It was {fall} in the bar of {row['time']:%H:%M} UTC."
        )
        yield Alert(
            "volengine.nowcast.breached", f"{symbol}: {text}", symbol, row["date"], row["outlook_date"]
        )
    for row in confirmed("volatility_ratio", FAR_ABOVE_FORECAST)[-1:]:
        text = (
            f"Volatility on {words.day(row['date'])} was running at {row['volatility_ratio']:.1f} times its forecast, "
            f"up to the bar of {row['time']:%H:%M} UTC."
        )
        yield Alert(
            "volengine.nowcast.volatile", f"{symbol}: {text}", symbol, row["date"], row["outlook_date"]
        )


def store_patterns(store: Store, symbols: Sequence[str], as_of: date | None) -> None:
    snapshot = store.snapshot()
    patterns = {symbol: _pattern(snapshot, symbol, as_of) for symbol in with_bars(snapshot, symbols)}
    if patterns:
        with store.transaction() as transaction:
            for symbol, rows in patterns.items():
                transaction.update(INTRADAY_PATTERN, rows, symbol)


def _pattern(snapshot: Snapshot, symbol: str, as_of: date | None) -> pl.DataFrame:
    bars = session_bars(snapshot, symbol, _MONTHS).bars.filter(pl.col("date") <= (as_of or date.max))
    if bars["date"].n_unique() < 5:
        return INTRADAY_PATTERN.empty()
    shares, overnight = daily_pattern(bars)
    minute = (pl.col("time").dt.hour().cast(pl.Int32) * 60 + pl.col("time").dt.minute()).alias("minute")
    is_fine = bars["seconds"][-1] < 60 * _SHORTEST_SPAN
    spans = shares.group_by(minute // _SHORTEST_SPAN * _SHORTEST_SPAN if is_fine else minute)
    # Rounded, since each difference from the night before is stored.
    return spans.agg(pl.col("share").sum(), bars=pl.len()).select(
        "minute",
        pl.col("share").round(4),
        relative_volatility=(pl.col("share") * pl.col("bars").sum() / pl.col("bars")).sqrt().round(2),
        overnight_share=pl.lit(overnight, pl.Float64).round(2),
    )
