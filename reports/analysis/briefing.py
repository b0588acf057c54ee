"""A run's conclusions without the evidence: what the overview, the terminal and Prefect show."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

from data_lake.errors import UserError
from data_lake.runs.reader import Run, load_run
from reports.analysis.attention import KINDS, Concern, alerts
from reports.analysis.findings import Conclusion
from reports.analysis.headline import Headline
from reports.analysis.quality import Quality, portfolio_quality, quality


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
    def findings(self) -> dict[str, list[Conclusion]]:
        return {symbol: headline.findings for symbol, headline in self.headlines.items()}


@dataclass(frozen=True)
class AssetBriefing:
    headline: Headline | None
    quality: Quality
    attention: list[Concern]


class Briefer:
    """Sets each asset's headline against the one of its previous run, which `headline_of` gives."""

    def __init__(self, run: Run, headline_of: Callable[[Run, str], Headline]) -> None:
        self._run, self._headline_of = run, headline_of
        self._run_before = cache(self._load_run_before)

    def of(self, symbol: str, now: Headline | None) -> AssetBriefing:
        run, before = self._run, None
        attempt = run.portfolios.get(symbol) or run.assets.filter(symbol=symbol).row(0, named=True)
        # A run of a few assets leaves the same day's alerts about the others standing.
        previous = self._run_before(
            attempt["run_id"] if attempt["as_of"] == run.record["as_of"] else run.run_id
        )
        if previous and has_results(previous, symbol):
            with suppress(UserError):  # damage to an older run's files must not stop this one's report
                before = self._headline_of(previous, symbol)
        state = (portfolio_quality if symbol in run.portfolios else quality)(run, symbol)
        alerted = run.alerted_days(symbol, now.outlook.day) if now and now.outlook else set()
        return AssetBriefing(now, state, alerts(symbol, state, now, before, alerted))

    def _load_run_before(self, run_id: str) -> Run | None:
        return (self._run if run_id == self._run.run_id else load_run(self._run.home, run_id)).previous()


def brief(run: Run, headline_of: Callable[[Run, str], Headline]) -> Briefing:
    briefer = Briefer(run, headline_of)
    headlines = {symbol: headline_of(run, symbol) for symbol in followed(run) if has_results(run, symbol)}
    return joined(run, {symbol: briefer.of(symbol, headlines.get(symbol)) for symbol in followed(run)})


def followed(run: Run) -> list[str]:
    """The portfolios, and then the assets."""
    return [*run.portfolios, *run.assets["symbol"]]


def has_results(run: Run, symbol: str) -> bool:
    return symbol in run.portfolio_results or symbol in run.symbols


def joined(run: Run, assets: dict[str, AssetBriefing]) -> Briefing:
    attention = [concern for asset in assets.values() for concern in asset.attention]
    return Briefing(
        {symbol: asset.headline for symbol, asset in assets.items() if asset.headline},
        {symbol: asset.quality for symbol, asset in assets.items()},
        sorted(attention, key=lambda concern: KINDS.index(concern.kind)),
        run.previous() is not None,
    )
