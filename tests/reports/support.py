"""Fills a home with the pipeline's own steps, called directly so that no Prefect server has to start."""

from datetime import date
from types import SimpleNamespace

import numpy as np
import polars as pl
from pypdf import PdfReader

from data_lake.storage import catalog
from data_lake.storage.store import Store
from tasks.fan_out import _plan
from tasks.fit import finish_asset, fit_batch
from tasks.ingest import ingest_one
from tasks.publish import publish_results
from tasks.run import recorded_run
from tasks.settings.file import parse_settings

AWKWARD, JAPANESE = "S&P <500> #1_$", "日経平均"
CRASH = -0.09
_IN_THIS_PROCESS = SimpleNamespace(size=1, call=lambda function, argument, timeout: function(argument))


def run_pipeline(home, as_of=None, **settings):
    """Returns the run's id. It renders nothing."""
    with recorded_run("nightly", Store(home), parse_settings(settings, "the test's settings"), as_of) as run:
        for symbol, outcome in run.assets.items():
            outcome.ingest = ingest_one.fn(run, symbol, False)
        snapshot = run.store.snapshot()
        for symbol in run.assets:
            if work := _plan(run, snapshot, symbol, _IN_THIS_PROCESS):
                for number in range(len(work.batches)):
                    fit_batch.fn(work, number + 1)
                finish_asset.fn(work)
                run.assets[symbol].notes += work.plan.notes
        publish_results.fn(run, snapshot)
    return run.record.run_id


def sql(home, query, **parameters):
    return catalog.query(Store(home), query, **parameters)


def pdf_pages(folder):
    return [page.extract_text() for page in PdfReader(folder / "report.pdf").pages]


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
