"""A run in progress, and the guarantee that it leaves a row in `runs` however it ends."""

import json
import platform
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prefect.runtime import flow_run

from data_lake.assets import Asset
from data_lake.errors import UserError
from data_lake.market import IngestOutcome
from data_lake.runs.record import RunRecord, now
from data_lake.runs.workspace import Workspace, open_workspace
from data_lake.sources.redaction import redact
from data_lake.storage import catalog
from data_lake.storage.store import Store
from tasks import progress
from tasks.planning.versions import describe_versions
from tasks.settings.file import Settings

if TYPE_CHECKING:
    from reports import Briefing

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


@dataclass
class AssetOutcome:
    """What becomes the asset's row of `run_assets`. `facts` are the columns that describe its series."""

    asset: Asset
    ingest: IngestOutcome | None = None
    failure: str | None = None
    notes: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)

    @property
    def message(self) -> str | None:
        trouble = self.ingest.message if self.ingest and self.ingest.status in ("stale", "rejected") else None
        failure = None if trouble and not self.facts else self.failure  # "no returns" would only repeat it
        return " ".join(filter(None, [trouble, failure, *self.notes])) or None

    @property
    def is_at_fault(self) -> bool:
        return self.failure is not None or (self.ingest is not None and self.ingest.status == "rejected")


class ActiveRun:
    def __init__(
        self, store: Store, settings: Settings, record: RunRecord, workspace: Workspace, as_of: date | None
    ) -> None:
        self.store, self.settings, self.record, self.workspace = store, settings, record, workspace
        self.as_of = as_of
        self.assets = {asset.symbol: AssetOutcome(asset) for asset in settings.assets}
        self.report: Path | None = None
        self.briefing: Briefing | None = None
        self.report_failure: str | None = None
        self.is_published = False
        self._timings: dict[str, float] = {}

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self._timings[stage] = round(time.perf_counter() - start, 2)
            self.record.timings = json.dumps(self._timings)

    def fail_asset(self, symbol: str, error: BaseException) -> None:
        self.assets[symbol].failure = self.explain(error)
        progress.warn(f"{symbol} failed: {self.assets[symbol].message}")

    def explain(self, error: BaseException) -> str:
        """A user's error explains itself. Any other is a bug, whose traceback goes to a file."""
        if isinstance(error, UserError):
            return redact(str(error))
        message = redact(f"Unexpected {type(error).__name__}: {error}")
        log = self.store.home / "logs" / f"{self.record.run_id}.log"
        with suppress(OSError):
            log.parent.mkdir(exist_ok=True)
            with log.open("a", encoding="utf-8") as file:
                file.write(redact("".join(traceback.format_exception(error))))
            message += f" (details in {log})"
        return message

    def settle(self) -> None:
        """Set the run's status from how its assets and its report fared."""
        faults = {symbol: asset.message for symbol, asset in self.assets.items() if asset.is_at_fault}
        problems = [f"{symbol}: {message}" for symbol, message in faults.items()]
        problems += [f"The report failed: {self.report_failure}"] if self.report_failure else []
        nothing_worked = bool(self.assets) and all(asset.failure for asset in self.assets.values())
        self.record.status = "failed" if nothing_worked else "partial" if problems else "succeeded"
        self.record.message = "\n".join(problems) or None

    def save(self) -> None:
        if not self.is_published:  # runs are ordered by when their results appeared
            self.record.finished_at = now()
        with self.store.transaction() as transaction:
            self.record.save(transaction)
        catalog.refresh(self.store)


@contextmanager
def recorded_run(
    flow: str, store: Store, settings: Settings, as_of: date | None = None
) -> Iterator[ActiveRun]:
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
        run = ActiveRun(store, settings, record, workspace, as_of)
        try:
            yield run
            run.settle()
            run.save()
        except BaseException as error:
            was_stopped = not isinstance(error, Exception)
            record.status = "partial" if run.is_published else "cancelled" if was_stopped else "failed"
            record.message = "The run was cancelled." if was_stopped else run.explain(error)
            with suppress(Exception):  # on a full disk, the next run records this one as crashed
                run.save()
            if was_stopped:
                raise
            raise UserError(record.message) from None
