"""The process that hosts a local Prefect server. It prints its port once it answers."""

import asyncio
import gc
import os
import shutil
import socket
import sqlite3
import sys
import threading
import traceback
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_TRIES_WHILE_BUSY = 100
_SECONDS_BETWEEN_TRIES = 0.1


def main(port: int, temporary_folder: str | None = None) -> None:
    listener = socket.create_server(("127.0.0.1", port))
    port = listener.getsockname()[1]
    announcements = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{port}/api"
    if temporary_folder:
        with suppress(OSError):
            shutil.copyfile(_empty_database(), Path(temporary_folder, "prefect.db"))

    gc.disable()  # start-up allocates a great deal and frees almost nothing
    from prefect.server.api.server import create_app

    app = _patient(create_app(ephemeral=temporary_folder is not None))
    # Only now: on Windows, loading a library such as NumPy can hang while a thread reads a piped stdin.
    threading.Thread(target=_end_with_parent, args=(temporary_folder,), daemon=True).start()
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=3))

    async def serve() -> None:
        serving = asyncio.create_task(server.serve([listener]))
        while not (server.started or serving.done()):
            await asyncio.sleep(0.05)
        gc.freeze()
        gc.enable()
        if server.started:
            if temporary_folder:
                _keep_empty_database(Path(temporary_folder, "prefect.db"))
            print(port, file=announcements, flush=True)
        await serving

    asyncio.run(serve())


def _patient(app: ASGIApp) -> ASGIApp:
    """Repeat a request to create a run for as long as the database is busy.

    Prefect reads the deployment and then writes the run in one transaction. SQLite refuses that at once if
    anything else writes in between, as the runner does each time it polls, and Prefect answers 503. Its Python
    client then asks again, but its UI does not, so Submit would now and then create nothing.
    """

    async def patient_app(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].endswith("/create_flow_run"):
            return await app(scope, receive, send)
        request = [await receive()]
        while request[-1].get("more_body"):
            request.append(await receive())
        for _ in range(_TRIES_WHILE_BUSY):
            answer = await _answer(app, scope, request, receive)
            if answer[0]["status"] != 503:
                break
            await asyncio.sleep(_SECONDS_BETWEEN_TRIES)
        for message in answer:
            await send(message)
        return None

    return patient_app


async def _answer(app: ASGIApp, scope: Scope, request: list[Message], receive: Receive) -> list[Message]:
    unread, answer = list(request), []

    async def replay() -> Message:
        return unread.pop(0) if unread else await receive()

    async def keep(message: Message) -> None:
        answer.append(message)

    try:
        await app(dict(scope), replay, keep)
    except Exception:  # Starlette raises an error again after it has answered it, for the server's log
        if not answer:
            raise
        if answer[0]["status"] != 503:
            traceback.print_exc()
    return answer


def _empty_database() -> Path:
    """Migrating a new database is most of the start-up, so temporary servers share a migrated, empty one."""
    cache = os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()
    return Path(cache) / "volengine" / f"prefect-{version('prefect')}.db"


def _keep_empty_database(database: Path) -> None:
    with suppress(OSError, sqlite3.Error):  # without a cache it is only slower
        if not _empty_database().exists():
            copy = database.with_name("empty.db")
            with closing(sqlite3.connect(database)) as connection:
                connection.execute("VACUUM INTO ?", [str(copy)])
            _empty_database().parent.mkdir(parents=True, exist_ok=True)
            draft = Path(shutil.copyfile(copy, _empty_database().with_suffix(f".{os.getpid()}")))
            draft.replace(_empty_database())


def _end_with_parent(temporary_folder: str | None) -> None:
    """The pipe closes when the parent ends, however it ends."""
    os.read(sys.stdin.fileno(), 1)
    if temporary_folder:
        shutil.rmtree(temporary_folder, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), *sys.argv[2:])
