"""Data Docs: Great Expectations' page for the newest batch of each asset and input, and an index of them."""

import json
import re
from datetime import datetime
from functools import cache
from pathlib import Path

from great_expectations.render.renderer import ValidationResultsPageRenderer
from great_expectations.render.view import DefaultJinjaPageView

from data_lake.storage.files import digest, write_atomically
from data_lake.validation.expectations import suite_result
from data_lake.validation.findings import Findings

FOLDER = "data_docs"


@cache
def _view() -> DefaultJinjaPageView:
    """The library's own page frame loads a dozen scripts from the web; this one works offline."""
    return DefaultJinjaPageView(custom_views_directory=str(Path(__file__).parent / "templates"))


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
    suite = "intraday" if kind == "intraday" else "daily"
    meta = {
        "batch_spec": {"data_asset_name": kind},
        "run_id": {"run_name": kind, "run_time": checked_at.isoformat()},
    }
    document = ValidationResultsPageRenderer().render(
        suite_result(suite, "failed" not in statuses, findings.results, meta)
    )
    notable = [finding for finding in findings.found if finding.status != "passed"]
    page = _view().render(document, "batch.html.j2", entry=entry, findings=notable)
    page = re.sub(r'href="[./]*expectations/\w+\.html"', "", page)  # the suite has no page of its own
    write_atomically(folder / name, page.encode(), home / "staging")

    try:
        pages = json.loads((folder / "pages.json").read_bytes())
    except (OSError, ValueError):
        pages = {}
    pages = dict(sorted((pages | {name: entry}).items()))
    write_atomically(folder / "pages.json", json.dumps(pages).encode(), home / "staging")
    index = _view().env.get_template("contents.html.j2").render(pages=pages)
    write_atomically(folder / "index.html", index.encode(), home / "staging")
