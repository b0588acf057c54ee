"""Finding or starting the Prefect server that a command talks to."""

import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from data_lake.errors import UserError
from data_lake.storage.files import is_locked

# Returns the API's address, waiting for the server if it is still starting.
Address = Callable[[], str]
# Relative to the server's folder, whose path may hold characters that mean something in a URL.
_SQLITE = {"PREFECT_SERVER_DATABASE_CONNECTION_URL": "sqlite+aiosqlite:///prefect.db"}
_RECORDERS = ("TASK_RUN_RECORDER", "EVENT_PERSISTER", "TRIGGERS")


@contextmanager
def server_for_run(home: Path, keeps_history: bool = False) -> Iterator[Address]:
    """The user's own server, else the one `volengine serve` runs for this home, else a temporary one.

    That one records tasks and events only with `keeps_history`, since otherwise no one will ask for them.
    """
    if url := configured_url() or _served_url(home):
        yield lambda: url
        return
    with tempfile.TemporaryDirectory(prefix="volengine-prefect-", ignore_cleanup_errors=True) as folder:
        settings = {
            **_SQLITE,
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
            "PREFECT_SERVER_UI_ENABLED": "false",
        }
        if not keeps_history:
            settings |= {f"PREFECT_SERVER_SERVICES_{name}_ENABLED": "false" for name in _RECORDERS}
        with _started(Path(folder), ["0", folder], settings, seconds_to_stop=0) as address:
            yield address


@contextmanager
def server_for_serve(home: Path, port: int) -> Iterator[Address]:
    """The user's own server, else one with a UI and a scheduler that keeps its history in the home folder."""
    folder = home / "prefect"
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / "serve.lock")
    try:
        lock.acquire(timeout=1)
    except Timeout:
        raise UserError(f"`volengine serve` is already running for {home}. Stop it first.") from None
    try:
        (folder / "api-url").unlink(missing_ok=True)
        if own := configured_url():
            yield lambda: own
            return
        # Prefect would unpack its UI into its own install folder, which may be read-only.
        settings = {"PREFECT_SERVER_UI_STATIC_DIRECTORY": str(folder / "ui")}
        if not any(
            name.endswith("_DATABASE_CONNECTION_URL") for name in os.environ if name.startswith("PREFECT_")
        ):
            settings |= _SQLITE
        with _started(folder, [str(port)], settings, seconds_to_stop=10) as address:
            url = address()
            (folder / "api-url").write_text(url)
            is_stopping = threading.Event()
            threading.Thread(
                target=_exit_with_server, args=(address, folder, is_stopping), daemon=True
            ).start()
            try:
                yield lambda: url
            finally:
                is_stopping.set()
    finally:
        lock.release()


@contextmanager
def connected(url: str) -> Iterator[None]:
    """Point Prefect at a server, having checked that it answers."""
    from prefect.client.orchestration import get_client
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with temporary_settings({PREFECT_API_URL: url}):
        with get_client(sync_client=True) as client:
            if error := client.api_healthcheck():
                raise UserError(
                    f"The Prefect server at {url.rpartition('@')[2]} does not answer ({type(error).__name__}). "
                    "Start it, or remove PREFECT_API_URL from the environment and the Prefect profile."
                )
        try:
            yield
        finally:
            # Left until exit, these would find the server gone and retry.
            EventsWorker.drain_all(timeout=10)
            APILogWorker.drain_all(timeout=10)


def configured_url() -> str | None:
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


def _exit_with_server(address: Address, folder: Path, is_stopping: threading.Event) -> None:
    """Prefect's runner would wait for a dead server indefinitely; a service manager can start both again."""
    with suppress(UserError, ValueError):
        address()  # the server announces itself only once, so this waits for its end
    if not is_stopping.is_set():
        print(
            f"Error: The Prefect server died. Its log is {folder / 'server.log'}.",
            file=sys.stderr,
            flush=True,
        )
        os._exit(1)


def _served_url(home: Path) -> str | None:
    address = home / "prefect" / "api-url"
    return address.read_text() if address.exists() and is_locked(address.with_name("serve.lock")) else None


@contextmanager
def _started(
    folder: Path, arguments: list[str], settings: dict[str, str], seconds_to_stop: float
) -> Iterator[Address]:
    log = folder / "server.log"
    with log.open("wb") as errors:
        process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("process.py")), *arguments],
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=os.environ | settings | {"PREFECT_HOME": str(folder)},
            start_new_session=True,  # it must outlive a Ctrl-C, to record the cancelled run
        )

    def address() -> str:
        assert process.stdout
        if port := process.stdout.readline().strip():
            return f"http://127.0.0.1:{int(port)}/api"
        lines = log.read_text(errors="replace").strip().splitlines()
        reason = next((line for line in reversed(lines) if "Error" in line), "it gave no reason")
        if "Address already in use" in reason:
            raise UserError(f"Port {arguments[0]} is in use. Choose another with --port.")
        raise UserError(f"The Prefect server did not start: {reason}")

    with process:
        try:
            yield address
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(seconds_to_stop)
            process.kill()
