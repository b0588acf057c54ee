"""The deployments that `volengine serve` offers. prefect.yaml lists the same ones."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import Flow
from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

from data_lake.errors import UserError
from data_lake.storage.store import Store
from data_lake.tables.market import INTRADAY_BARS
from flows import corrections, pipeline
from tasks.settings.file import Settings

_ONE_AT_A_TIME = ConcurrencyLimitConfig(limit=1, collision_strategy=ConcurrencyLimitStrategy.ENQUEUE)
_INTRADAY = (
    "Read, validate and store the assets' intraday bars, and bring the nowcast and its page up to date."
)


def deployments(
    settings: Settings, home: Path, config: Path | None, home_name: str | None = None
) -> list[RunnerDeployment]:
    places = {"home": Store(home).address, "config": config and str(config)}

    schedules = {key: _schedules(settings, key) for key in ("cron", "intraday_cron")}
    if not has_bars(settings, home):
        del schedules["intraday_cron"]

    def deploy(flow: Flow, name: str, key: str = "", **parameters: Any) -> RunnerDeployment:
        about = _INTRADAY if name == "intraday" else flow.description
        return RunnerDeployment.from_flow(
            flow,
            f"{home_name}-{name}" if home_name else name,
            description=f"{about}\n\nIts schedule is in the time zone {settings.schedule.timezone}."
            if key
            else about,
            schedules=schedules.get(key, []),
            parameters={k: v for k, v in places.items() if v and k in flow.parameters.properties}
            | parameters,
            concurrency_limit=_ONE_AT_A_TIME if key else None,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )

    return [
        deploy(pipeline.nightly, "nightly", "cron"),
        deploy(pipeline.ingest, "intraday", "intraday_cron", intraday_only=True),
        deploy(pipeline.ingest, "ingest"),
        deploy(pipeline.fit, "fit"),
        deploy(pipeline.backfill, "backfill"),
        deploy(pipeline.report, "report"),
        deploy(corrections.correct, "correct"),
        deploy(corrections.comment, "comment"),
        deploy(corrections.evidence, "evidence"),
        deploy(corrections.what_if, "what-if"),
    ]


def has_bars(settings: Settings, home: Path) -> bool:
    """Whether an asset names a source of bars, or has some stored."""
    return bool(Store(home).snapshot().symbols(INTRADAY_BARS)) or any(
        asset.intraday
        or asset.label
        or asset.interval == "intraday"
        or re.match("(?i)yahoo:.*@.*[mh]$", asset.source or "")
        for asset in settings.assets
    )


def other_homes(offered: list[RunnerDeployment]) -> dict[str, list[str]]:
    """The deployments that these would replace on the server, by the other home that they now serve."""
    found: dict[str, list[str]] = {}
    with get_client(sync_client=True) as client:
        for deployment in offered:
            with suppress(ObjectNotFound):
                home = client.read_deployment_by_name(deployment.full_name).parameters.get("home")
                if home != deployment.parameters["home"]:
                    found.setdefault(home or "a worker's default home", []).append(deployment.name)
    return found


def free_slot(deployment_id: UUID) -> None:
    """A server that is killed in mid-run forgets to end that run's turn, and would hold up every later one."""
    with get_client(sync_client=True) as client:
        if limit := client.read_deployment(deployment_id).global_concurrency_limit:
            client.update_global_concurrency_limit(limit.name, GlobalConcurrencyLimitUpdate(active_slots=0))


def _schedules(settings: Settings, key: str) -> list[Schedule]:
    cron, zone = getattr(settings.schedule, key), settings.schedule.timezone
    try:
        return [Cron(cron, timezone=zone, slug=re.sub(r"[^a-z0-9]+", "-", zone.lower()))] if cron else []
    except ValueError:
        raise UserError(
            f"Please correct `{key}` under [schedule]: {cron!r} is not a cron schedule. "
            'Give one such as "30 2 * * *", or "" for none.'
        ) from None
