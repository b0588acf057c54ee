"""Assets' headlines, from the cache where they are in it."""

from pydantic import TypeAdapter

from data_lake.runs.reader import Run
from reports.analysis.asset import AssetResults
from reports.analysis.headline import Headline, headline
from reports.cache import Cache

_HEADLINE = TypeAdapter(Headline)


class Headlines:
    def __init__(self, cache: Cache) -> None:
        self._cache = cache

    def of(self, run: Run, symbol: str) -> Headline:
        return self.of_results(run, AssetResults(run, symbol))

    def of_results(self, run: Run, asset: AssetResults) -> Headline:
        def make() -> dict[str, bytes]:
            return {"headline": _HEADLINE.dump_json(headline(asset))}

        files = self._cache.files(
            make, "headline", asset.symbol, asset.frequency, run.fingerprint(asset.symbol)
        )
        return _HEADLINE.validate_json(files["headline"])
