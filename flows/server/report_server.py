"""A web server on loopback for the home's `reports` folder, and for nothing else."""

import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Mount
from starlette.staticfiles import StaticFiles

from data_lake.errors import UserError
from tasks.run.links import advertised

_HOST = "127.0.0.1"
_ABOVE_THE_UI = 100  # not 1, which is the port that a second home's UI is likely to be given


@contextmanager
def serving_reports(home: Path, port: int | None, ui_port: int) -> Iterator[str]:
    """Yields the folder's address. Without a `port` it tries the same one each time, so that old links open."""
    folder = home / "reports"
    if folder.is_file():
        raise UserError(f"{folder} is a file, where the reports' folder belongs. Move it away.")
    folder.mkdir(parents=True, exist_ok=True)
    config = uvicorn.Config(
        _application(folder),
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=1,
        headers=[("Cache-Control", "no-cache")],  # `latest` is another report each night
    )
    server = uvicorn.Server(config)
    with _listening(port, ui_port) as listener:
        url = f"http://{_HOST}:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            with advertised(home, url):
                yield url
        finally:
            server.should_exit = True
            thread.join()


def _listening(port: int | None, ui_port: int) -> socket.socket:
    if port is None:
        with suppress(OSError, OverflowError):
            return socket.create_server((_HOST, ui_port and ui_port + _ABOVE_THE_UI))
    try:
        return socket.create_server((_HOST, port or 0))
    except OSError:
        raise UserError(
            f"Port {port} is in use or not allowed. Choose another with --reports-port."
        ) from None


def _application(folder: Path) -> Starlette:
    return Starlette(
        # StaticFiles resolves links, and refuses a path that then lies outside the folder.
        routes=[Mount("/", _PublishedFiles(directory=folder, html=True))],
        # Otherwise any web page could read the reports, by pointing a name of its own at loopback.
        middleware=[Middleware(TrustedHostMiddleware, allowed_hosts=[_HOST, "localhost"])],
        exception_handlers={404: _not_found},
    )


class _PublishedFiles(StaticFiles):
    def lookup_path(self, path: str) -> tuple[str, os.stat_result | None]:
        """Hidden names are the renderer's cache and drafts."""
        is_hidden = any(name.startswith(".") for name in Path(path).parts)
        return ("", None) if is_hidden else super().lookup_path(path)


def _not_found(request: Request, error: Exception) -> Response:
    return PlainTextResponse(
        "There is no such page. Only the newest reports are kept: /latest/ is the newest, and / lists them all.\n"
        "`volengine report --run ID` makes an older one again, for as long as its results are stored.\n",
        404,
    )
