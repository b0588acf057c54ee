"""Prefect events for what needs a person, and the same words through a notification block."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from prefect.blocks.core import Block
from prefect.events import emit_event

from data_lake.runs.record import RunRecord
from tasks.run import progress
from tasks.run.values import AssetResult

if TYPE_CHECKING:
    from reports import Briefing

RUN_FAILED = "volengine.run.failed"
DATA_STALE = "volengine.data.stale"
DATA_HELD = "volengine.data.held"
DATA_SUSPECT = "volengine.data.suspect"
VAR_BREACHED = "volengine.var.breached"
_DATA_EVENTS = {"held": DATA_HELD, "stale": DATA_STALE, "suspect": DATA_SUSPECT}
_EVENTS = {"VaR breach": VAR_BREACHED} | {f"{word} data": event for word, event in _DATA_EVENTS.items()}
_LONGEST = 20_000  # Prefect and chat services refuse very long messages


@dataclass(frozen=True)
class Notice:
    """An alert as it is sent."""

    event: str
    message: str
    symbol: str | None = None


def of_run(record: RunRecord, assets: Sequence[AssetResult], briefing: "Briefing | None") -> Iterator[Notice]:
    if record.status != "succeeded":
        yield Notice(RUN_FAILED, f"Run {record.run_id} had failures. {record.message}")
    if briefing:  # the same words as the report
        symbols = {asset.symbol for asset in assets}
        for item in briefing.attention:
            if item.kind in _EVENTS and item.symbol in symbols:
                yield Notice(_EVENTS[item.kind], str(item), item.symbol)
        return
    for asset in assets:
        if event := _DATA_EVENTS.get(asset.verdict.word):
            yield Notice(event, f"{asset.symbol}: {asset.verdict.message}", asset.symbol)


def send(notices: Sequence[Notice], block: str | None) -> None:
    """An event for each notice, and one notification for all of them."""
    for notice in notices:
        name = f"volengine.asset.{notice.symbol}" if notice.symbol else "volengine.run"
        resource = {"prefect.resource.id": name, "prefect.resource.name": notice.symbol or "volengine"}
        emit_event(
            notice.event, resource, payload={"symbol": notice.symbol, "message": notice.message[:_LONGEST]}
        )
    if not (notices and block):
        return
    try:
        Block.load(block, _sync=True).notify(  # type: ignore[call-arg, union-attr]
            "\n".join(notice.message for notice in notices)[:_LONGEST],
            subject="volengine needs attention",
            _sync=True,
        )
    except Exception as error:  # its text may hold the block's secret address
        progress.warn(
            f"Could not notify through the block {block} ({type(error).__name__}). "
            "Check that the Prefect server has it and that its service answers."
        )
