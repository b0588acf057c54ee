"""The task that reads, validates and stores an asset's sources."""

from data_lake.assets import Asset
from data_lake.market import ingest_asset
from tasks.run import progress
from tasks.run.step import step
from tasks.run.values import AssetResult, OpenRun


@step(name="ingest", task_run_name="ingest {asset.symbol}")
def ingest_sources(run: OpenRun, asset: Asset, intraday_only: bool) -> AssetResult:
    """Trouble with a source is part of the result: the asset is still fitted, on what is stored."""
    progress.tick(f"Reading and validating {asset.symbol}")
    return AssetResult(asset.symbol, ingest_asset(run.store, asset, run.as_of, run.run_id, intraday_only))
