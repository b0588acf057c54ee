"""The values that tasks take and return. None is ever changed: a task returns a changed copy."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from data_lake.market import IngestOutcome
from data_lake.market.review.verdict import DataVerdict
from data_lake.tables.schema import Table
from tasks.planning.plan import AssetPlan
from tasks.planning.record import OutlookJob

if TYPE_CHECKING:
    from reports import Briefing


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
    """The rows after `kept_until` are stored under `key`, unless `message` says why there is no outlook."""

    dates: pl.Series  # of the returns
    kept_until: date
    key: str = ""
    message: str | None = None
    is_new_edition: bool = False
    basis: int | None = None  # of the last date
    attachments: dict[Table, pl.DataFrame] = field(default_factory=dict)  # rows to publish beside that date's


@dataclass(frozen=True)
class AssetResult:
    """How an asset has fared so far. Each step adds to it, and it ends as a row of `run_assets`."""

    symbol: str
    ingest: IngestOutcome | None = None
    facts: SeriesFacts | None = None
    notes: tuple[str, ...] = ()
    fits_computed: int = 0
    fits_reused: int = 0
    listings: tuple[str, ...] = ()
    deferred_cost: int = 0  # of the moving windows that wait until the first results are published
    outlook: OutlookResult | None = None
    leader_message: str | None = None
    failure: str | None = None
    backlog_failure: str | None = None
    stored_verdict: DataVerdict = field(default_factory=DataVerdict)

    @property
    def verdict(self) -> DataVerdict:
        """On what this run read and on what is stored, together."""
        return self.stored_verdict.joined(self.ingest.verdict) if self.ingest else self.stored_verdict

    @property
    def has_deferred(self) -> bool:
        return bool(self.deferred_cost) and not self.failure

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
            " ".join(
                filter(
                    None,
                    [
                        trouble,
                        failure,
                        self.backlog_failure,
                        no_outlook,
                        doubt,
                        self.leader_message,
                        *self.notes,
                    ],
                )
            )
            or None
        )

    @property
    def is_at_fault(self) -> bool:
        is_rejected = self.ingest is not None and self.ingest.status == "rejected"
        return is_rejected or self.failure is not None or self.backlog_failure is not None


@dataclass(frozen=True)
class PortfolioResult(AssetResult):
    """A book or a portfolio. It ends as a row of `portfolios`, some of whose columns are in `summary`."""

    rows: pl.DataFrame | None = None  # those that its record lacked
    members: tuple[str, ...] = ()
    summary: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class PlannedAsset:
    """An asset's returns, and the work on them that is not yet stored."""

    asset: AssetResult
    series: pl.DataFrame
    plan: AssetPlan
    outlook: OutlookJob


@dataclass(frozen=True)
class ReportResult:
    """The report's page and its conclusions. If either is missing, `failure` says why."""

    page: Path | None = None
    briefing: "Briefing | None" = None
    failure: str | None = None
