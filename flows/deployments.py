"""The deployments that `volengine serve` offers. prefect.yaml lists the same ones."""

from pathlib import Path
from typing import Any

from prefect import Flow
from prefect.deployments.runner import RunnerDeployment
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

from data_lake.errors import UserError
from flows import corrections, pipeline
from tasks.settings.file import Settings


def deployments(settings: Settings, home: Path, config: Path | None) -> list[RunnerDeployment]:
    places = {"home": str(home), "config": config and str(config)}

    def deploy(flow: Flow, name: str, key: str = "", **parameters: Any) -> RunnerDeployment:
        return RunnerDeployment.from_flow(
            flow,
            name,
            schedules=_schedules(settings, key) if key else [],
            parameters={k: v for k, v in places.items() if v and k in flow.parameters.properties}
            | parameters,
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
    ]


def _schedules(settings: Settings, key: str) -> list[Schedule]:
    cron = getattr(settings.schedule, key)
    try:
        return [Cron(cron, timezone=settings.schedule.timezone)] if cron else []
    except ValueError:
        raise UserError(
            f"Please correct `{key}` under [schedule]: {cron!r} is not a cron schedule. "
            'Give one such as "30 2 * * *", or "" for none.'
        ) from None
