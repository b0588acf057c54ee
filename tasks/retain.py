"""The task that ends a run: it deletes what is no longer kept, and brings the catalog up to date."""

import json

import reports
from data_lake.runs.upkeep import keep_newest_nights, sweep
from data_lake.storage import catalog
from data_lake.storage.store import Store
from data_lake.tables.runs import RUNS
from reports.folder import report_folder
from tasks.run import progress
from tasks.run.context import RunContext
from tasks.run.step import step
from tasks.settings.file import Retention


@step(name="tidy", task_run_name="tidy the home")
def tidy_home(run: RunContext) -> None:
    try:
        if run.is_nightly and (retention := retention_in_force(run.store)):
            keep_newest_nights(run.store, retention.nights)
            reports.keep_newest(run.store.home, retention.reports)
            if retention.briefs:
                report_folder(run.store.home).keep_newest_briefs(retention.briefs)
    except Exception as error:  # the night's work is done and told by now, and the next night tries again
        progress.warn(f"Old results were not deleted. {run.explain(error)}")
    if warning := catalog.refresh(run.store):
        progress.warn(warning)
    elif run.row.data_read_at:  # an hourly ingest must not take away what last night's open catalogs read
        sweep(run.store, run.row.started_at)


def retention_in_force(store: Store) -> Retention | None:
    """As the newest run that mentioned it, so that a run started without the team's settings deletes no more."""
    configs = store.snapshot().read(RUNS).sort("started_at")["config"].drop_nulls()
    stated = configs.str.json_path_match("$.retention").drop_nulls()
    if stated.is_empty():
        return Retention() if store.has_retention_by_default() else None
    values = json.loads(stated[-1])
    return Retention(**values) if values else None
