"""`volengine serve`: a server, the deployments, and a runner that executes them."""

import asyncio
import os
import re
import signal
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from pathlib import Path
from typing import cast
from uuid import UUID

from data_lake.errors import UserError
from data_lake.storage.files import explain_write_errors
from data_lake.storage.store import Store
from flows import RUN_FOLDER_VARIABLE
from flows.server import connected, server_for_serve

_SECONDS_BETWEEN_POLLS = 3
_CONSOLE_LEVEL = "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"


def serve_deployments(
    config: Path | None,
    home: str | Path | None,
    port: int,
    reports_port: int | None = None,
    name: str | None = None,
) -> None:
    name = os.environ.get("VOLENGINE_NAME") if name is None else name
    if name and not re.fullmatch(r"\w[\w.-]*", name):
        raise UserError(f"{name!r} cannot name a home. Use letters, digits and hyphens, as in --name asia.")
    console_level = os.environ.get(_CONSOLE_LEVEL)
    os.environ[_CONSOLE_LEVEL] = console_level or "WARNING"
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_DEBUG_LEVEL", "CRITICAL")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    from flows.server.report_server import serving_reports
    from tasks.settings.file import load_settings, settings_file

    settings, store = load_settings(config), Store(home)
    store.snapshot()
    print("Starting Prefect", flush=True)
    with (
        suppress(KeyboardInterrupt),
        explain_write_errors(store.home),
        server_for_serve(store.home, port) as address,
        serving_reports(store.home, reports_port, port) as reports_url,
    ):
        from prefect.runner import Runner
        from prefect.settings import get_current_settings

        from flows.deployments import deployments, free_slot, has_bars, other_homes
        from tasks.run.sending import why_unusable

        # For the runs, whose logs are in the UI. Each prints a line here as it ends.
        os.environ[_CONSOLE_LEVEL] = console_level or "CRITICAL"
        offered = deployments(settings, store.home, settings_file(config), name)
        url = address()
        with connected(url):
            for other, taken in other_homes(offered).items():
                print(
                    f"Warning: taking over the deployments of {other}: {', '.join(taken)}. To keep both homes "
                    "on this server, give each its own --name, and serve or deploy the other again.",
                    flush=True,
                )
            runner = Runner("volengine", query_seconds=_SECONDS_BETWEEN_POLLS)
            for deployment in offered:
                free_slot(cast(UUID, runner.add_deployment(deployment)))
            # Only a warning, since the block is made in the UI that this command starts.
            if settings.notify and (reason := why_unusable(settings.notify)):
                print(f"Warning: {reason} Until then, alerts wait.")
            schedule = settings.schedule
            print(f"Nightly run: {schedule.cron or 'off'} ({schedule.timezone})")
            hourly = f"{schedule.intraday_cron or 'off'} ({schedule.timezone})"
            print(
                f"Intraday ingest: {hourly if has_bars(settings, store.home) else 'off, since no asset has bars'}"
            )
            ui = get_current_settings().ui_url or url.removesuffix("/api")
            print(f"Reports: {reports_url}/latest/")
            print(f"Prefect UI: {ui}\nStop with Ctrl-C.", flush=True)
            signal.signal(signal.SIGINT, runner.handle_sigterm)  # cancels its runs in good order
            try:
                with _starting_runs_in(store.home / "prefect" / "start"):
                    asyncio.run(runner.start())
            except Exception as error:
                raise UserError(
                    f"Serving stopped ({type(error).__name__}), most likely because the Prefect server no longer "
                    f"answers. A local server's log is {store.home / 'prefect' / 'server.log'}."
                ) from error
    print("Stopped.")


@contextmanager
def _starting_runs_in(empty: Path) -> Iterator[None]:
    """Runs inherit this process's folder and environment. See `RUN_FOLDER_VARIABLE`."""
    empty.mkdir(exist_ok=True)
    os.environ[RUN_FOLDER_VARIABLE] = str(Path.cwd())
    os.environ["PYTHONIOENCODING"] = "utf-8:backslashreplace"  # the runner reads their output as UTF-8
    with chdir(empty):
        yield
