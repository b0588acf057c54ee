"""Brings an asset's inputs into the store."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from data_lake.assets import Asset
from data_lake.market.file_returns import read_prices
from data_lake.market.returns import price_returns
from data_lake.store import Store
from data_lake.tables.market import ASSETS, DAILY_PRICES, RETURNS


@dataclass(frozen=True)
class Outcome:
    symbol: str
    status: str
    message: str
    added: int = 0
    revised: int = 0
    quarantined: int = 0
    warnings: tuple[str, ...] = ()


def ingest_asset(
    store: Store,
    asset: Asset,
    as_of: date | None = None,
    run_id: str | None = None,
    intraday_only: bool = False,
) -> Outcome:
    symbol = pl.lit(asset.symbol)
    if not asset.source or intraday_only:
        return Outcome(asset.symbol, "unchanged", "Nothing to read.")
    prices = DAILY_PRICES.conform(read_prices(asset.source).with_columns(symbol=symbol))
    if prices.equals(store.snapshot().read(DAILY_PRICES, asset.symbol)):
        return Outcome(asset.symbol, "unchanged", "Nothing new.")
    returns = price_returns(prices, "daily").slice(1).with_columns(symbol=symbol)
    if asset.implied:
        implied = read_prices(asset.implied.source).select("date", implied=pl.col("close") / 100)
        returns = returns.join(implied, on="date", how="left")
    row = {"symbol": asset.symbol, "name": asset.name, "frequency": "daily", "is_sample": asset.sample}
    with store.transaction() as transaction:
        transaction.put(DAILY_PRICES, prices, asset.symbol)
        transaction.put(RETURNS, returns, asset.symbol)
        transaction.put(ASSETS, pl.DataFrame([{**row, "is_excess": False}]), asset.symbol)
    return Outcome(asset.symbol, "stored", f"{prices.height} rows added.", prices.height)
