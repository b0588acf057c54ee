"""Sends stored alerts as Prefect events and through a notification block.

An alert is marked only after it has gone, so a kill in between repeats it and never loses it.
"""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any

import polars as pl
from prefect.blocks.core import Block
from prefect.events import emit_event
from prefect.events.worker import EventsWorker

from data_lake.errors import UserError
from data_lake.runs.alerts import Channel, is_due, mark_sent, waiting
from data_lake.storage.store import Store

_LONGEST = 20_000  # Prefect and chat services refuse very long messages


class NotifyError(UserError):
    def __init__(self, block: str, cause: Exception) -> None:
        super().__init__(  # the cause's own text may hold the block's secret address
            f"Could not notify through the block {block} ({type(cause).__name__}). Check that the Prefect "
            "server has it and that its service answers. Alerts wait, and the next run sends them."
        )


def send_waiting(store: Store, block: str | None, footer: str = "") -> None:
    def mark(alert_ids: list[str], channel: Channel) -> None:
        with store.transaction() as transaction:
            mark_sent(transaction, alert_ids, channel)

    send(waiting(store.snapshot()), block, footer, mark)


def send(
    alerts: pl.DataFrame,
    block: str | None,
    footer: str = "",
    on_sent: Callable[[list[str], Channel], None] = lambda alert_ids, channel: None,
) -> None:
    """An event for each row of `alerts`, and as few notifications as will hold them all."""
    alerts = alerts.sort("raised_at", "symbol", "date", "event")
    if (unemitted := alerts.filter(is_due("emitted_at"))).height:
        for alert in unemitted.iter_rows(named=True):
            _emit(alert)
        EventsWorker.instance().wait_until_empty()  # until then they are only queued in this process
        on_sent(unemitted["alert_id"].to_list(), "emitted_at")
    if block:
        for batch in _batches(alerts.filter(is_due("notified_at"))):
            text = "\n".join(batch["message"])[:_LONGEST]
            notify(block, "volengine needs attention", f"{text}\n{footer}".strip())
            on_sent(batch["alert_id"].to_list(), "notified_at")


def notify(block: str, subject: str, text: str) -> None:
    try:
        loaded = _load(block)
        # Most of Prefect's blocks would otherwise only log that their service is down.
        with getattr(loaded, "raise_on_failure", nullcontext)():
            loaded.notify(text, subject=subject, _sync=True)
    except Exception as error:
        raise NotifyError(block, error) from None


def why_unusable(block: str) -> str | None:
    """It sends nothing, so it cannot tell whether the block's service answers."""
    try:
        if hasattr(_load(block), "notify"):
            return None
    except Exception:
        return f"`notify` names the block {block}, which cannot be loaded. Create it under Blocks in the UI."
    return f"`notify` names the block {block}, which is not for notifications. Name another."


def _load(block: str) -> Any:
    return Block.load(block, _sync=True)  # type: ignore[call-arg]


def _emit(alert: dict[str, Any]) -> None:
    symbol = alert["symbol"]
    name = f"volengine.asset.{symbol}" if symbol else "volengine.run"
    resource = {"prefect.resource.id": name, "prefect.resource.name": symbol or "volengine"}
    payload = {"symbol": symbol, "message": alert["message"][:_LONGEST], "alert_id": alert["alert_id"]}
    emit_event(alert["event"], resource, payload=payload)


def _batches(alerts: pl.DataFrame) -> Iterator[pl.DataFrame]:
    while alerts.height:
        count = max(1, int(((alerts["message"].str.len_chars() + 1).cum_sum() <= _LONGEST).sum()))
        yield alerts.head(count)
        alerts = alerts.slice(count)
