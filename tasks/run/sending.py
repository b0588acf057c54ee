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

_LONGEST = 20_000  # characters of an alert; Prefect refuses very long events
_LONGEST_MESSAGE = 1_900  # Discord takes 2,000 characters, the subject included
_MOST_REFUSALS = 6  # in a row, before the service counts as down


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
        _notify_of(
            alerts.filter(is_due("notified_at")), block, footer, lambda sent: on_sent(sent, "notified_at")
        )


def _notify_of(alerts: pl.DataFrame, block: str, footer: str, on_sent: Callable[[list[str]], None]) -> None:
    """A message may be refused for one alert's sake, so the alerts of a refused one are then tried alone."""
    refusals: list[NotifyError] = []
    waiting = list(_batches(alerts, _LONGEST_MESSAGE - len(footer) - 1))
    again: list[pl.DataFrame] = []
    in_a_row = 0
    while (waiting or again) and in_a_row < _MOST_REFUSALS:
        # The newest is tried again first, so that old alerts which are always refused never stand in its way.
        batch = waiting.pop(0) if waiting and not in_a_row else (waiting or again).pop()
        text = "\n".join(batch["message"])[:_LONGEST]
        try:
            notify(block, "volengine needs attention", f"{text}\n{footer}".strip())
        except NotifyError as error:
            in_a_row += 1
            again += batch.iter_slices(1) if batch.height > 1 else ()
            refusals += [error] if batch.height == 1 or in_a_row == _MOST_REFUSALS else []
        else:
            in_a_row = 0
            on_sent(batch["alert_id"].to_list())
    if refusals:
        raise refusals[0]


def notify(block: str, subject: str, text: str) -> None:
    try:
        loaded = _load(block)
        # Most of Prefect's blocks would otherwise only log that their service is down.
        with getattr(loaded, "raise_on_failure", nullcontext)():
            for piece in _pieces(text):
                loaded.notify(piece, subject=subject, _sync=True)
    except Exception as error:
        raise NotifyError(block, error) from None


def _pieces(text: str) -> Iterator[str]:
    """Cut at the end of a line, or else of a word."""
    while len(text) > _LONGEST_MESSAGE:
        ends = (text.rfind(mark, 1, _LONGEST_MESSAGE) for mark in "\n ")
        end = next((end for end in ends if end > 0), _LONGEST_MESSAGE)
        yield text[:end]
        text = text[end:].lstrip()
    yield text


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


def _batches(alerts: pl.DataFrame, characters: int) -> Iterator[pl.DataFrame]:
    while alerts.height:
        count = max(1, int(((alerts["message"].str.len_chars() + 1).cum_sum() <= characters).sum()))
        yield alerts.head(count)
        alerts = alerts.slice(count)
