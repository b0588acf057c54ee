"""A run's conclusions without the evidence: what the overview, the terminal and Prefect show."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

from data_lake.errors import UserError
from data_lake.runs.reader import Run, load_run
from reports.analysis.attention import KINDS, Concern, alerts
from reports.analysis.findings import Conclusion
from reports.analysis.headline import Headline
from reports.analysis.quality import Quality, quality


@dataclass(frozen=True)
class Briefing:
    """The mappings are by symbol. An asset that has never had results has a quality but no headline."""

    headlines: dict[str, Headline]
    qualities: dict[str, Quality]
    attention: list[Concern]
    has_previous_run: bool

    @property
    def findings(self) -> dict[str, list[Conclusion]]:
        return {symbol: headline.findings for symbol, headline in self.headlines.items()}


def brief(run: Run, headline_of: Callable[[Run, str], Headline]) -> Briefing:
    @cache
    def run_before(run_id: str) -> Run | None:
        return (run if run_id == run.run_id else load_run(run.home, run_id)).previous()

    headlines = {symbol: headline_of(run, symbol) for symbol in run.symbols}
    qualities = {symbol: quality(run, symbol) for symbol in run.assets["symbol"]}
    attention = []
    for symbol, run_id, as_of in run.assets.select("symbol", "run_id", "as_of").iter_rows():
        # A run of a few assets leaves the same day's alerts about the others standing.
        previous = run_before(run_id if as_of == run.record["as_of"] else run.run_id)
        before = None
        if previous and symbol in previous.symbols:
            with suppress(UserError):  # damage to an older run's files must not stop this one's report
                before = headline_of(previous, symbol)
        now = headlines.get(symbol)
        alerted = run.alerted_days(symbol, now.outlook.day) if now and now.outlook else set()
        attention += alerts(symbol, qualities[symbol], now, before, alerted)
    attention.sort(key=lambda alert: KINDS.index(alert.kind))
    return Briefing(headlines, qualities, attention, run_before(run.run_id) is not None)
