"""Sources, file readers, validation, Parquet storage and the DuckDB catalog."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from datetime import date
    from pathlib import Path

    from duckdb import DuckDBPyConnection

__all__ = ["connect"]


def connect(home: str | Path | None = None, known_at: str | date | None = None) -> DuckDBPyConnection:
    """A read-only DuckDB connection with every view. It goes on showing the home as it was when it was opened.

    With `known_at`, the views are as they stood then. It is a `run_id`, a time (UTC unless it names a zone), or a
    date, which stands for the end of that day.
    """
    from data_lake.storage import catalog
    from data_lake.storage.past import snapshot_known_at
    from data_lake.storage.store import Store

    return catalog.read_only(snapshot_known_at(Store(home), known_at))
