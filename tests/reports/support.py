"""Simulated prices, a night of the real flow on them, and ways to read what it made."""

import io
import re
from datetime import date
from functools import cache
from unittest.mock import patch

import numpy as np
import polars as pl
from pypdf import PdfReader

from data_lake.storage import catalog
from data_lake.storage.store import Store
from flows import pipeline
from tasks.run.values import ReportResult
from tasks.settings.file import parse_settings

AWKWARD, JAPANESE = "S&P <500> #1_$", "日経平均"
CRASH = -0.09
UNREADABLE = re.compile(
    r"\b(nan|inf|None|null|undefined)\b(?!\s+lies)|\d\.\d{7}|\b[a-z]+_(value|error|model|\dpct)\b"
)


def run_pipeline(home, as_of=None, **settings):
    """Returns the run's id, and leaves rendering to the test. Needs the `api` fixture."""
    parsed = parse_settings(settings | {"compute": {"workers": 1}}, "the test's settings")
    with (
        patch.object(pipeline, "load_settings", return_value=parsed),
        patch.object(pipeline, "write_report", return_value=ReportResult()),
    ):
        state = pipeline.nightly(as_of=as_of, home=str(home), return_state=True)
    flow_run = str(state.state_details.flow_run_id)
    run = sql(home, "SELECT * FROM runs WHERE prefect_run_id = $id", id=flow_run).row(0, named=True)
    assert "Unexpected" not in (run["message"] or "")
    return run["run_id"]


def sql(home, query, **parameters):
    return catalog.query(Store(home), query, **parameters)


def table_rows(page, name):
    """By the text of the first cell; each cell is a list of its lines."""
    script = "rows => rows.map(row => [...row.cells].map(cell => cell.innerText.split('\\n')))"
    rows = page.locator(f"#table-{name} tbody tr").evaluate_all(script)
    return {row[0][0].split(" (")[0]: row[1:] for row in rows}


def pdf_pages(folder):
    return _texts((folder / "report.pdf").read_bytes())


@cache
def _texts(content):
    return [page.extract_text() for page in PdfReader(io.BytesIO(content)).pages]


def simulated_returns(days, seed, shift=0.0, rotation=0.0):
    """From the square form of Hentschel's family, written out plainly."""
    variance, returns = 1e-4, []
    alpha = 0.1 / (1 + shift**2 + rotation**2)
    for z in np.random.default_rng(seed).standard_normal(days):
        returns.append(z * variance**0.5)
        variance = 5e-6 + variance * (alpha * (abs(z - shift) - rotation * (z - shift)) ** 2 + 0.85)
    return np.array(returns)


def write_prices(path, returns, dates=None):
    if dates is None:
        dates = np.busday_offset(date(2005, 1, 3), np.arange(len(returns) + 1))
    closes = 100 * np.exp(np.cumsum([0, *returns]))
    pl.DataFrame({"date": dates, "close": closes}).write_csv(path)
    return str(path)
