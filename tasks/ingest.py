"""The tasks that bring facts into the store: an asset's sources, and a person's decision about a price."""

from datetime import date
from functools import partial
from pathlib import Path
from tempfile import mkdtemp

import polars as pl
from prefect.artifacts import create_markdown_artifact

from data_lake.assets import Asset
from data_lake.market.ingest import IngestOutcome, NewInputs, read_inputs, store_inputs
from data_lake.market.review.correcting import Action, correct_price
from data_lake.market.review.overrides import corrections_in_force
from data_lake.runs.exceptions import add_comment
from data_lake.storage import catalog
from data_lake.storage.parts import check_intact, renew_copies
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.store import Store
from data_lake.tables.market import INTRADAY_BARS
from reports import Spread
from tasks.run import progress
from tasks.run.context import RunContext
from tasks.run.step import on_a_worker, step
from tasks.run.summary import escaped, markdown_table
from tasks.run.values import AssetResult


@step(name="read", task_run_name="read {asset.symbol}")
def read_sources(run: RunContext, asset: Asset, folder: Path, intraday_only: bool) -> NewInputs | AssetResult:
    """The asset's result, if there is nothing to store."""
    progress.tick(f"Reading {asset.symbol}")
    try:
        own = Path(mkdtemp(dir=folder))
        found = read_inputs(run.store.snapshot(), asset, own, run.as_of, run.run_id, intraday_only)
    except Exception as error:
        return _told(run, asset.symbol, error)
    return found if isinstance(found, NewInputs) else _told(run, asset.symbol, found)


@on_a_worker(name="validate and store", task_run_name="validate and store")
def store_sources(run: RunContext, assets: list[NewInputs], spread: Spread | None) -> list[AssetResult]:
    """Trouble with a source is part of the result: the asset is still fitted, on what is stored."""
    symbols = [each.asset.symbol for each in assets]
    progress.tick(f"Validating {symbols[0] if len(symbols) == 1 else f'{len(symbols)} assets'}")
    return list(map(partial(_told, run), symbols, store_inputs(run.store, assets, spread)))


def _told(run: RunContext, symbol: str, outcome: IngestOutcome | Exception) -> AssetResult:
    if isinstance(outcome, Exception):
        result = AssetResult(symbol, failure=run.explain_unless_fatal(outcome))
        progress.warn(f"{symbol} failed: {result.message}")
        return result
    if outcome.status != "unchanged":
        (progress.say if outcome.status == "stored" else progress.warn)(f"{symbol}: {outcome.message}")
    return AssetResult(symbol, outcome)


@step(name="snapshot", task_run_name="take a snapshot of the data")
def take_snapshot(run: RunContext) -> Snapshot:
    """The data that the run computes from, whatever is stored afterwards. Runs rank by when they took it."""
    with run.store.transaction() as transaction:
        run.row.data_read_at = transaction.time
        if run.as_of is None:  # midnight may have passed
            run.row.as_of = transaction.time.date()
        run.row.save(transaction)
        snapshot = Snapshot(transaction.home, transaction.index)
    with run.timed("verify"):
        # Bars are large, and are checked when they are read. So is whatever a bucket has yet to send.
        parts = [
            part for part in snapshot.all_parts() if part.table != INTRADAY_BARS.name and part.is_at_hand
        ]
        check_intact(parts)
        renew_copies(parts)
    return snapshot


@step(name="correct", task_run_name="correct {symbol} on {day}")
def record_correction(
    home: str | None, symbol: str, day: date, action: Action, close: float | None, reason: str, by: str | None
) -> str:
    store = Store(home)
    done = correct_price(store, symbol, day, action, close, reason, by)
    catalog.refresh(store)
    progress.say(done)
    rows = corrections_in_force(store.snapshot(), symbol)
    shown = rows.select(
        pl.col("date", "action", "close", "vendor_close", "reason", "corrected_by").cast(pl.String)
    )
    table = markdown_table(shown.fill_null("").to_dicts()) if rows.height else "None."
    text = f"{escaped(done)}\n\n### Corrections in force\n\n{table}"
    create_markdown_artifact(text, "volengine-correction", escaped(f"{symbol} on {day}"))
    return done


@step(name="comment", task_run_name="comment on {symbol} on {day}")
def record_comment(home: str | None, symbol: str, day: date, text: str, by: str | None) -> str:
    store = Store(home)
    done = add_comment(store, symbol, day, text, by)
    catalog.refresh(store)
    return done
