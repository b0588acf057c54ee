"""The `sql` command."""

from typing import Literal

from flows.cli.options import Home, KnownAt


def sql(
    query: str,
    /,
    *,
    home: Home = None,
    format: Literal["table", "csv", "json"] = "table",
    known_at: KnownAt = None,
) -> None:
    """Query the stored data and results. `SHOW TABLES` lists the views.

    Parameters
    ----------
    query
        A DuckDB query, such as "SELECT * FROM fits WHERE window_name = 'full'".
    format
        `table` is for reading and abridges long results; `json` is a list of row objects. In `csv`, text that a
        spreadsheet would run as a formula gets a leading apostrophe.
    """
    from data_lake.storage import catalog
    from data_lake.storage.past import snapshot_known_at
    from data_lake.storage.store import Store
    from flows.cli.rows import PRINTERS

    store = Store(home).require()
    catalog.refresh_if_moved(store)
    with catalog.executing(snapshot_known_at(store, known_at), query) as result:
        if result is not None:
            PRINTERS[format](result)
