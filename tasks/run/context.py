"""A run in progress, and the guarantee that it leaves a row in `runs` however it ends."""

import json
import platform
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from importlib.metadata import version

import polars as pl
from prefect.runtime import flow_run

from data_lake.errors import DiskError, UserError
from data_lake.runs.log import RunRow, in_progress, now
from data_lake.sources.redaction import redact
from data_lake.storage import catalog
from data_lake.storage.store import Store
from data_lake.tables.runs import RUNNING, RUNS
from tasks.planning.versions import describe_versions
from tasks.run import progress
from tasks.run.values import AssetResult
from tasks.settings.file import Settings

_LIBRARIES = "volengine numpy scipy numba polars duckdb prefect great-expectations arch"


class RunContext:
    """What a run was asked to do, and its row of `runs` as it stands. `as_of` is None to use all the data."""

    def __init__(self, flow: str, store: Store, settings: Settings, as_of: date | None) -> None:
        today = now().date()
        if as_of and as_of > max(today, date.today()):
            raise UserError(f"{as_of} is in the future. Give a past date, or none to use all the data.")
        versions = {name: version(name) for name in _LIBRARIES.split()}
        versions |= {"engine": describe_versions(), "python": platform.python_version()}
        self.row = RunRow(
            flow,
            min(as_of or today, today),
            config=settings.without_keys(),
            versions=json.dumps(versions),
            prefect_run_id=flow_run.id,
        )
        self.run_id, self.store, self.settings, self.as_of = self.row.run_id, store, settings, as_of
        self.is_nightly = flow == "nightly"  # any other run leaves the record as it is
        self.has_all_portfolios = False  # whether one that the settings lack has been removed from them
        self.progress_bar = progress.ProgressBar(len(settings.assets))
        self.problems: list[str] = []  # of the run as a whole, such as a report that could not be written

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            timings = json.loads(self.row.timings or "{}")
            timings[stage] = round(timings.get(stage, 0) + time.perf_counter() - start, 2)
            self.row.timings = json.dumps(timings)

    def settle(self, assets: Sequence[AssetResult]) -> None:
        """Give the row the status that the assets and the run's own problems have earned."""
        self.row.fits_computed = sum(asset.fits_computed for asset in assets)
        self.row.fits_reused = sum(asset.fits_reused for asset in assets)
        problems = [f"{asset.symbol}: {asset.message}" for asset in assets if asset.is_at_fault]
        self.row.message = "\n".join([*problems, *self.problems]) or None
        self.row.status = "partial" if self.row.message else "succeeded"
        if assets and all(asset.failure for asset in assets):
            self.row.status = "failed"

    def save(self, is_cut_short: bool = False) -> None:
        with self.store.transaction() as transaction:
            # Only the store knows for sure whether the run published before it was cut short.
            stored = transaction.read(RUNS, where=pl.col("run_id") == self.run_id)
            if stored.is_empty() or stored["status"][0] == RUNNING:
                self.row.finished_at = transaction.time
            elif is_cut_short:
                self.row.status = "partial"
            self.row.save(transaction)

    def explain(self, error: BaseException) -> str:
        """A user's error explains itself. Any other is a bug, whose traceback goes to a file."""
        if isinstance(error, UserError):
            return redact(str(error))
        message = redact(f"Unexpected {type(error).__name__}: {error}")
        log = self.store.home / "logs" / f"{self.run_id}.log"
        with suppress(OSError, UserError):
            log.parent.mkdir(exist_ok=True)
            with log.open("a", encoding="utf-8") as file:
                file.write(redact("".join(traceback.format_exception(error))))
            self.store.storage.upload([log])
            message += f" (details in {self.store.storage.address_of(log)})"
        return message

    def explain_unless_fatal(self, error: BaseException) -> str:
        if isinstance(error, DiskError):  # no other asset would fare better
            raise error
        return self.explain(error)


@contextmanager
def logged(run: RunContext) -> Iterator[None]:
    """Whatever goes wrong in the block is stored in the run's row, and leaves it as a `UserError`."""
    with in_progress(run.store, run.row):
        try:
            yield
        except BaseException as error:
            is_failure = isinstance(error, Exception)
            run.row.status = "failed" if is_failure else "cancelled"
            run.row.message = run.explain(error) if is_failure else "The run was cancelled."
            with suppress(Exception):  # on a full disk, the next run records this one as crashed
                run.save(is_cut_short=True)
                catalog.refresh(run.store)
            if is_failure:
                raise UserError(run.row.message) from None
            raise
