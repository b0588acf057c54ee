"""Prefect events for what needs a person, and the same words through a notification block."""

from collections.abc import Sequence
from dataclasses import dataclass

from prefect.blocks.core import Block
from prefect.events import emit_event

from tasks import progress

RUN_FAILED = "volengine.run.failed"
DATA_STALE = "volengine.data.stale"
VAR_BREACHED = "volengine.var.breached"
_LONGEST = 20_000  # Prefect and chat services refuse very long messages


@dataclass(frozen=True)
class Alert:
    event: str
    message: str
    symbol: str | None = None


def send(alerts: Sequence[Alert], block: str | None) -> None:
    """An event for each alert, and one notification for all of them."""
    for alert in alerts:
        name = f"volengine.asset.{alert.symbol}" if alert.symbol else "volengine.run"
        resource = {"prefect.resource.id": name, "prefect.resource.name": alert.symbol or "volengine"}
        emit_event(
            alert.event, resource, payload={"symbol": alert.symbol, "message": alert.message[:_LONGEST]}
        )
    if not (alerts and block):
        return
    try:
        Block.load(block, _sync=True).notify(  # type: ignore[call-arg, union-attr]
            "\n".join(alert.message for alert in alerts)[:_LONGEST],
            subject="volengine needs attention",
            _sync=True,
        )
    except Exception as error:  # its text may hold the block's secret address
        progress.warn(
            f"Could not notify through the block {block} ({type(error).__name__}). "
            "Check that the Prefect server has it and that its service answers."
        )
