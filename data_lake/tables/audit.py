"""The audit trail of the record: its exceptions, people's comments on them, and its editions."""

import polars as pl

from data_lake.tables.record import ADDED, FORECAST
from data_lake.tables.schema import TIMESTAMP, Column, Table

_SYMBOL = FORECAST[0]
_FREQUENCY = Column("frequency", pl.String, "The length of one period.", required=True)
_DAY = Column("date", pl.Date, "The day of the loss.", required=True)
_EXCEPTION = (
    _SYMBOL,
    _DAY,
    Column("loss", pl.Float64, "As a fraction. For one that is withdrawn, as it was known before."),
    Column("var_1pct", pl.Float64, "The one-period 1% VaR that the record held for the day."),
    Column("published", pl.Boolean, "Whether that VaR had been published, or was filled in afterwards."),
    Column("withdrawn", pl.Boolean, "Whether the day no longer counts as an exception."),
    Column("reason", pl.String, "Why it was withdrawn, or which revision made it an exception."),
    Column("forecast_date", pl.Date, "The date of the forecast in `outlook_record`."),
    Column("exposure", pl.Float64, "For a portfolio of amounts, what the fractions are of."),
    _FREQUENCY,
)

EXCEPTION_LOG = Table(
    "exception_log",
    "Every exception that a run has seen.",
    _EXCEPTION,
    key=("frequency", "date"),
    public=False,
    versioned=True,
)

COMMENTS = Table(
    "comments",
    "What people have said of an exception. `exceptions` shows the newest comment on each.",
    (
        _SYMBOL,
        _DAY,
        Column("comment", pl.String, "Their words.", required=True),
        Column("commented_by", pl.String, "The name they gave, or else their login."),
        Column("commented_at", TIMESTAMP, "When it was stored.", required=True),
    ),
    key=("date", "commented_at"),
    time="commented_at",
)

EXCEPTIONS = Table(
    "exceptions",
    "Each day whose loss exceeded the record's 1% VaR. One that no longer does stays, marked as withdrawn.",
    (
        *_EXCEPTION,
        Column("ratio", pl.Float64, "`loss` over `var_1pct`."),
        *COMMENTS.columns[2:],
    ),
    key=("frequency", "date"),
    # Between a revision and the next run, the log is behind the returns.
    query="""
        WITH breaches AS (
            SELECT symbol, outcome_date AS date, -outcome_return AS loss, var_1pct, published,
                date AS forecast_date, exposure, frequency
            FROM stored.outlook_record WHERE horizon = 1 AND breached
        ), logged AS (
            SELECT b.*, false AS withdrawn, CASE WHEN NOT l.withdrawn THEN l.reason END AS reason
            FROM breaches b LEFT JOIN stored.exception_log l USING (symbol, frequency, date)
            UNION ALL BY NAME
            SELECT l.* REPLACE (
                l.withdrawn OR is_judged AS withdrawn,
                CASE WHEN is_judged AND NOT l.withdrawn
                    THEN 'The returns have been revised since the last run, and the next will say how.'
                    ELSE l.reason
                END AS reason
            )
            FROM (
                SELECT *, (symbol, frequency) IN (SELECT (symbol, frequency) FROM stored.assets) AS is_judged
                FROM stored.exception_log ANTI JOIN breaches USING (symbol, frequency, date)
            ) l
        )
        SELECT *, loss / var_1pct AS ratio FROM logged LEFT JOIN (
            SELECT * FROM stored.comments QUALIFY commented_at = max(commented_at) OVER (PARTITION BY symbol, date)
        ) USING (symbol, date)""",
)

REVISED_OUTLOOKS = Table(
    "revised_outlooks",
    "The published dates whose data was revised once their outcome was known.",
    (_SYMBOL, _FREQUENCY, FORECAST[1], Column("revision", pl.String, "The first, in words.", required=True)),
    key=("frequency", "date"),
    public=False,
    versioned=True,
)

OUTLOOK_EDITIONS = Table(
    "outlook_editions",
    "Every version of a forecast that was ever published. `outlook_record` has the last edition of each.",
    (
        *FORECAST,
        Column("edition", pl.Int64, "1 for the first.", required=True),
        Column("issued_at", TIMESTAMP, "When it was published.", required=True),
        Column("superseded_at", TIMESTAMP, "When the next edition took its place; null if none has."),
        Column("reason", pl.String, "Why it was issued, from the second edition on."),
        *ADDED,
    ),
    key=("date", "frequency", "edition", "horizon"),
    query="""
        SELECT *, row_number() OVER in_order AS edition, known_at AS issued_at,
            lead(known_at) OVER in_order AS superseded_at
        FROM versions.outlook_rows LEFT JOIN (
            SELECT symbol, run_id, min(message) AS reason FROM stored.changes WHERE kind = 'new edition' GROUP BY ALL
        ) USING (symbol, run_id)
        WHERE published
        WINDOW in_order AS (PARTITION BY symbol, frequency, date, horizon ORDER BY known_at)""",
)

TABLES = (EXCEPTIONS, COMMENTS, OUTLOOK_EDITIONS, EXCEPTION_LOG, REVISED_OUTLOOKS)
