"""The deployments that `volengine serve` offers. prefect.yaml lists the same ones."""

from pathlib import Path
from typing import Any

from prefect import Flow
from prefect.deployments.runner import RunnerDeployment
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from flows import pipeline
from tasks.settings.file import Settings


def deployments(settings: Settings, home: Path, config: Path | None) -> list[RunnerDeployment]:
    schedule = settings.schedule
    places = {"home": str(home), "config": config and str(config)}

    def deploy(flow: Flow, name: str, cron: str = "", **parameters: Any) -> RunnerDeployment:
        return RunnerDeployment.from_flow(
            flow,
            name,
            schedules=[Cron(cron, timezone=schedule.timezone)] if cron else [],
            parameters={k: v for k, v in places.items() if v and k in flow.parameters.properties}
            | parameters,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )

    return [
        deploy(pipeline.nightly, "nightly", schedule.cron),
        deploy(pipeline.ingest, "intraday", schedule.intraday_cron, intraday_only=True),
        deploy(pipeline.ingest, "ingest"),
        deploy(pipeline.fit, "fit"),
        deploy(pipeline.backfill, "backfill"),
        deploy(pipeline.report, "report"),
    ]
