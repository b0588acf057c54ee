"""What needs a person's attention, and whether they have been told."""

import polars as pl

from data_lake.tables.runs import IS_EXPERIMENT, RUN
from data_lake.tables.schema import TIMESTAMP, Column, Table

BREACH, JUMP, WITHDRAWN, EDITION = "VaR breach", "volatility jump", "withdrawn breach", "new edition"
ACTUAL_BREACH, OVER_LIMIT, NEAR_LIMIT = "actual loss beyond VaR", "over limit", "near limit"
URGENT = (
    "failed asset",
    OVER_LIMIT,
    "incomplete data",
    BREACH,
    ACTUAL_BREACH,
    EDITION,
    "red light",
    "failed backtest",
    "rejected data",
    "held data",
    "stale data",
)
# Most pressing first.
KINDS = (
    *URGENT,
    NEAR_LIMIT,
    WITHDRAWN,
    "yellow light",
    "suspect data",
    JUMP,
    "no outlook",
    "no leader",
    "portfolio note",
    "failed fits",
    "new best model",
    "flipped test",
    "cautious VaR",
)

ALERTS = Table(
    "alerts",
    "One row per alert. It is stored before it is sent, and every run sends those that are still waiting.",
    (
        Column("alert_id", pl.String, "The same in every delivery of the alert.", required=True),
        Column("event", pl.String, "Its Prefect event, such as `volengine.var.breached`.", required=True),
        Column("symbol", pl.String, "The asset; null for an alert about a whole run."),
        Column("date", pl.Date, "For a breach or a jump, the date of the return that brought it."),
        Column("outlook_date", pl.Date, "For a breach or a jump, the date of the outlook that came with it."),
        Column("message", pl.String, "Its words.", required=True),
        Column("run_id", pl.String, "The run that raised it; null if that run failed as a whole."),
        Column("raised_at", TIMESTAMP, "When it was stored.", required=True),
        Column("emitted_at", TIMESTAMP, "When its event went to Prefect; null while it waits."),
        Column("block", pl.String, "The setting `notify` at the time. If null, no notification is due."),
        Column("notified_at", TIMESTAMP, "When a notification block accepted it; null until then."),
    ),
    key=("alert_id",),
    time="raised_at",
)

_ITEM = (
    Column("symbol", pl.String, "The asset or the portfolio.", required=True),
    Column("kind", pl.String, f"Most pressing first: {', '.join(f'`{kind}`' for kind in KINDS)}.", True),
    Column("date", pl.Date, "The day of a breach or a jump, or the date of a new edition."),
    Column(
        "ratio",
        pl.Float64,
        "For a breach, the loss over the VaR; for a jump, new volatility over old; for a limit, its use.",
    ),
    Column("horizon", pl.Int32, "For a backtest or a light, its horizon."),
    Column("message", pl.String, "What the run said of it."),
    RUN,
)

CHANGES = Table(
    "changes",
    "What a run found to be new: breaches, jumps, and changes among an asset's models.",
    (
        *_ITEM,
        Column("outlook_date", pl.Date, "A breach or a jump is shown for as long as this outlook stands."),
        Column("found_at", TIMESTAMP, "When it was stored.", required=True),
    ),
    public=False,
    time="found_at",
)

# The first release stored no verdict on the data, so it goes by age alone.
_VERDICT = """coalesce(data_verdict, CASE
    WHEN data_status IN ('rejected', 'stale') THEN data_status
    WHEN NOT is_sample AND as_of - last_date > CASE frequency WHEN 'daily' THEN 7 WHEN 'weekly' THEN 21 ELSE 95 END
    THEN 'stale' ELSE 'ok'
END)"""

_PERIODS = "' ' || replace(replace(frequency, 'daily', 'day'), 'ly', '') || 's.'"

ATTENTION = Table(
    "attention",
    "What needs attention today. The report's first page, the terminal and Prefect's UI all show these rows.",
    _ITEM,
    key=("kind", "date", "horizon"),
    query=f"""
        WITH newest AS (
            SELECT *, {_VERDICT} AS verdict FROM stored.attempts WHERE is_teams
        ), backtests AS (
            SELECT * FROM main.outlook_backtests JOIN stored.outlook_dates USING (symbol, date)
        )
        SELECT symbol, run_id, message, CASE
            WHEN status <> 'ok' THEN 'failed asset'
            WHEN data_status = 'stale' AND verdict NOT IN ('incomplete', 'rejected', 'held') THEN 'stale data'
            WHEN verdict <> 'ok' THEN verdict || ' data'
            WHEN is_portfolio AND message IS NOT NULL THEN 'portfolio note'
        END AS kind FROM newest WHERE kind IS NOT NULL
        UNION ALL BY NAME
        SELECT symbol, run_id, 'no outlook' AS kind, outlook_message AS message
        FROM newest LEFT JOIN stored.outlook_dates o USING (symbol)
        WHERE status = 'ok' AND o.date IS DISTINCT FROM last_date
        UNION ALL BY NAME
        SELECT symbol, run_id, traffic_light || ' light' AS kind, horizon,
            recent_breaches || ' breaches of the 1% VaR in the last ' || recent_nobs || {_PERIODS} AS message
        FROM backtests WHERE horizon = 1 AND traffic_light <> 'green'
        UNION ALL BY NAME
        SELECT symbol, run_id, if(verdict = 'failed', 'failed backtest', 'cautious VaR') AS kind, horizon,
            reason AS message
        FROM backtests WHERE verdict IN ('failed', 'cautious')
        UNION ALL BY NAME
        SELECT symbol, run_id, 'no leader' AS kind, leader_message AS message
        FROM newest WHERE leader_message IS NOT NULL
        UNION ALL BY NAME
        SELECT symbol, run_id, traffic_light || ' light' AS kind, horizon,
            recent_breaches || ' actual losses beyond the 1% VaR in the last ' || recent_nobs || {_PERIODS} AS message
        FROM main.actual_backtests JOIN stored.outlook_dates USING (symbol, date) WHERE traffic_light <> 'green'
        UNION ALL BY NAME
        SELECT symbol, run_id, date, limit_state || ' limit' AS kind, limit_use AS ratio,
            format(
                'The 1% VaR of {{:,}} is {{:.1f}}% of its limit of {{:,}}.',
                round(var_1pct_amount)::BIGINT, 100 * limit_use, round(b.var_limit)::BIGINT
            ) AS message
        FROM stored.books b JOIN newest USING (symbol) WHERE limit_state <> 'within'
        UNION ALL BY NAME
        SELECT c.* FROM stored.changes c SEMI JOIN stored.runs USING (run_id)
        JOIN newest USING (symbol) LEFT JOIN stored.outlook_dates o USING (symbol)
        WHERE c.outlook_date = o.date OR (
            c.outlook_date IS NULL AND c.run_id = newest.run_id
            AND as_of = (SELECT max(as_of) FROM stored.runs r WHERE flow <> 'ingest' AND NOT {IS_EXPERIMENT})
        )
        -- A withdrawal ends a breach, and a new edition ends a jump of the old one.
        WINDOW same_day AS (PARTITION BY c.symbol, c.date)
        QUALIFY row_number() OVER (
            PARTITION BY c.symbol, c.date, replace(kind, '{WITHDRAWN}', '{BREACH}') ORDER BY found_at DESC
        ) = 1 AND NOT coalesce(
            kind = '{JUMP}' AND found_at < max(found_at) FILTER (kind = '{EDITION}') OVER same_day, false
        )""",
)

TABLES = (ALERTS, ATTENTION, CHANGES)
