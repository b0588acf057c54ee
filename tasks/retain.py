"""The task that ends a night by deleting the oldest results and reports."""

import json

import reports
from data_lake.runs.upkeep import keep_newest_nights
from data_lake.storage import catalog
from data_lake.storage.store import Store
from data_lake.tables.runs import RUNS
from tasks.run import progress
from tasks.run.step import step
from tasks.run.values import OpenRun
from tasks.settings.file import Retention


@step(name="retain", task_run_name="delete old results and reports")
def apply_retention(run: OpenRun) -> None:
    """The night's work is done and told by now, so a failure here is only said. The next night tries again."""
    try:
        if retention := retention_in_force(run.store):
            if keep_newest_nights(run.store, retention.nights):
                catalog.refresh(run.store)
            reports.keep_newest(run.store.home, retention.reports)
    except Exception as error:
        progress.warn(f"Old results were not deleted. {run.explain(error)}")


def retention_in_force(store: Store) -> Retention | None:
    """As the newest run that mentioned it, so that a run started without the team's settings deletes no more."""
    configs = store.snapshot().read(RUNS).sort("started_at")["config"].drop_nulls()
    stated = configs.str.json_path_match("$.retention").drop_nulls()
    if stated.is_empty():
        return Retention() if store.has_retention_by_default() else None
    values = json.loads(stated[-1])
    return Retention(**values) if values else None
