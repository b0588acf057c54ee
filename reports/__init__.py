"""Stored results -> one report model -> HTML and PDF. Nothing here fits a model."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from reports.analysis.briefing import Briefing

__all__ = ["briefing", "render"]


def render(home: str | Path | None = None, run_id: str | None = None) -> Path:
    """Make the report of a run, by default the newest, and return its index.html. The PDFs are beside it."""
    from data_lake.runs.reader import load_run
    from data_lake.storage.store import Store
    from reports.build import Builder
    from reports.folder import ReportFolder

    folder = ReportFolder(Store(home).require().home)
    with folder.lock():
        # Loaded under the lock, so that of two overlapping renders the older run cannot take `latest`.
        return Builder(load_run(home, run_id), folder).build()


def list_runs(home: Path) -> None:
    """Write the list of runs again. For the pipeline."""
    from data_lake.runs.reader import load_run
    from reports.build import index_runs
    from reports.folder import REPORTS_KEPT, ReportFolder

    folder = ReportFolder(home)
    with folder.lock():
        index_runs(folder, load_run(home).runs, REPORTS_KEPT)


def briefing(home: str | Path | None = None, run_id: str | None = None) -> Briefing:
    """A run's findings and what needs attention. It writes nothing, and is quick once the run is rendered."""
    from data_lake.runs.reader import load_run
    from reports.analysis.briefing import brief
    from reports.cache import Cache
    from reports.folder import ReportFolder
    from reports.headlines import Headlines

    run = load_run(home, run_id)
    return brief(run, Headlines(Cache(ReportFolder(run.home).cache, is_writable=False)).of)


def keep_newest(home: Path, count: int) -> None:
    """Delete all but the `count` most recently rendered reports. `latest` always stays."""
    from data_lake.runs.reader import load_run
    from reports.build import index_runs
    from reports.folder import LATEST, ReportFolder

    folder = ReportFolder(home)
    if len([path for path in folder.path.glob("*/index.html") if path.parent.name != LATEST]) > count:
        with folder.lock():
            index_runs(folder, load_run(home).runs, count)
