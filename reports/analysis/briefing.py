"""A run's conclusions without the evidence: what the overview, the terminal and Prefect show."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

from pydantic import TypeAdapter

from data_lake.runs.reader import Run
from reports.analysis.asset import AssetResults
from reports.analysis.attention import Concern, concerns, most_pressing_first
from reports.analysis.findings import Conclusion
from reports.analysis.headline import Headline, ModelSummary, headline, model_summary
from reports.analysis.quality import Quality, quality
from reports.analysis.recorded import PortfolioResults, RecordedResults
from reports.cache import Cache

_HEADLINE, _MODELS = TypeAdapter(Headline), TypeAdapter(ModelSummary)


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


def brief_assets(
    run: Run, results: Mapping[str, RecordedResults | None], cache: Cache
) -> dict[str, AssetBriefing]:
    """`run` reads these symbols together, and is left so."""
    inputs = {symbol: ("headline", symbol, run.fingerprint(symbol)) for symbol in results if results[symbol]}
    run.read_together(symbol for symbol in inputs if not cache.has(*inputs[symbol]))
    headlines = {symbol: _headline(each, cache, inputs[symbol]) for symbol, each in results.items() if each}
    run.read_together(results)
    briefings = {}
    for symbol in results:
        attention, summary = run.table("attention", symbol), headlines.get(symbol)
        state = quality(run, symbol, attention["kind"].to_list())
        briefings[symbol] = AssetBriefing(summary, state, concerns(attention, state, summary))
    return briefings


def _headline(results: RecordedResults, cache: Cache, inputs: Sequence[str]) -> Headline:
    models = _models(results, cache) if isinstance(results, AssetResults) else None
    files = cache.files(lambda: {"headline": _HEADLINE.dump_json(headline(results, models))}, *inputs)
    return _HEADLINE.validate_json(files["headline"])


def model_summaries(run: Run, symbols: Sequence[str], cache: Cache) -> dict[str, ModelSummary]:
    """A report leaves them in the cache, where the next run finds what to compare its own with."""
    run = run.among(symbols)
    run.read_together([symbol for symbol in symbols if not cache.has(*_model_inputs(run, symbol))])
    return {symbol: _models(AssetResults(run, symbol), cache) for symbol in symbols}


def _models(asset: AssetResults, cache: Cache) -> ModelSummary:
    inputs = _model_inputs(asset.run, asset.symbol)
    files = cache.files(lambda: {"models": _MODELS.dump_json(model_summary(asset))}, *inputs)
    return _MODELS.validate_json(files["models"])


def _model_inputs(run: Run, symbol: str) -> tuple[str, ...]:
    return "models", symbol, run.results_fingerprint(symbol)


def brief(run: Run, shares: Iterable[Sequence[str]], cache: Cache) -> Briefing:
    briefings: dict[str, AssetBriefing] = {}
    for symbols in shares:
        share = run.among(symbols)
        briefings |= brief_assets(share, {symbol: results_of(share, symbol) for symbol in symbols}, cache)
    return joined(run, briefings)


def followed(run: Run) -> list[str]:
    return [*run.portfolios, *run.assets]


def joined(run: Run, assets: dict[str, AssetBriefing]) -> Briefing:
    return Briefing(
        {symbol: asset.headline for symbol, asset in assets.items() if asset.headline},
        {symbol: asset.quality for symbol, asset in assets.items()},
        most_pressing_first(concern for asset in assets.values() for concern in asset.attention),
        run.previous_id is not None,
    )
