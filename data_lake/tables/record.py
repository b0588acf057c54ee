"""The forecast of record: every outlook as it was published or filled in, and its backtests."""

from typing import NamedTuple

import polars as pl

from data_lake.tables.forecasts import RISK
from data_lake.tables.runs import NEWEST_FIRST, RESULT_KEY, RUN
from data_lake.tables.schema import Column, Table

DEFAULT_METHOD = "outlook"


class Horizons(NamedTuple):
    """In periods of the asset's frequency. `ten_days` and `month` are those nearest to that long."""

    recorded: tuple[int, ...]
    ten_days: int | None
    month: int

    @property
    def backtested(self) -> tuple[int, ...]:
        return (1, self.ten_days) if self.ten_days else (1,)


HORIZONS = {
    "daily": Horizons((1, 5, 10, 22), ten_days=10, month=22),
    "weekly": Horizons((1, 2, 4, 13), ten_days=2, month=4),
    "monthly": Horizons((1, 3, 6, 12), ten_days=None, month=1),
}

_HORIZON = Column("horizon", pl.Int32, "Periods ahead: trading days, for daily data.", required=True)
_SYMBOL = Column("symbol", pl.String, "The asset's or the portfolio's name.", required=True)
FORECAST = (
    _SYMBOL,
    Column("date", pl.Date, "The date of the last return that the forecast saw.", required=True),
    _HORIZON,
    Column("frequency", pl.String, "`daily`, `weekly` or `monthly`: the length of one period.", True),
    Column("method", pl.String, "`outlook`, or the name of the approved model that stood in for it.", True),
    Column(
        "annual_volatility", pl.Float64, "The volatility expected over the horizon, as a fraction a year."
    ),
    Column("volatility_change", pl.Float64, "`annual_volatility` less that of the record's previous date."),
    Column(
        "volatility_rank",
        pl.Float64,
        "The share of the record's dates, up to this one, whose `annual_volatility` was no higher. "
        "1 is the highest so far.",
    ),
    Column("cumulative_variance", pl.Float64, "The expected variance, summed over the horizon."),
    *(Column(column.name, pl.Float64, column.description) for column in RISK),
    Column("run_id", pl.String, "The run that wrote the row.", required=True),
    Column("exposure", pl.Float64, "For a portfolio of amounts, the long and the short ones added up."),
)
SHORT_RISK = tuple(
    Column(f"short_{column.name}", pl.Float64, f"`{column.name}` of a short position, which loses on a rise.")
    for column in RISK
)
# These come last in the views, and are null in rows of earlier releases.
ADDED = (
    Column("target_date", pl.Date, "For daily data, the session on which the horizon was expected to end."),
    Column("closed_weekdays", pl.Int32, "The weekdays up to it on which the market was to be shut."),
    *SHORT_RISK,
    Column(
        "untraded_var", pl.Float64, "For a book, the 1% VaR in money had it not traded since the date before."
    ),
    Column("untraded_volatility", pl.Float64, "Likewise, its `annual_volatility`."),
)
_PUBLISHED = Column(
    "published",
    pl.Boolean,
    "True if a run issued the row as its newest; only a new edition can then replace it. "
    "False if it was worked out afterwards.",
    required=True,
)
_OUTCOME = (
    Column("outcome_return", pl.Float64, "The return over the horizon, as now known; null until it is over."),
    Column("breached", pl.Boolean, "Whether that return was a loss beyond `var_1pct`."),
)


def _in_money(*names: str) -> tuple[Column, ...]:
    return tuple(
        Column(f"{name}_amount", pl.Float64, f"`{name}` times `exposure`.", formula=f"{name} * exposure")
        for name in names
    )


def _formulas(columns: tuple[Column, ...]) -> str:
    return ", ".join(f"{column.formula} AS {column.name}" for column in columns)


_RISK_AMOUNTS = _in_money(*(column.name for column in RISK))
_RECORD_AMOUNTS = (*_RISK_AMOUNTS, *_in_money("outcome_return"))
TRAFFIC_LIGHT = (
    Column(
        "traffic_light",
        pl.String,
        "Basel's zone for the one-period 1% VaR: `green`, `yellow` or `red`. Over 250 days, yellow begins "
        "at 5 breaches and red at 10. Null until 100 periods have an outcome.",
    ),
    Column("recent_breaches", pl.Int64, "The breaches that the traffic light counts."),
    Column(
        "recent_nobs", pl.Int64, "The periods it counts them in: the last 250, or all if there are fewer."
    ),
)

OUTLOOK_ROWS = Table(
    "outlook_rows",
    "The rows of the record.",
    (
        *FORECAST,
        _PUBLISHED,
        Column("basis", pl.Int64, "Digest of the method, its version and the data up to the date.", True),
        *ADDED,
    ),
    key=("frequency", "horizon", "date"),
    versioned=True,
    public=False,
)

COMPUTED_OUTLOOKS = Table(
    "computed_outlooks",
    "Rows that a run has computed. They wait here until it publishes, which enters them in the record.",
    (*OUTLOOK_ROWS.columns, RESULT_KEY),
    public=False,
    recomputable=True,
)

OUTLOOK_BACKTESTS = Table(
    "outlook_backtests",
    "Backtests of the record's 1% VaR and expected shortfall, at one day and at ten. "
    "The plain view shows each asset's newest.",
    (
        RUN,
        _SYMBOL,
        Column("date", pl.Date, "The date of the last return that the backtest saw.", required=True),
        _HORIZON,
        Column(
            "verdict",
            pl.String,
            "`passed`; `failed`; `cautious` if its only fault is too few breaches; "
            "or `untested` if outcomes are too few.",
            True,
        ),
        Column("reason", pl.String, "Why, in a sentence or two.", required=True),
        Column("first_date", pl.Date, "The first forecast tested."),
        Column("nobs", pl.Int64, "Number of forecasts tested."),
        Column("published_nobs", pl.Int64, "How many of those were published."),
        Column("breaches", pl.Int64, "Forecasts whose outcome was a loss beyond the VaR."),
        Column("breach_rate", pl.Float64, "`breaches` over `nobs`: ideally 0.01."),
        Column("kupiec_p_value", pl.Float64, "Of Kupiec's test of the number of breaches."),
        Column("independence_p_value", pl.Float64, "Of Christoffersen's test that breaches do not cluster."),
        Column(
            "es_ratio", pl.Float64, "Loss over expected shortfall, averaged over the breaches: ideally 1."
        ),
        Column("es_p_value", pl.Float64, "Of McNeil and Frey's test that it is at most 1; needs 5 breaches."),
        *TRAFFIC_LIGHT,
    ),
    key=("run_id", "symbol", "horizon"),
    latest=f"""
        SELECT b.* FROM stored.outlook_backtests b JOIN stored.runs r USING (run_id)
        WHERE b.symbol IN (SELECT symbol FROM stored.attempts)
        QUALIFY rank() OVER (PARTITION BY b.symbol ORDER BY {NEWEST_FIRST}) = 1""",
)

OUTLOOK_DATES = Table(
    "outlook_dates",
    "The date of each symbol's outlook: the record's newest, as far as the returns go and in their frequency.",
    (_SYMBOL, *(column for column in FORECAST if column.name in ("date", "frequency"))),
    public=False,
    query="""
        SELECT symbol, frequency, max(date) AS date
        FROM stored.outlook_rows JOIN stored.attempts USING (symbol, frequency)
        WHERE has_returns AND date <= last_date GROUP BY ALL""",
)


def of_the_newest_outlook(table: str) -> str:
    return f"SELECT * FROM stored.{table} SEMI JOIN stored.outlook_dates USING (symbol, date)"


OUTLOOK_RECORD = Table(
    "outlook_record",
    "Every outlook so far: one row per asset or portfolio, date and horizon. "
    "After a change of `frequency`, the published rows of the old one stay beside those of the new.",
    (
        *FORECAST,
        _PUBLISHED,
        *_OUTCOME,
        *_RECORD_AMOUNTS,
        Column("outcome_date", pl.Date, "The date of the horizon's last return; null until it is over."),
        Column(
            "rests_on_revised_price",
            pl.Boolean,
            "Whether the row was published on data that has since been revised, too late for a new edition.",
        ),
        *ADDED,
    ),
    key=("frequency", "horizon", "date"),
    query=f"""
        WITH horizons AS (
            SELECT symbol, frequency, horizon, max(date) AS newest FROM stored.outlook_rows GROUP BY ALL
        ), known AS (
            SELECT symbol, date, frequency, CASE WHEN is_excess THEN excess_return ELSE log_return END AS move
            FROM stored.returns JOIN stored.assets USING (symbol)
        ), outcomes AS (
            SELECT symbol, date, frequency, horizon,
                sum(move) OVER later AS outcome_return, max(date) OVER later AS outcome_date
            FROM known JOIN horizons USING (symbol, frequency) WHERE move IS NOT NULL AND date <= newest
            WINDOW later AS (
                PARTITION BY symbol, horizon ORDER BY date ROWS BETWEEN 1 FOLLOWING AND horizon FOLLOWING
            )
            QUALIFY count(*) OVER later = horizon
            UNION ALL BY NAME SELECT * EXCLUDE (actual_pnl) FROM stored.portfolio_outcomes
        )
        SELECT *, -outcome_return > var_1pct AS breached, {_formulas(_RECORD_AMOUNTS)},
            published AND revision IS NOT NULL AS rests_on_revised_price
        FROM stored.outlook_rows LEFT JOIN outcomes USING (symbol, date, frequency, horizon)
        LEFT JOIN stored.revised_outlooks USING (symbol, date, frequency)""",
)

OUTLOOK = Table(
    "outlook",
    "Each asset's and portfolio's newest forecast of record: one row per horizon, all with the same traffic light.",
    (*FORECAST, *TRAFFIC_LIGHT, *_RISK_AMOUNTS, *ADDED),
    key=("horizon",),
    query=f"""
        SELECT *, {_formulas(_RISK_AMOUNTS)}
        FROM stored.outlook_rows JOIN stored.outlook_dates USING (symbol, frequency, date)
        LEFT JOIN (
            SELECT symbol, date, traffic_light, recent_breaches, recent_nobs
            FROM main.outlook_backtests WHERE horizon = 1
        ) USING (symbol, date)""",
)

TABLES = (OUTLOOK, OUTLOOK_RECORD, OUTLOOK_BACKTESTS, OUTLOOK_ROWS, OUTLOOK_DATES, COMPUTED_OUTLOOKS)
