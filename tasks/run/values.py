"""The values that tasks take and return. None is ever changed: a task returns a changed copy."""

import traceback
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from data_lake.across.positions import Portfolio
from data_lake.errors import UserError
from data_lake.market import IngestOutcome
from data_lake.market.review.verdict import DataVerdict
from data_lake.runs.record import RunRecord
from data_lake.runs.workspace import Workspace
from data_lake.sources.redaction import redact
from data_lake.storage.store import Store
from data_lake.tables.portfolios import CORRELATIONS
from tasks.compute.portfolios import PortfolioRisk
from tasks.planning.outlook import OutlookJob
from tasks.planning.plan import AssetPlan, StoredUnits
from tasks.settings.file import Settings

if TYPE_CHECKING:
    from reports import Briefing


@dataclass(frozen=True)
class OpenRun:
    """What a run was asked to do, and where it reads and writes. `as_of` is None to use all the data."""

    run_id: str
    settings: Settings
    as_of: date | None
    store: Store
    workspace: Workspace
    publishes_outlook: bool  # false for an ad-hoc run, which leaves the record as it is

    def explain(self, error: BaseException) -> str:
        """A user's error explains itself. Any other is a bug, whose traceback goes to a file."""
        if isinstance(error, UserError):
            return redact(str(error))
        message = redact(f"Unexpected {type(error).__name__}: {error}")
        log = self.store.home / "logs" / f"{self.run_id}.log"
        with suppress(OSError):
            log.parent.mkdir(exist_ok=True)
            with log.open("a", encoding="utf-8") as file:
                file.write(redact("".join(traceback.format_exception(error))))
            message += f" (details in {log})"
        return message


@dataclass(frozen=True)
class SeriesFacts:
    """The columns of `run_assets` that describe an asset's returns."""

    is_sample: bool
    frequency: str
    first_date: date | None
    last_date: date | None
    nobs: int
    data_fingerprint: str


@dataclass(frozen=True)
class OutlookResult:
    """The rows after `kept_until` wait in the workspace, unless `message` says why there is no outlook."""

    kept_until: date
    message: str | None = None


@dataclass(frozen=True)
class AssetResult:
    """How an asset has fared so far. Each step adds to it, and it ends as a row of `run_assets`."""

    symbol: str
    ingest: IngestOutcome | None = None
    facts: SeriesFacts | None = None
    notes: tuple[str, ...] = ()
    fits_computed: int = 0
    fits_reused: int = 0
    put_off: int = 0  # the cost of the moving windows that wait until the first results are published
    outlook: OutlookResult | None = None
    failure: str | None = None
    backlog_failure: str | None = None
    stored_verdict: DataVerdict = field(default_factory=DataVerdict)

    def followed_by(self, later: "AssetResult") -> "AssetResult":
        """Results that are already published stand, even if the moving windows that were put off then fail."""
        if self.put_off and later.failure:
            reason = f"The moving windows failed. {later.failure}"
            return replace(self, backlog_failure=reason, fits_computed=later.fits_computed)
        return later

    @property
    def verdict(self) -> DataVerdict:
        """On what this run read and on what is stored, together."""
        return self.stored_verdict.joined(self.ingest.verdict) if self.ingest else self.stored_verdict

    @property
    def outlook_message(self) -> str | None:
        return self.outlook.message if self.outlook else None

    @property
    def has_data_trouble(self) -> bool:
        return self.ingest is not None and self.ingest.status in ("stale", "rejected")

    @property
    def message(self) -> str | None:
        # Trouble with a source may explain a failure, so it comes first. A lesser doubt comes after.
        trouble, doubt = (
            (self.verdict.message, None) if self.has_data_trouble else (None, self.verdict.message)
        )
        failure = None if trouble and not self.facts else self.failure  # "no returns" would only repeat it
        no_outlook = self.outlook_message and f"There is no outlook. {self.outlook_message}"
        if self.failure and self.outlook:  # its reason for having none would mostly repeat the failure
            no_outlook = None if no_outlook else "The outlook does not depend on these fits."
        return (
            " ".join(filter(None, [trouble, failure, self.backlog_failure, no_outlook, doubt, *self.notes]))
            or None
        )

    @property
    def is_at_fault(self) -> bool:
        is_rejected = self.ingest is not None and self.ingest.status == "rejected"
        return is_rejected or self.failure is not None or self.backlog_failure is not None


@dataclass(frozen=True)
class PortfolioResult(AssetResult):
    """It ends as a row of `portfolios`. Unless it has failed, it has both of these."""

    portfolio: Portfolio | None = None
    risk: PortfolioRisk | None = None


@dataclass(frozen=True)
class AcrossAssets:
    """What a nightly run works out from several assets at once. `failure` is why it has no correlations."""

    portfolios: tuple[PortfolioResult, ...] = ()
    correlations: pl.DataFrame = field(default_factory=CORRELATIONS.empty)
    failure: str | None = None


@dataclass(frozen=True)
class PlannedAsset:
    """An asset's returns, and the work on them that is not yet stored."""

    asset: AssetResult
    series: pl.DataFrame
    plan: AssetPlan
    stored: StoredUnits
    outlook: OutlookJob


@dataclass(frozen=True)
class ReportResult:
    """The report's page and its conclusions. If either is missing, `failure` says why."""

    page: Path | None = None
    briefing: "Briefing | None" = None
    failure: str | None = None


def settled(
    record: RunRecord, assets: Sequence[AssetResult], report: ReportResult | None, unsent: str | None = None
) -> RunRecord:
    """The record with the status that its assets and its report have earned. `unsent` is why it could not alert."""
    problems = [f"{asset.symbol}: {asset.message}" for asset in assets if asset.is_at_fault]
    problems += [f"The report failed: {report.failure}"] if report and report.failure else []
    problems += [unsent] if unsent else []
    nothing_worked = bool(assets) and all(asset.failure for asset in assets)
    status = "failed" if nothing_worked else "partial" if problems else "succeeded"
    return replace(record, status=status, message="\n".join(problems) or None)
