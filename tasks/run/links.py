"""The address at which a run's own report opens."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from data_lake.storage.files import is_locked, write_atomically
from data_lake.storage.homes import storage_of


def report_link(home: Path, run_id: str, report_url: str | None, file: str = "index.html") -> str:
    """On the team's web server at `report_url`, else on that of `volengine serve`, else where it is stored."""
    storage = storage_of(home)
    stored = storage.address_of(home / "reports") if storage.is_remote else (home / "reports").as_uri()
    folder = report_url or _served_at(home) or stored
    return f"{folder.rstrip('/')}/{run_id}/{file}"


@contextmanager
def advertised(home: Path, url: str) -> Iterator[None]:
    """Tell this home's runs where its reports are served. The lock ends with the process, even a killed one."""
    address = _address_file(home)
    address.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(address, url.encode())
    with FileLock(address.with_suffix(".lock")):
        yield


def _served_at(home: Path) -> str | None:
    address = _address_file(home)
    return address.read_text() if address.exists() and is_locked(address.with_suffix(".lock")) else None


def _address_file(home: Path) -> Path:
    return home / "prefect" / "reports-url"
