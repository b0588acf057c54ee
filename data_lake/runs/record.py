"""A run's row in the `runs` table."""

from dataclasses import asdict, dataclass, field
from datetime import UTC, date, datetime
from secrets import token_hex

import polars as pl

from data_lake.storage.transaction import Transaction
from data_lake.tables.runs import RUNS
from data_lake.tables.schema import Table


def now() -> datetime:
    return datetime.now(UTC)


# The status of a run that has published its results, and has still to render and to alert.
REPORTING = "reporting"
# Orders the runs of one `as_of`. Those of releases that did not note when they read the data go by their end.
READ_AT = pl.coalesce("data_read_at", "finished_at")


@dataclass
class RunRecord:
    """Starts out as `crashed`, which stays true unless the run lives to say otherwise."""

    flow: str
    as_of: date
    run_id: str = field(default_factory=lambda: f"{now():%Y%m%d-%H%M%S}-{token_hex(2)}")
    status: str = "crashed"
    message: str | None = "The run ended without a trace: it was killed, or the disk was full."
    started_at: datetime = field(default_factory=now)
    finished_at: datetime = field(default_factory=now)
    fits_computed: int = 0
    fits_reused: int = 0
    config: str | None = None
    versions: str | None = None
    timings: str | None = None
    prefect_run_id: str | None = None
    data_read_at: datetime | None = None

    def row(self) -> pl.DataFrame:
        return pl.DataFrame([asdict(self)], schema=RUNS.schema)

    def save(self, transaction: Transaction) -> None:
        put_run_rows(transaction, RUNS, self.run_id, self.row())


def put_run_rows(transaction: Transaction, table: Table, run_id: str, rows: pl.DataFrame) -> None:
    """Set one run's rows. A month of runs shares a file, which keeps the files few."""
    month = run_id[:6]
    others = transaction.read(table, partitions=[month], where=pl.col("run_id") != run_id)
    transaction.put(table, pl.concat([others, table.conform(rows)]), partition=month)
