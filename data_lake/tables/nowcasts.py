"""What the bars of a session in progress say. None of it enters the record of nightly forecasts."""

import polars as pl

from data_lake.tables.schema import SYMBOL, TIMESTAMP, Column, Table

_DATE = Column("date", pl.Date, "The session.", required=True)
_TIME = Column("time", TIMESTAMP, "The start of the bar. The figures are as known at its end.", required=True)


def _newest(table: str) -> str:
    return f"SELECT * FROM stored.{table} QUALIFY time = max(time) OVER (PARTITION BY symbol)"


NOWCAST = Table(
    "nowcast",
    "Last night's outlook, brought up to date after a bar. The plain view shows each asset's newest bar.",
    (
        SYMBOL,
        _DATE,
        _TIME,
        Column("move", pl.Float64, "The log return since the last close."),
        Column("rest_variance", pl.Float64, "The variance still to come, up to the session's close."),
        Column("rest_var_1pct", pl.Float64, "The 1% VaR from here to the close."),
        Column("next_variance", pl.Float64, "The next session's variance, from close to close."),
        Column("next_var_1pct", pl.Float64, "Its 1% VaR."),
        Column(
            "var_used",
            pl.Float64,
            "The share of last night's VaR that the day's fall has taken; 0 after a rise.",
        ),
        Column(
            "volatility_ratio",
            pl.Float64,
            "The volatility since the open, over what was expected by that hour.",
        ),
        Column("var_1pct", pl.Float64, "Last night's 1% VaR for this session."),
        Column("outlook_date", pl.Date, "The date of the last close."),
        Column(
            "is_published", pl.Boolean, "False if no night had published that VaR, so that it was worked out."
        ),
    ),
    key=("time",),
    versioned=True,
    latest=_newest("nowcast"),
)

INTRADAY_PNL = Table(
    "intraday_pnl",
    "What last night's positions have made so far in the day. The plain view shows each book's newest row.",
    (
        Column("symbol", pl.String, "The book or the portfolio.", required=True),
        _DATE,
        Column("time", TIMESTAMP, "The start of the newest bar among its assets.", required=True),
        Column(
            "pnl",
            pl.Float64,
            "As a fraction of the exposure or capital. A position without bars counts as 0.",
        ),
        Column("pnl_amount", pl.Float64, "The same in money, if it has amounts."),
        Column("coverage", pl.Float64, "The share of its long and short positions whose asset has bars."),
        Column(
            "var_used",
            pl.Float64,
            "The share of last night's 1% VaR that the loss has taken; 0 after a gain.",
        ),
        Column("outlook_date", pl.Date, "The date of the positions and the VaR."),
    ),
    key=("time",),
    versioned=True,
    latest=_newest("intraday_pnl"),
)

INTRADAY_PATTERN = Table(
    "intraday_pattern",
    "How an asset's variance is usually spread over its session, by its last 250 days of bars.",
    (
        SYMBOL,
        Column(
            "minute",
            pl.Int32,
            "The start of a quarter of an hour or a longer bar, in minutes after local midnight.",
            True,
        ),
        Column("share", pl.Float64, "Its share of the variance from open to close."),
        Column(
            "relative_volatility",
            pl.Float64,
            "Its volatility, over the session's average for as long a span.",
        ),
        Column("overnight_share", pl.Float64, "The night's share of the variance from close to close."),
    ),
    key=("minute",),
    versioned=True,
)

TABLES = (NOWCAST, INTRADAY_PNL, INTRADAY_PATTERN)
