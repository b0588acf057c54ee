"""A run's conclusions without the evidence: what the overview, the terminal and Prefect show."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date

from pydantic import TypeAdapter

from data_lake.runs.reader import Run, read_in_groups
from reports.analysis.asset import AssetResults
from reports.analysis.attention import Concern, concerns, most_pressing_first
from reports.analysis.findings import Conclusion
from reports.analysis.headline import Headline, headline
from reports.analysis.quality import Quality, quality
from reports.analysis.recorded import PortfolioResults, RecordedResults
from reports.cache import Cache

_HEADLINE = TypeAdapter(Headline)


@dataclass(frozen=True)
class Briefing:
    """The mappings are by symbol. An asset or portfolio without any results has a quality but no headline."""

    headlines: dict[str, Headline]
    qualities: dict[str, Quality]
    attention: list[Concern]
    has_previous_run: bool

    def among(self, symbols: Collection[str]) -> "Briefing":
        return replace(
            self,
            headlines={symbol: each for symbol, each in self.headlines.items() if symbol in symbols},
            qualities={symbol: each for symbol, each in self.qualities.items() if symbol in symbols},
        )

    @property
    def last_return(self) -> date | None:
        return max((headline.last_return for headline in self.headlines.values()), default=None)

    @property
    def findings(self) -> dict[str, list[Conclusion]]:
        return {symbol: headline.findings for symbol, headline in self.headlines.items()}


@dataclass(frozen=True)
class AssetBriefing:
    headline: Headline | None
    quality: Quality
    attention: list[Concern]


def results_of(run: Run, symbol: str) -> RecordedResults | None:
    if symbol not in run.results:
        return None
    if symbol in run.portfolios:
        return PortfolioResults(run, symbol)
    is_pruned = run.known_at and run.listed(symbol).is_empty()
    return (RecordedResults if is_pruned else AssetResults)(run, symbol)


def brief_asset(run: Run, symbol: str, results: RecordedResults | None, cache: Cache) -> AssetBriefing:
    summary = None
    if results:
        inputs = "headline", symbol, results.frequency, run.fingerprint(symbol)
        files = cache.files(lambda: {"headline": _HEADLINE.dump_json(headline(results))}, *inputs)
        summary = _HEADLINE.validate_json(files["headline"])
    attention = run.table("attention", symbol)
    state = quality(run, symbol, attention["kind"].to_list())
    return AssetBriefing(summary, state, concerns(attention, state, summary))


def brief(run: Run, cache: Cache) -> Briefing:
    symbols = read_in_groups(followed(run), run)
    return joined(
        run, {symbol: brief_asset(run, symbol, results_of(run, symbol), cache) for symbol in symbols}
    )


def followed(run: Run) -> list[str]:
    return [*run.portfolios, *run.assets]


def joined(run: Run, assets: dict[str, AssetBriefing]) -> Briefing:
    return Briefing(
        {symbol: asset.headline for symbol, asset in assets.items() if asset.headline},
        {symbol: asset.quality for symbol, asset in assets.items()},
        most_pressing_first(concern for asset in assets.values() for concern in asset.attention),
        run.previous is not None,
    )
