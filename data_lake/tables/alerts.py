"""What needed a person, and whether they have been told."""

import polars as pl

from data_lake.tables.schema import TIMESTAMP, Column, Table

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
)

TABLES = (ALERTS,)
