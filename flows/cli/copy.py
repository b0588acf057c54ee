"""The `copy` command."""


def copy(source: str, target: str, /, *, replace: bool = False) -> None:
    """Copy a home to another folder or bucket, to move it, back it up or restore it. Runs may go on meanwhile.

    Parameters
    ----------
    source
        A folder, or s3://bucket/prefix.
    target
        Likewise. It must be empty, or an earlier copy of the source, which then gets only what is new.
    replace
        Discard whatever the target holds.
    """
    import reports
    from data_lake.runs.copying import copy_home
    from data_lake.storage import catalog
    from data_lake.storage.store import Store
    from data_lake.tables.runs import RUN_ASSETS

    store = Store(target)
    copied = copy_home(Store(source), store, replace)
    print(f"Copied {copied.files:,} files, {copied.size / 1e6:,.1f} MB, to {store.address}.")
    if warning := catalog.refresh(store):
        print(f"Warning: {warning}")
    if store.snapshot().view(RUN_ASSETS).height:
        print(f"Report: {store.storage.address_of(reports.render(store.home))}")
