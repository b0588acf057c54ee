"""Where a run keeps finished batches until it publishes, so that a run cut short loses none of them."""

import shutil
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from uuid import uuid4

import polars as pl
from filelock import FileLock, Timeout

from data_lake.runs.record import REPORTING, RunRecord
from data_lake.storage.files import digest, explain_write_errors, file_digest, write_atomically
from data_lake.storage.migrations import current_format
from data_lake.storage.snapshot import scan_files
from data_lake.storage.store import Store
from data_lake.storage.transaction import ROW_GROUP_SIZE, Transaction
from data_lake.tables.results import SERIES_TABLES
from data_lake.tables.runs import RUNS, UNITS
from data_lake.tables.schema import Table

ORPHANS = "work/orphans"
_DIED_REPORTING = (
    "The run stored its results, but ended before it had written its report and sent its alerts."
)


class Workspace:
    def __init__(self, home: Path, folder: Path) -> None:
        self._orphans = home / ORPHANS
        self._folder = folder
        self._checkpoints: dict[str, list[Path]] = defaultdict(list)

    def save(self, symbol: str, files: Mapping[str, bytes]) -> None:
        """Keep a batch's rows, all of them or none. `files` are what `as_files` made of them."""
        draft = self._folder / uuid4().hex
        with explain_write_errors(self._folder):
            draft.mkdir()
            for name, content in files.items():
                (draft / f"{name}.parquet").write_bytes(content)
            self._checkpoints[symbol].append(draft.rename(self._folder / _checkpoint_name(symbol, draft)))

    def adopt(self, symbol: str) -> None:
        """Take over the batches that earlier runs finished for this asset but never published."""
        units: set[str] = set()
        for orphan in self._orphans.glob(f"{digest(symbol)}-*"):
            with suppress(FileNotFoundError):  # another run was quicker
                checkpoint = orphan.rename(self._folder / orphan.name)
                # A power cut can leave a checkpoint incomplete, and two dead runs can hold the same units.
                if checkpoint.name == _checkpoint_name(symbol, checkpoint):
                    found = set(_scan(UNITS, [checkpoint]).collect()["unit"])
                    if found and not found & units:
                        units |= found
                        self._checkpoints[symbol].append(checkpoint)
                        continue
                shutil.rmtree(checkpoint)

    def scan(self, table: Table, *symbols: str) -> pl.LazyFrame:
        return _scan(table, [path for symbol in symbols for path in self._checkpoints.get(symbol, [])])

    def series_files(self, table: Table, symbol: str) -> dict[str, Path]:
        """By unit. Each is ready to be a part of the store."""
        checkpoints = self._checkpoints.get(symbol, [])
        files = (file for checkpoint in checkpoints for file in checkpoint.glob(f"{table.name}.*.parquet"))
        return {file.stem.partition(".")[2]: file for file in files}

    def discard(self, symbols: list[str]) -> None:
        for symbol in symbols:
            for checkpoint in self._checkpoints.pop(symbol, []):
                shutil.rmtree(checkpoint)


@contextmanager
def open_workspace(store: Store, record: RunRecord) -> Iterator[Workspace]:
    """Hold a lock for as long as the run lives. A folder whose lock is free belongs to a dead run."""
    folder = store.home / "work" / "runs" / record.run_id
    alive = FileLock(folder / "alive.lock", thread_local=False)
    with store.transaction() as transaction:
        bury_dead_runs(transaction)
        folder.mkdir(parents=True)
        alive.acquire()
        write_atomically(folder / "record.json", record.row().write_json().encode())
    try:
        yield Workspace(store.home, folder)
    finally:
        # On a full disk this may fail, and the next run does it instead.
        with suppress(Exception), store.transaction() as transaction:
            alive.release()
            bury_dead_runs(transaction)
        alive.release()


def bury_dead_runs(transaction: Transaction) -> list[str]:
    """Record the runs that died, offer their batches to later runs, and return the runs still alive."""
    living = []
    for folder in sorted((transaction.home / "work" / "runs").glob("*/")):
        try:
            with FileLock(folder / "alive.lock", timeout=0):
                pass
        except Timeout:
            living.append(folder.name)
            continue
        record = folder / "record.json"
        stored = transaction.read(RUNS, where=pl.col("run_id") == folder.name)
        if REPORTING in stored["status"]:
            row = stored.row(0, named=True)
            message = "\n".join(filter(None, [row["message"], _DIED_REPORTING]))
            replace(RunRecord(**row), status="crashed", message=message).save(transaction)
        elif record.exists() and stored.is_empty():
            RunRecord(**pl.read_json(record.read_bytes(), schema=RUNS.schema).row(0, named=True)).save(
                transaction
            )
        orphans = transaction.home / ORPHANS
        orphans.mkdir(exist_ok=True)
        for checkpoint in folder.glob("*-*/"):
            if not (orphans / checkpoint.name).exists():
                checkpoint.rename(orphans / checkpoint.name)
        shutil.rmtree(folder)
    return living


def as_files(tables: Mapping[Table, pl.DataFrame]) -> dict[str, bytes]:
    files = {}
    for table, rows in tables.items():
        for name, part in _files_for(table, rows).items():
            part.write_parquet(content := BytesIO(), row_group_size=ROW_GROUP_SIZE)
            files[name] = content.getvalue()
    return files


def _files_for(table: Table, rows: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Series are most of a night's bytes, so they are written once, as the store will keep them."""
    if table in SERIES_TABLES:
        return {
            f"{table.name}.{unit}": part for (unit,), part in rows.partition_by("unit", as_dict=True).items()
        }
    return {} if rows.is_empty() else {table.name: rows}


def _checkpoint_name(symbol: str, folder: Path) -> str:
    """It tells the format and the files' names too, so that batches in an earlier layout are never adopted."""
    files = (file.name + file_digest(file) for file in sorted(folder.iterdir()))
    return f"{digest(symbol)}-{digest(str(current_format()), *files)}"


def _scan(table: Table, checkpoints: list[Path]) -> pl.LazyFrame:
    files = (checkpoint / f"{table.name}.parquet" for checkpoint in checkpoints)
    return scan_files(table, [file for file in files if file.exists()])
