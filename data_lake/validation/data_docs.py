"""Data Docs: a page of Great Expectations' results for each asset's newest batches, and an index of them."""

import json
import re
from datetime import datetime
from functools import cache
from pathlib import Path

import jinja2

from data_lake.storage.files import digest, write_atomically
from data_lake.validation.findings import Findings

FOLDER = "data_docs"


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

    try:
        pages = json.loads((folder / "pages.json").read_bytes())
    except (OSError, ValueError):
        pages = {}
    pages = dict(sorted((pages | {name: entry}).items()))
    write_atomically(folder / "pages.json", json.dumps(pages).encode(), home / "staging")
    index = _templates().get_template("contents.html.j2").render(pages=pages)
    write_atomically(folder / "index.html", index.encode(), home / "staging")
