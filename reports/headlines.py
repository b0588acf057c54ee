"""Assets' headlines and a run's briefing, from the cache where they are in it."""

from collections.abc import Callable

from pydantic import TypeAdapter

from data_lake.runs.reader import Run
from reports.analysis.asset import AssetResults
from reports.analysis.briefing import Briefing
from reports.analysis.headline import Headline, headline, portfolio_headline
from reports.analysis.recorded import PortfolioResults
from reports.cache import Cache

_HEADLINE, _BRIEFING = TypeAdapter(Headline), TypeAdapter(Briefing)


class Headlines:
    def __init__(self, cache: Cache) -> None:
        self._cache = cache

    def of(self, run: Run, symbol: str) -> Headline:
        if symbol in run.portfolios:
            return portfolio_headline(PortfolioResults(run, symbol))
        return self.of_results(run, AssetResults(run, symbol))

    def of_results(self, run: Run, asset: AssetResults) -> Headline:
        def make() -> dict[str, bytes]:
            return {"headline": _HEADLINE.dump_json(headline(asset))}

        files = self._cache.files(
            make, "headline", asset.symbol, asset.frequency, run.fingerprint(asset.symbol)
        )
        return _HEADLINE.validate_json(files["headline"])


def cached_briefing(cache: Cache, run: Run, make: Callable[[], Briefing]) -> Briefing:
    """It draws on earlier runs and on the alerts sent, so it is reused only until the store changes."""
    files = cache.files(
        lambda: {"briefing": _BRIEFING.dump_json(make())}, "briefing", run.run_id, run.store_fingerprint()
    )
    return _BRIEFING.validate_json(files["briefing"])
