"""A real object store on loopback, SeaweedFS, and a proxy before it that counts requests and can spoil them."""

import json
import os
import socket
import subprocess
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from secrets import token_hex
from typing import Any, NamedTuple

import httpx

BUCKET = "lake"
_PORTS = ("master.port", "volume.port", "filer.port", "s3.port")


class ObjectStore(NamedTuple):
    """`writer` and `reader` are the environment variables of two users."""

    port: int
    writer: dict[str, str]
    reader: dict[str, str]


@contextmanager
def seaweed(folder: Path) -> Iterator[ObjectStore]:
    """It needs the program `weed`."""
    from obstore.store import S3Store

    with ExitStack() as stack:
        names = [*_PORTS, *(f"{name}.grpc" for name in _PORTS)]
        ports = {
            name: stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            for name in names
        }
    url, users, identities = f"http://127.0.0.1:{ports['s3.port']}", [], []
    for actions in (["Admin", "Read", "List", "Write"], ["Read", "List"]):
        key, secret = token_hex(10), token_hex(20)
        users.append({"AWS_ACCESS_KEY_ID": key, "AWS_SECRET_ACCESS_KEY": secret, "AWS_ENDPOINT_URL": url})
        identities.append(
            {"name": key[:4], "actions": actions, "credentials": [{"accessKey": key, "secretKey": secret}]}
        )
    folder.mkdir(exist_ok=True)
    (config := folder / "s3.json").write_text(json.dumps({"identities": identities}))
    flags = ["-ip=127.0.0.1", f"-dir={folder}", "-s3", f"-s3.config={config}", "-s3.port.iceberg=0"]
    flags += [
        "-master.volumeSizeLimitMB=64",
        "-master.telemetry=false",
        "-master.peers=none",
        "-volume.max=100",
    ]
    flags += [f"-{name}={port}" for name, port in ports.items()]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    with (
        (log := folder / "log").open("wb") as output,
        subprocess.Popen(
            ["weed", "server", *flags], stdout=output, stderr=output, cwd=folder, env=environment
        ) as server,
    ):
        try:
            deadline = time.monotonic() + 120
            while not _answers(url):
                if server.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(log.read_text()[-2000:])
                time.sleep(0.2)
            keys: Any = {name.lower(): value for name, value in users[0].items()}
            S3Store(BUCKET, client_options={"allow_http": True}, **keys).put(
                "ready", b"1"
            )  # it creates the bucket
            yield ObjectStore(ports["s3.port"], *users)
        finally:
            server.kill()


def _answers(url: str) -> bool:
    with suppress(httpx.TransportError):
        return bool(httpx.get(url, trust_env=False))
    return False


class Proxy(ThreadingHTTPServer):
    """`fault(method, path)` may give `503`, `down`, `answer lost` or `unconditional` for a request."""

    def __init__(self, store: ObjectStore) -> None:
        self.fault: Callable[[str, str], str | None] = lambda method, path: None
        self.requests, self.sizes = list[tuple[str, str]](), Counter[str]()
        proxy = self

        class Handler(BaseHTTPRequestHandler):
            def forward(self) -> None:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                proxy.requests.append((self.command, self.path))
                if (fault := proxy.fault(self.command, self.path)) in ("503", "down"):
                    return self.send_error(503) if fault == "503" else None
                if fault == "unconditional":
                    self.send_response(200)
                    self.send_header("ETag", f'"{token_hex(16)}"')
                    return self.end_headers()
                upstream = HTTPConnection("127.0.0.1", store.port, timeout=60)
                upstream.request(self.command, self.path, body, dict(self.headers))
                answer = upstream.getresponse()
                content = answer.read()
                upstream.close()
                proxy.sizes.update(up=len(body), down=len(content))
                if fault != "answer lost":
                    self.send_response_only(answer.status)
                    for name, value in answer.getheaders():
                        if name.lower() not in ("transfer-encoding", "connection"):
                            self.send_header(name, value)
                    self.end_headers()
                    self.wfile.write(content)
                return None

            do_GET = do_PUT = do_POST = do_HEAD = do_DELETE = forward

            def log_message(self, *arguments: Any) -> None:
                pass

        self.request_queue_size = 64
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *arguments: Any) -> None:
        self.shutdown()
        self.server_close()
