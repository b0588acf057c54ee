"""The commands that run, report, schedule and tidy the pipeline."""

from datetime import date, timedelta
from typing import Annotated

from cyclopts import Parameter, validators

from data_lake.errors import UserError
from flows.cli.data import Reading, read_options
from flows.cli.options import Config, Home, KnownAt


def run(
    *files: str, config: Config = None, home: Home = None, as_of: date | None = None, options: Reading = None
) -> None:
    """Run the nightly flow now: ingest, fit, score and report. With no files and no settings, on sample data.

    Parameters
    ----------
    files
        Price files, folders or addresses to use in place of the settings' assets.
    as_of
        Use no data after this date, YYYY-MM-DD. Prices are as since revised, so the figures may differ from
        those published then: `volengine report --known-at` shows those. Results from later data stay the newest.
    """
    from flows.cli.terminal import quieten_prefect, showing_progress

    reading = read_options(options) if options else None
    quieten_prefect()
    with showing_progress():
        from data_lake.storage.store import Store
        from flows.server import connected, server_for_run

        store = Store(home)
        store.snapshot()  # a store that cannot be read is reported before the server's slow start
        with server_for_run(store.home) as address:
            from flows.pipeline import nightly
            from tasks.run import progress
            from tasks.settings.file import load_settings, settings_file

            load_settings(config)
            progress.say("Starting Prefect")
            file = settings_file(config)
            with connected(address()):
                state = nightly(
                    list(files) or None,
                    reading,
                    as_of,
                    file and str(file),
                    store.address,
                    return_state=True,
                )
    if not state.is_completed():
        raise UserError(state.message)


def report(*, run: str | None = None, known_at: KnownAt = None, home: Home = None) -> None:
    """Write the report again from the stored tables, without fitting.

    Parameters
    ----------
    run
        A `run_id` from the `runs` view. Default: the newest.
    """
    import reports
    from data_lake.storage import catalog
    from data_lake.storage.store import Store

    store = Store(home).require()
    catalog.refresh_if_moved(store)
    page = reports.render(store.home, run, known_at=known_at)
    if store.storage.is_remote:
        print(f"Stored: {store.storage.address_of(page)}")
    print(f"Report: {page}\nPDF:    {page.with_name('report.pdf')}")
    print(f"Brief:  {page.with_name('brief.pdf')}")


def serve(
    *,
    config: Config = None,
    home: Home = None,
    name: str | None = None,
    port: Annotated[int, Parameter(validator=validators.Number(gte=0, lte=65535))] = 4200,
    reports_port: Annotated[int | None, Parameter(validator=validators.Number(gte=0, lte=65535))] = None,
) -> None:
    """Run the schedules and Prefect's UI until stopped.

    Parameters
    ----------
    name
        Names this home's deployments, as in NAME-nightly, so that homes can share a server.
        Default: $VOLENGINE_NAME, else none.
    port
        The local server's port, on loopback only; 0 picks a free one. Unused if PREFECT_API_URL is set.
    reports_port
        The port that serves the reports, on loopback only. Default: 100 above --port, or else a free one.
    """
    from flows.server.serving import serve_deployments

    serve_deployments(config, home, port, reports_port, name)


def prune(
    *,
    keep_days: Annotated[int, Parameter(validator=validators.Number(gte=0, lte=36500))] = 90,
    forget: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    damaged: bool = False,
    accept_loss: bool = False,
    dry_run: bool = False,
    home: Home = None,
) -> None:
    """Remove the results of old runs. Market data and each asset's newest results always stay.

    Parameters
    ----------
    keep_days
        Keep the results of runs made in this many days.
    forget
        Assets or portfolios to take out of the result views and the report. Their market data stays.
    damaged
        Instead, check every file. A damaged one is restored from its copy, or set aside for the next run to
        compute again.
    accept_loss
        With --damaged, go on although some rows can be neither restored nor computed again.
    dry_run
        Say what would be done, and change nothing.
    """
    from data_lake.runs import repair, upkeep
    from data_lake.storage import catalog
    from data_lake.storage.store import Store

    store = Store(home).require()
    if damaged:
        print("\n".join(repair.repair(store, dry_run, accept_loss)))
    else:
        pruned = upkeep.prune(store, timedelta(days=keep_days), forget or [], dry_run)
        for run_id in pruned.run_ids:
            print(run_id)
        what = ", and of ".join(
            [f"{len(pruned.run_ids)} run{'' if len(pruned.run_ids) == 1 else 's'}", *(forget or [])]
        )
        print(
            f"{'Would remove' if dry_run else 'Removed'} the results of {what}: {pruned.freed_bytes / 1e6:,.1f} MB."
        )
    if not dry_run and (warning := catalog.refresh(store)):
        print(f"Warning: {warning}")
