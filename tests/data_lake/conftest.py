from pathlib import Path

import polars as pl
import pytest

from data_lake.assets import Asset, sample_assets
from data_lake.market import ingest_asset
from data_lake.storage.store import Store
from data_lake.tables import market


def sample_prices(position):
    rows = pl.read_csv(sample_assets()[position].source).rename(str.lower).drop("adj close")
    return rows.with_columns(pl.col("date").str.to_date("%m/%d/%Y")).tail(400)


@pytest.fixture(scope="session")
def prices():
    """The S&P 500 from June 2017 to December 2018."""
    return sample_prices(0)


@pytest.fixture(scope="session")
def nasdaq():
    return sample_prices(1)


class Lake:
    """A store, and a folder of files to ingest into it."""

    def __init__(self, folder: Path):
        self.folder, self.store = folder, Store(folder / "home")

    def write(self, rows, name="prices.csv"):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(rows if isinstance(rows, str) else rows.write_csv(datetime_format="%F %T%.f"))
        return str(path)

    def ingest(self, rows=None, as_of=None, replace=False, **settings):
        source = {} if rows is None else {"source": self.write(rows)}
        return ingest_asset(
            self.store, Asset(**{"symbol": "X", **source, **settings}), as_of, replace=replace
        )

    def table(self, table, symbol="X"):
        return self.store.snapshot().read(table, symbol)

    def data_files(self):
        return {part.path for table in market.DATA_TABLES for part in self.store.snapshot().parts(table)}

    def verdicts(self):
        """The checks of the newest batch that did not pass."""
        rows = self.table(market.VALIDATIONS).filter(pl.col("checked_at") == pl.col("checked_at").max())
        return dict(
            rows.filter(pl.col("status") != "passed", pl.col("check") != "stale_data")
            .select("check", "status")
            .iter_rows()
        )


@pytest.fixture
def lake(tmp_path):
    return Lake(tmp_path)
