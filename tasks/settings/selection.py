"""The settings as a flow's parameters change them: which assets it covers, and what its models assume."""

from collections.abc import Callable, Sequence
from typing import Any

from data_lake.across.positions import Books, sample_books, sample_portfolio
from data_lake.assets import Asset, assets_from_files, sample_assets
from data_lake.errors import UserError
from data_lake.market import describe_asset
from data_lake.reading.options import ReadOptions
from data_lake.storage.store import Store
from data_lake.tables.market import RETURNS
from tasks.settings.file import Settings, parse_settings
from tasks.settings.models import ModelEntry
from tasks.settings.suggest import unknown


def with_assets(
    settings: Settings,
    store: Store,
    say: Callable[[str], None],
    files: list[str] | None = None,
    reading: ReadOptions | None = None,
    symbols: list[str] | None = None,
) -> Settings:
    """The files, else the settings' assets, else the user's stored ones, else the sample; narrowed to `symbols`."""
    if reading and not files:
        raise UserError(
            "Reading options apply to the files named with them. Put a configured asset's in its entry."
        )
    assets = assets_from_files(files, reading) if files else settings.assets
    if files:  # a look at other files is no night for the portfolios
        named = {asset.symbol for asset in assets}
        held = [portfolio for portfolio in settings.portfolios if named & set(portfolio.members)]
        settings = settings.model_copy(update={"portfolios": held, "books": Books()})
    if assets and not symbols:
        return settings.model_copy(update={"assets": assets})
    snapshot = store.snapshot()
    described = {symbol: describe_asset(snapshot, symbol) or {} for symbol in snapshot.symbols(RETURNS)}
    stored = [Asset.model_validate({"symbol": s}) for s, row in described.items() if not row.get("is_sample")]
    if symbols:
        samples = [asset for asset in sample_assets() if asset.symbol in described or not (assets or stored)]
        known = {asset.symbol: asset for asset in (*samples, *stored, *assets)}
        for symbol in set(symbols) - set(known):
            raise UserError(f"There is an {unknown('asset', symbol, known)}")
        assets = [known[symbol] for symbol in dict.fromkeys(symbols)]
    else:
        assets = stored or sample_assets()
        used = f"those stored in {store.address}" if stored else "the sample data"
        say(f"No assets are configured, so this run uses {used}.")
        if not (stored or settings.portfolios or settings.books.positions):
            settings = settings.model_copy(
                update={"portfolios": [sample_portfolio()], "books": sample_books()}
            )
        for symbol in sorted(set(settings.approved_models) - {asset.symbol for asset in assets}):
            raise UserError(
                f"[approved_models] has an {unknown('asset', symbol, [a.symbol for a in assets])}"
            )
    return settings.model_copy(update={"assets": assets})


def assuming(settings: Settings, dist: str | None, mean: str | None) -> Settings:
    """The distribution and the mean that an ad-hoc run asks for. Each applies to the models that name none."""
    fixed: dict[str, Any] = {}
    moving: dict[str, Any] = {}
    if mean:
        fixed["mean"] = moving["mean"] = mean
    if dist:
        fixed["models"] = _with_dist(settings.models, dist)
        moving["models"] = _with_dist(settings.rolling_models, dist)
    rolling = settings.rolling and dict(settings.rolling) | moving
    return parse_settings(dict(settings) | fixed | {"rolling": rolling}, "the run's parameters")


def _with_dist(entries: Sequence[ModelEntry], dist: str) -> list[dict[str, Any]]:
    """With `t`, the entry `garch` becomes `garch-t`, which the list may hold already."""
    changed = [{"dist": dist} | entry.model_dump() for entry in entries]
    return [entry for position, entry in enumerate(changed) if entry not in changed[:position]]
