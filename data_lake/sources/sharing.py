"""Keeps what a run has fetched, so that a series which several assets use is asked for once.

A run's sources are read by threads of one process. Each asset gets a copy in its own folder.
"""

import atexit
import shutil
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from uuid import uuid4

from data_lake.sources.locations import SourceDownError
from data_lake.sources.request import Document, Request


@dataclass
class _Series:
    lock: Lock = field(default_factory=Lock)
    asked: Request | None = None
    document: Document | None = None
    failure: str | None = None


class _Run:
    def __init__(self) -> None:
        self.folder = TemporaryDirectory(prefix="volengine-", ignore_cleanup_errors=True)
        self.series: dict[tuple[str, bool], _Series] = defaultdict(_Series)
        self.users = 0


_runs: dict[str, _Run] = {}
_guard = Lock()


def once_a_run(source: str, request: Request, fetch: Callable[[Request], Document]) -> Document:
    """An asset that needs earlier dates than were fetched gets the whole history, which then serves all."""
    if request.run_id is None:
        return fetch(request)
    with _guard:
        if request.run_id not in _runs:
            _forget_idle_runs()
            _runs[request.run_id] = _Run()
        run = _runs[request.run_id]
        series = run.series[source, request.wants_bars]
        run.users += 1
    try:
        with series.lock:
            document = _fetched(series, replace(request, folder=Path(run.folder.name)), fetch)
        return replace(document, path=shutil.copyfile(document.path, request.folder / uuid4().hex))
    finally:
        with _guard:
            run.users -= 1


def _fetched(series: _Series, request: Request, fetch: Callable[[Request], Document]) -> Document:
    if series.asked and series.document:
        if series.asked.covers(request):
            return series.document
        request = replace(request, since=None, gaps=())
    if series.failure:
        raise SourceDownError(series.failure)
    try:
        series.document, series.asked = fetch(request), request
    except SourceDownError as error:
        series.failure = str(error)
        raise
    return series.document


@atexit.register
def _forget_idle_runs() -> None:
    for run_id in [run_id for run_id, run in _runs.items() if not run.users]:
        _runs.pop(run_id).folder.cleanup()
