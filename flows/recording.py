"""The guarantee that a run leaves a row in `runs`, however it ends."""

import json
import platform
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date
from importlib.metadata import version

import polars as pl
from prefect.runtime import flow_run

from data_lake.errors import UserError
from data_lake.runs.record import RunRecord, now
from data_lake.runs.workspace import open_workspace
from data_lake.storage import catalog
from data_lake.storage.snapshot import PartIndex, Snapshot
from data_lake.storage.store import Store
from data_lake.tables import market
from data_lake.tables.runs import RUNS
from tasks.planning.versions import describe_versions
from tasks.run import progress
from tasks.run.values import AssetResult, OpenRun
from tasks.settings.file import Settings

_LIBRARIES = (
    "volengine",
    "numpy",
    "scipy",
    "numba",
    "polars",
    "duckdb",
    "prefect",
    "great-expectations",
    "arch",
)


class Recorder:
    """Holds the run's row of `runs` as it stands. It belongs to the flow, and no task sees it."""

    def __init__(self, store: Store, record: RunRecord) -> None:
        self._store, self.record = store, record
        self._market_data: PartIndex | None = None

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            timings = json.loads(self.record.timings or "{}")
            timings[stage] = round(timings.get(stage, 0) + time.perf_counter() - start, 2)
            self.record = replace(self.record, timings=json.dumps(timings))

    def take_snapshot(self, as_of: date | None) -> Snapshot:
        """The data that the run fits. Runs rank by when they took it, however long they take afterwards.

        A second call gives the results stored since, with the same market data.
        """
        snapshot, read_at = self._store.snapshot(), now()
        if self._market_data is None:
            self._market_data = {table.name: snapshot.index.get(table.name, {}) for table in market.TABLES}
            day = self.record.as_of if as_of else read_at.date()  # midnight may have passed since the start
            self.record = replace(self.record, as_of=day, data_read_at=read_at)
        return Snapshot(snapshot.home, snapshot.index | self._market_data)

    def count_fits(self, assets: Collection[AssetResult]) -> None:
        self.record = replace(
            self.record,
            fits_computed=sum(asset.fits_computed for asset in assets),
            fits_reused=sum(asset.fits_reused for asset in assets),
        )

    def save(self, is_cut_short: bool = False) -> None:
        with self._store.transaction() as transaction:
            # Only the store knows for sure whether the run published before it was cut short.
            published = transaction.read(RUNS, where=pl.col("run_id") == self.record.run_id)
            if published.is_empty():
                self.record = replace(self.record, finished_at=now())
            else:  # that stays the time when its results appeared
                status = "partial" if is_cut_short else self.record.status
                self.record = replace(self.record, status=status, finished_at=published["finished_at"][0])
            self.record.save(transaction)
        if warning := catalog.refresh(self._store):
            progress.warn(warning)


@contextmanager
def recorded_run(
    flow: str, store: Store, settings: Settings, as_of: date | None
) -> Iterator[tuple[OpenRun, Recorder]]:
    today = now().date()
    if as_of and as_of > max(today, date.today()):
        raise UserError(f"{as_of} is in the future. Give a past date, or none to use all the data.")
    versions = {name: version(name) for name in _LIBRARIES}
    record = RunRecord(
        flow,
        min(as_of or today, today),
        config=settings.without_keys(),
        versions=json.dumps(versions | {"engine": describe_versions(), "python": platform.python_version()}),
        prefect_run_id=flow_run.id,
    )
    with open_workspace(store, record) as workspace:
        run = OpenRun(record.run_id, settings, as_of, store, workspace, publishes_outlook=flow == "nightly")
        recorder = Recorder(store, record)
        try:
            yield run, recorder
            recorder.save()
        except BaseException as error:
            was_stopped = not isinstance(error, Exception)
            message = "The run was cancelled." if was_stopped else run.explain(error)
            status = "cancelled" if was_stopped else "failed"
            recorder.record = replace(recorder.record, status=status, message=message)
            with suppress(Exception):  # on a full disk, the next run records this one as crashed
                recorder.save(is_cut_short=True)
            if was_stopped:
                raise
            raise UserError(message) from None
