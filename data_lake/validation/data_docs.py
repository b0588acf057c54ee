"""Data Docs: a page of Great Expectations' results for each asset's newest batches, and an index of them."""

import re
from datetime import datetime
from functools import cache
from pathlib import Path

import jinja2

from data_lake.storage.files import digest, write_atomically
from data_lake.validation.findings import Findings

FOLDER = "data_docs"
_ROW = '<tr><td><a href="'


@cache
def _templates() -> jinja2.Environment:
    """The library's own pages load a dozen scripts from the web, and take longer to draw than a batch to check."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    return jinja2.Environment(loader=loader, autoescape=True, auto_reload=False)


def write_page(home: Path, symbol: str, kind: str, checked_at: datetime, findings: Findings) -> None:
    """Call it under the store's lock, since the index is shared."""
    folder = home / FOLDER
    folder.mkdir(exist_ok=True)
    name = f"{re.sub(r'[^A-Za-z0-9]+', '_', symbol)[:40]}-{digest(symbol)[:8]}-{kind}.html"
    statuses = {finding.status for finding in findings.found}
    entry = {
        "symbol": symbol,
        "kind": kind,
        "checked_at": f"{checked_at:%Y-%m-%d %H:%M} UTC",
        "status": next(
            status for status in ("failed", "quarantined", "warning", "passed") if status in statuses
        ),
    }
    page = _templates().get_template("batch.html.j2").render(entry=entry, findings=findings)
    write_atomically(folder / name, page.encode(), home / "staging")
    _list_in_index(home, name, entry)


def _list_in_index(home: Path, name: str, entry: dict[str, str]) -> None:
    """Each page has a line of the index. The others' lines are copied, which is quick however many there are."""
    path, templates = home / FOLDER / "index.html", _templates()
    lines = path.read_text("utf-8", "replace").split("\n") if path.exists() else []
    rows = [line for line in lines if line.startswith(_ROW) and not line.startswith(f'{_ROW}{name}"')]
    rows.append(templates.get_template("row.html.j2").render(entry, name=name).replace("\n", " "))
    index = templates.get_template("contents.html.j2").render(rows="\n".join(sorted(rows)))
    write_atomically(path, index.encode(), home / "staging")
