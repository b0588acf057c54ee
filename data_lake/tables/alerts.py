"""What needs a person's attention, and whether they have been told."""

import polars as pl

from data_lake.tables.runs import RUN
from data_lake.tables.schema import TIMESTAMP, Column, Table

BREACH, JUMP, WITHDRAWN, EDITION = "VaR breach", "volatility jump", "withdrawn breach", "new edition"
URGENT = (
    "failed asset",
    BREACH,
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
    Column("ratio", pl.Float64, "For a breach, the loss over the VaR; for a jump, new volatility over old."),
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

ATTENTION = Table(
    "attention",
    "What needs attention today. The report's first page, the terminal and Prefect's UI all show these rows.",
    _ITEM,
    key=("kind", "date", "horizon"),
    query=f"""
        WITH newest AS (
            SELECT *, {_VERDICT} AS verdict FROM stored.attempts WHERE is_newest
        ), backtests AS (
            SELECT * FROM main.outlook_backtests JOIN stored.outlook_dates USING (symbol, date)
        )
        SELECT symbol, run_id, message, CASE
            WHEN status <> 'ok' THEN 'failed asset'
            WHEN data_status = 'stale' AND verdict NOT IN ('rejected', 'held') THEN 'stale data'
            WHEN verdict <> 'ok' THEN verdict || ' data'
            WHEN is_portfolio AND message IS NOT NULL THEN 'portfolio note'
        END AS kind FROM newest WHERE kind IS NOT NULL
        UNION ALL BY NAME
        SELECT symbol, run_id, 'no outlook' AS kind, outlook_message AS message
        FROM newest LEFT JOIN stored.outlook_dates o USING (symbol)
        WHERE status = 'ok' AND o.date IS DISTINCT FROM last_date
        UNION ALL BY NAME
        SELECT symbol, run_id, traffic_light || ' light' AS kind, horizon,
            recent_breaches || ' breaches of the 1% VaR in the last ' || recent_nobs || ' '
                || replace(replace(frequency, 'daily', 'day'), 'ly', '') || 's.' AS message
        FROM backtests WHERE horizon = 1 AND traffic_light <> 'green'
        UNION ALL BY NAME
        SELECT symbol, run_id, if(verdict = 'failed', 'failed backtest', 'cautious VaR') AS kind, horizon,
            reason AS message
        FROM backtests WHERE verdict IN ('failed', 'cautious')
        UNION ALL BY NAME
        SELECT symbol, run_id, 'no leader' AS kind, leader_message AS message
        FROM newest WHERE leader_message IS NOT NULL
        UNION ALL BY NAME
        SELECT c.* FROM stored.changes c SEMI JOIN stored.runs USING (run_id)
        JOIN newest USING (symbol) LEFT JOIN stored.outlook_dates o USING (symbol)
        WHERE c.outlook_date = o.date OR (
            c.outlook_date IS NULL AND c.run_id = newest.run_id
            AND as_of = (SELECT max(as_of) FROM stored.runs WHERE flow <> 'ingest')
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
