"""Words for the rows of the view `attention`."""

from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from data_lake.tables.alerts import BREACH, JUMP, KINDS, URGENT
from reports.analysis.headline import Headline
from reports.analysis.quality import LABELS, Quality
from reports.model import words
from reports.model.document import Tone

_BACKTESTS = {"failed backtest": "backtest failed", "cautious VaR": "VaR is cautious"}


@dataclass(frozen=True)
class Concern:
    symbol: str
    kind: str
    text: str

    @property
    def is_urgent(self) -> bool:
        return self.kind in URGENT

    @property
    def tone(self) -> Tone:
        return "bad" if self.is_urgent else "muted" if self.kind == "cautious VaR" else "warning"

    def __str__(self) -> str:
        return f"{self.symbol}: {self.text}"


def concerns(rows: pl.DataFrame, quality: Quality, headline: Headline | None) -> list[Concern]:
    """`rows` are one symbol's. Of several breaches or jumps, the largest is told."""
    period, found = headline.period if headline else "period", []
    for (symbol, kind), items in rows.group_by("symbol", "kind", maintain_order=True):
        texts = items["message"].to_list()
        if kind in LABELS:
            texts = [quality.problem]
        elif kind in (BREACH, JUMP):
            texts = [items.sort("ratio")["message"][-1]]
            if kind == BREACH and items.height > 1:
                texts[0] += f" That is the worst of {items.height} breaches."
        elif kind == "no outlook" and headline:
            texts = [headline.no_outlook]
        elif kind in _BACKTESTS:
            tests = items["horizon", "message"].rows()
            texts = [
                f"The {horizon}-{period} {_BACKTESTS[kind]}. {words.sentence(why)}" for horizon, why in tests
            ]
        elif kind.endswith(" light"):
            texts = [f"The traffic light is {kind.removesuffix(' light')}: {text}" for text in texts]
        found += [Concern(symbol, kind, text) for text in texts]
    return most_pressing_first(found)


def most_pressing_first(found: Iterable[Concern]) -> list[Concern]:
    return sorted(found, key=lambda concern: KINDS.index(concern.kind))
