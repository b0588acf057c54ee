"""The history of the facts, as queries over their versions."""

from dataclasses import replace

import polars as pl

from data_lake.tables.market import ADJ_CLOSE, BATCH, DATE, DELIVERED, OHLCV
from data_lake.tables.schema import CHANGE, KNOWN_AT, SYMBOL, TIMESTAMP, Column, Table

_BATCHES = """(
    SELECT symbol, input, checked_at, min(run_id) AS run_id, string_agg(source, ', ' ORDER BY source) AS source
    FROM stored.inputs WHERE status = 'stored' GROUP BY ALL
)"""

OBSERVATIONS = Table(
    "observations",
    "Every version of every daily price: what a vendor delivered, what bars gave, and what a person decided.",
    (
        SYMBOL,
        DATE,
        KNOWN_AT,
        Column("origin", pl.String, "`vendor`, `bars` or `correction`.", required=True),
        replace(CHANGE, description=f"{CHANGE.description} For a correction, its `action`."),
        *(replace(column, required=False) for column in OHLCV),
        ADJ_CLOSE,
        Column("source", pl.String, "The path or address that it came from, or a correction's reason."),
        BATCH[-1],
    ),
    key=("date", "known_at"),
    query=f"""
        SELECT * FROM (
            SELECT *, 'vendor' AS origin, 'prices' AS input, known_at AS checked_at
            FROM versions.delivered_prices UNION ALL BY NAME
            SELECT *, 'bars' AS origin, 'intraday' AS input, known_at AS checked_at FROM versions.bar_closes
        ) LEFT JOIN {_BATCHES} USING (symbol, input, checked_at)
        UNION ALL BY NAME
        SELECT symbol, date, corrected_at AS known_at, 'correction' AS origin, action AS change, close,
            reason AS source
        FROM stored.corrections""",
)


def _revisions(kind: str, table: Table) -> str:
    """Each version of a row that was ever changed, set against the one before it, field by field."""
    (key,) = table.key
    fields = [column.name for column in table.columns if column.dtype == pl.Float64]
    return f"""
        SELECT symbol, '{kind}' AS input, known_at AS checked_at, was_absent,
            {"date" if key == "date" else "make_timestamp(epoch_us(timestamp))::DATE"} AS date,
            {"NULL::TIMESTAMPTZ" if key == "date" else key} AS timestamp,
            unnest({fields}) AS field, unnest(earlier) AS old_value, unnest(later) AS new_value
        FROM (
            SELECT symbol, {key}, known_at, [{", ".join(fields)}] AS later, lag(later) OVER in_order AS earlier,
                change = 'late' OR lag(change) OVER in_order = 'removed' AS was_absent
            FROM versions.{table.name}
            SEMI JOIN (SELECT * FROM versions.{table.name} WHERE change <> 'added') USING (symbol, {key})
            WINDOW in_order AS (PARTITION BY symbol, {key} ORDER BY known_at)
        )"""


REVISIONS = Table(
    "revisions",
    "Values that a later batch replaced or removed, and rows that came late.",
    (
        *BATCH,
        Column("date", pl.Date, "The date of the row; for a bar, in UTC.", required=True),
        Column("timestamp", TIMESTAMP, "The start of the bar, for intraday data."),
        Column("field", pl.String, "The column that changed.", required=True),
        Column("old_value", pl.Float64, "The value before; null if the row came late."),
        Column("new_value", pl.Float64, "The value after; null if it was removed."),
    ),
    key=("checked_at", "input", "date", "timestamp", "field"),
    query=f"""
        SELECT * FROM ({" UNION ALL ".join(_revisions(*each) for each in DELIVERED.items())})
        LEFT JOIN {_BATCHES} USING (symbol, input, checked_at)
        WHERE old_value IS DISTINCT FROM new_value AND (old_value IS NOT NULL OR was_absent)""",
)

TABLES = (OBSERVATIONS, REVISIONS)
