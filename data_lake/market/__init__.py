"""Market data: taking it in, and the returns and realized measures derived from it."""

from data_lake.market.file_returns import read_returns
from data_lake.market.ingest import IngestOutcome, ingest_asset
from data_lake.market.series import describe_asset, load_series, with_ranges

__all__ = ["IngestOutcome", "describe_asset", "ingest_asset", "load_series", "read_returns", "with_ranges"]
