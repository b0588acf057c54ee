"""The log of runs: each run's row in `runs`, and which runs are in progress.

A run holds a lock for as long as it lives. An unfinished run whose lock is free was killed.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path
from secrets import token_hex

import polars as pl

from data_lake.storage.homes import storage_of
from data_lake.storage.store import Store
from data_lake.storage.transaction import Transaction
from data_lake.tables.runs import REPORTING, RUNNING, RUNS
from data_lake.tables.schema import Table

_KILLED = {
    RUNNING: "The run ended without a trace: it was killed, or the disk was full.",
    REPORTING: "The run stored its results, but ended before it had written its report and sent its alerts.",
}


def now() -> datetime:
    return datetime.now(UTC)


@dataclass
class RunRow:
    flow: str
    as_of: date
    run_id: str = field(default_factory=lambda: f"{now():%Y%m%d-%H%M%S}-{token_hex(2)}")
    status: str = RUNNING
    message: str | None = None
    started_at: datetime = field(default_factory=now)
    finished_at: datetime = field(default_factory=now)
    fits_computed: int = 0
    fits_reused: int = 0
    config: str | None = None
    versions: str | None = None
    timings: str | None = None
    prefect_run_id: str | None = None
    data_read_at: datetime | None = None
    is_experiment: bool = False

    def save(self, transaction: Transaction) -> None:
        put_run_rows(transaction, RUNS, self.run_id, [asdict(self)])


def put_run_rows(transaction: Transaction, table: Table, run_id: str, rows: list[dict]) -> None:
    """Set one run's rows. A month of runs shares a file, which keeps the files few."""
    month = run_id[:6]
    others = transaction.read(table, partitions=[month], where=pl.col("run_id") != run_id)
    own = pl.DataFrame([row | {"run_id": run_id} for row in rows], table.schema)
    transaction.put(table, pl.concat([others, own]), partition=month)


@contextmanager
def in_progress(store: Store, row: RunRow) -> Iterator[None]:
    """Enter the run in the log, and mark the runs that were killed as crashed."""
    with ExitStack() as stack:
        with store.transaction() as transaction:
            _mark_crashed(transaction)
            stack.enter_context(store.storage.lock(f"work/{row.run_id}.lock"))
            row.save(transaction)
        yield


def runs_in_progress(home: Path) -> list[str]:
    """Call it within a transaction, so that no run can begin meanwhile."""
    return [path.stem for path in storage_of(home).locked("work")]


def _mark_crashed(transaction: Transaction) -> None:
    is_killed = pl.col("status").is_in(list(_KILLED)) & ~pl.col("run_id").is_in(
        runs_in_progress(transaction.home)
    )
    for row in transaction.read(RUNS, where=is_killed).iter_rows(named=True):
        message = "\n".join(filter(None, [row["message"], _KILLED[row["status"]]]))
        put_run_rows(transaction, RUNS, row["run_id"], [row | {"status": "crashed", "message": message}])
