"""The Prefect task that reads, validates and stores an asset's sources."""

from typing import Any

from prefect.task_runners import ThreadPoolTaskRunner

from data_lake.errors import DiskError
from data_lake.market import IngestOutcome, ingest_asset
from tasks import progress
from tasks.run import ActiveRun
from tasks.step import step

# Sources mostly keep us waiting, but more requests at once would meet their rate limits.
_AT_ONCE = 2


@step(name="ingest", task_run_name="ingest {symbol}")
def ingest_one(run: ActiveRun, symbol: str, intraday_only: bool) -> IngestOutcome:
    progress.tick(f"Reading and validating {symbol}")
    return ingest_asset(run.store, run.assets[symbol].asset, run.as_of, run.record.run_id, intraday_only)


def ingest_assets(run: ActiveRun, intraday_only: bool = False) -> None:
    """An asset whose new data is unusable is still fitted, on what is stored."""
    with ThreadPoolTaskRunner[Any](max_workers=_AT_ONCE) as threads:
        futures = {
            symbol: threads.submit(ingest_one, {"run": run, "symbol": symbol, "intraday_only": intraday_only})
            for symbol in run.assets
        }
        for symbol, future in futures.items():
            outcome = future.result(raise_on_failure=False)
            if isinstance(outcome, DiskError):
                raise outcome
            if isinstance(outcome, BaseException):
                run.fail_asset(symbol, outcome)
                continue
            run.assets[symbol].ingest = outcome
            if outcome.status in ("stale", "rejected"):
                progress.warn(f"{symbol}: {outcome.message}")
            elif outcome.status != "unchanged":
                progress.say(f"{symbol}: {outcome.message}")
