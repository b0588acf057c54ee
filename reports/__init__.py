"""Stored results -> one report model -> HTML and PDF. Nothing here fits a model."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from reports.analysis.briefing import Briefing

__all__ = ["briefing", "render"]

Spread = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
# A share's rows are read with one query for each table, so it should be as large as memory allows.
_LARGEST_SHARE, _MOST_AT_ONCE = 32, 12


def render(
    home: str | Path | None = None,
    run_id: str | None = None,
    spread: Spread = map,
    known_at: str | None = None,
) -> Path:
    """Make the report of a run, by default the newest, and return its index.html. The PDFs are beside it.

    `spread` shares out the work. It is called like `map`, with a function and items that can be pickled, and
    gives the results in order. The function reads and writes in the home folder, so it must run on this machine.
    With `known_at`, a time or a `run_id`, the report shows what was known then, and has a folder of its own.
    """
    return render_with_briefing(home, run_id, spread, known_at)[0]


def shares(symbols: Sequence[str]) -> list[Sequence[str]]:
    """The symbols in groups for a `Spread`, as many for each core."""
    cores = min(os.cpu_count() or 1, _MOST_AT_ONCE)
    count = min(len(symbols), cores * math.ceil(len(symbols) / (cores * _LARGEST_SHARE)))
    return [symbols[len(symbols) * i // count : len(symbols) * (i + 1) // count] for i in range(count)]


def render_with_briefing(
    home: str | Path | None, run_id: str | None, spread: Spread, known_at: str | None = None
) -> tuple[Path, Briefing]:
    from data_lake.runs.reader import load_run
    from data_lake.storage.store import Store
    from reports.build import build
    from reports.folder import report_folder

    folder = report_folder(Store(home).require().home)
    with folder.lock():
        # Loaded under the lock, so that of two overlapping renders the older run cannot take `latest`.
        return build(load_run(home, run_id, known_at), folder, spread)


def render_today(home: Path) -> Path:
    """Write the page of the day so far, and return it. For the pipeline."""
    from reports.today import write_today

    return write_today(home)


def list_runs(home: Path) -> None:
    """Write the list of runs again. For the pipeline."""
    from data_lake.runs.reader import load_run
    from reports.build import index_runs
    from reports.folder import REPORTS_KEPT, report_folder

    folder = report_folder(home)
    with folder.lock():
        index_runs(folder, load_run(home).runs, REPORTS_KEPT)


def briefing(home: str | Path | None = None, run_id: str | None = None) -> Briefing:
    """A run's findings and what needs attention. It writes nothing, and is quick once the run is rendered."""
    from data_lake.runs.reader import load_run
    from reports.analysis.briefing import brief, followed
    from reports.cache import Cache
    from reports.folder import report_folder

    run = load_run(home, run_id)
    cache = Cache(report_folder(run.home).cache, is_writable=False)
    return brief(run, shares(followed(run)), cache)


def keep_newest(home: Path, count: int) -> None:
    """Delete all but the `count` most recently rendered reports. `latest` always stays."""
    from data_lake.runs.reader import load_run
    from reports.build import index_runs
    from reports.folder import report_folder

    folder = report_folder(home)
    with folder.lock():
        index_runs(folder, load_run(home).runs, count)
