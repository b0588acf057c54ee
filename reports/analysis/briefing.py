"""A run's conclusions without the evidence: what the overview, the terminal and Prefect show."""

from collections.abc import Callable
from dataclasses import dataclass

from data_lake.runs.reader import Run
from reports.analysis.attention import KINDS, Alert, alerts
from reports.analysis.findings import Finding
from reports.analysis.headline import Headline
from reports.analysis.quality import Quality, quality


@dataclass(frozen=True)
class Briefing:
    """The mappings are by symbol. An asset that has never had results has a quality but no headline."""

    headlines: dict[str, Headline]
    qualities: dict[str, Quality]
    attention: list[Alert]
    previous_run_id: str | None

    @property
    def findings(self) -> dict[str, list[Finding]]:
        return {symbol: headline.findings for symbol, headline in self.headlines.items()}


def brief(run: Run, headline_of: Callable[[Run, str], Headline]) -> Briefing:
    previous = run.previous()
    headlines = {symbol: headline_of(run, symbol) for symbol in run.symbols}
    qualities = {symbol: quality(run, symbol) for symbol in run.assets["symbol"]}
    attention = []
    for symbol, state in qualities.items():
        before = headline_of(previous, symbol) if previous and symbol in previous.symbols else None
        attention += alerts(symbol, state, headlines.get(symbol), before)
    attention.sort(key=lambda alert: KINDS.index(alert.kind))
    return Briefing(headlines, qualities, attention, previous.run_id if previous else None)
