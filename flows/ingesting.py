"""The steps that bring the assets' sources into the store: they are read one by one, and stored in groups."""

from collections import deque
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from prefect.task_runners import ThreadPoolTaskRunner

from data_lake.market.ingest import NewInputs
from data_lake.validation.data_docs import build_data_docs
from flows.worker_pool import WorkerPool
from tasks.ingest import read_sources, store_sources
from tasks.run import progress
from tasks.run.context import RunContext
from tasks.run.step import whole
from tasks.run.values import AssetResult

# Sources mostly keep us waiting, but more requests at once would meet their rate limits.
_READ_AT_ONCE = 2
# A group has one commit. These bound its memory, and the time for which it keeps other writers waiting.
_MOST_ASSETS, _MOST_ROWS = 50, 1_000_000
_FEWEST_FOR_WORKERS = 12  # each must first import Great Expectations


def ingest_assets(
    run: RunContext, pool: WorkerPool | None = None, intraday_only: bool = False
) -> list[AssetResult]:
    results: list[AssetResult] = []
    group: list[NewInputs] = []
    spread = None
    with run.timed("ingest"), TemporaryDirectory(prefix="volengine-") as folder:
        for count, found in enumerate(_read(run, Path(folder), intraday_only), start=1):
            if isinstance(found, NewInputs):
                group.append(found)
            else:
                results.append(found)
            is_full = len(group) == _MOST_ASSETS or sum(each.rows for each in group) >= _MOST_ROWS
            if group and (is_full or count == len(run.settings.assets)):
                is_shared = len(group) >= _FEWEST_FOR_WORKERS and group[-1].rows < _MOST_ROWS
                spread = pool.map if pool and is_shared else None
                results += store_sources(run, [*map(whole, group)], spread)
                group = []
        if not intraday_only:  # an hourly run leaves the Data Docs to the night
            for warning in filter(None, (spread or map)(build_data_docs, [run.store.home])):
                progress.warn(warning)
    by_symbol = {result.symbol: result for result in results}
    return [by_symbol[asset.symbol] for asset in run.settings.assets]


def _read(run: RunContext, folder: Path, intraday_only: bool) -> Iterator[NewInputs | AssetResult]:
    """Reads only a little ahead of what is stored, since a source can be large."""
    with ThreadPoolTaskRunner[Any](max_workers=_READ_AT_ONCE) as runner:
        shared, begun = {"run": run, "folder": folder, "intraday_only": intraday_only}, deque[Any]()
        for asset in run.settings.assets:
            begun.append(runner.submit(read_sources, shared | {"asset": whole(asset)}))
            if len(begun) > _READ_AT_ONCE:
                yield begun.popleft().result()
        yield from (future.result() for future in begun)
