"""Keeps Great Expectations' suite and result for each input's newest batch, and builds its Data Docs from them.

gx/expectations/SUITE.json                       data_docs/expectations/SUITE.html
gx/validations/SUITE/STATUS/TIME/batch.json      data_docs/validations/SUITE/STATUS/TIME/batch.html
"""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from filelock import FileLock

from data_lake.storage.files import digest, write_atomically
from data_lake.storage.homes import storage_of
from data_lake.storage.storage import Storage
from data_lake.validation.findings import Findings

# The library copies an asset's name into its pages unescaped.
_INERT = str.maketrans('<>"', "‹›”")
# Its pages fetch the logo from its makers, with a query that identifies the page.
_REMOTE_LOGO = re.compile(r"https://great-expectations-web-assets\.[^\"']+")
# Its index draws the table with scripts from the web. Without them, this list shows instead.
_PLAIN_INDEX = """<ul id="plain-index">{}</ul>
<script>if (window.jQuery?.fn.bootstrapTable) document.getElementById("plain-index").remove()</script>
"""


def save_result(home: Path, symbol: str, kind: str, checked_at: datetime, findings: Findings) -> None:
    """Replace the stored suite and result of one input. `build_data_docs` shows them."""
    from data_lake.validation.expectations import serialize

    name = f"{re.sub(r'[^A-Za-z0-9]+', '_', symbol)[:40]}-{kind}-{digest(symbol)[:8]}"
    status = next(word for word in ("failed", "quarantined", "warning", "passed") if findings.messages(word))
    suite, place, result = serialize(name, symbol.translate(_INERT), status, checked_at, findings.results)
    folder = home / "gx"
    suite_file, result_file = folder / "expectations" / f"{name}.json", folder / "validations" / place
    with FileLock(folder / "lock"):
        for file in (suite_file, result_file):
            file.parent.mkdir(parents=True, exist_ok=True)
        if not suite_file.exists() or suite_file.read_text() != suite:
            _page(home, suite_file).unlink(missing_ok=True)
            write_atomically(suite_file, suite.encode(), folder)
        write_atomically(result_file, result.encode(), folder)
        _keep_newest(folder / "validations" / name)


def _keep_newest(suite: Path) -> None:
    """Another process may have saved a later batch first."""
    for run in sorted(suite.glob("*/*"), key=lambda run: run.name)[:-1]:
        shutil.rmtree(run)


def build_data_docs(home: Path) -> str | None:
    """Bring HOME/data_docs up to date, and return a warning if that fails. Call it once, after all ingests.

    If no batch has been validated since the last call, it does not even import the library.
    """
    try:
        if (home / "gx").exists():
            with FileLock(home / "gx" / "lock"), _shared(storage_of(home)):
                _build(home)
    except Exception as error:  # pages are never worth a failed run
        return f"The Data Docs in {home / 'data_docs'} could not be built: {error}. The data is not affected."
    return None


@contextmanager
def _shared(storage: Storage) -> Iterator[None]:
    """A bucket has the results that other machines saved, and gets this one's and the pages."""
    if not storage.is_remote:
        yield
        return
    stored = storage.sizes("gx") | storage.sizes("data_docs")
    storage.download(path for path in stored if path.suffix == ".json")
    for suite in storage.folder.glob("gx/validations/*"):
        _keep_newest(suite)
    yield
    files = (path for name in ("gx", "data_docs") for path in (storage.folder / name).rglob("*.*"))
    own = {path: path.stat().st_size for path in files if path.is_file()}
    storage.upload(
        path for path, size in own.items() if stored.get(path) != size or path.name == "index.html"
    )
    storage.delete(stored.keys() - own.keys())


def _build(home: Path) -> None:
    site, suites, results = home / "data_docs", home / "gx" / "expectations", home / "gx" / "validations"
    index, newest = site / "index.html", sorted(results.glob("*/*/*/*.json"))
    # The index is written last and `static` is the library's, so these tell a whole site from any other.
    if newest and site.exists() and not (index.exists() and (site / "static").exists()):
        shutil.rmtree(site)
    changed = {file.stem for file in suites.glob("*.json") if not _page(home, file).exists()}
    new = {file.parts[-4] for file in newest if not _page(home, file).exists()}
    if not changed and not new:
        return
    from data_lake.validation.expectations import build_site

    index.unlink(missing_ok=True)
    for name in new:
        shutil.rmtree(site / "validations" / name, ignore_errors=True)
    build_site(suites, results, site, changed, new)
    for page in site.rglob("*.html"):
        if page == index or page.stem in changed or not new.isdisjoint(page.parts):
            _use_local_logo(site, page)
    pages = [_page(home, file).relative_to(site) for file in newest]
    links = (f'<li><a href="{page.as_posix()}">{page.parts[1]}</a>: {page.parts[2]}</li>' for page in pages)
    content = index.read_text("utf-8").replace("<body>", "<body>" + _PLAIN_INDEX.format("\n".join(links)), 1)
    write_atomically(index, content.encode())
    if absent := [page.parts[1] for page in pages if not (site / page).exists()]:
        raise OSError(f"the page of {absent[0]} was not written")


def _use_local_logo(site: Path, page: Path) -> None:
    logo = Path(os.path.relpath(site / "static" / "images" / "logo-long.png", page.parent))
    page.write_text(_REMOTE_LOGO.sub(logo.as_posix(), page.read_text("utf-8")), "utf-8")


def _page(home: Path, stored: Path) -> Path:
    return home / "data_docs" / stored.relative_to(home / "gx").with_suffix(".html")
