"""What a run has still to do for an asset, and what its results will consist of."""

from dataclasses import dataclass, field, replace

import polars as pl

from data_lake.storage.files import digest
from data_lake.tables.runs import LISTINGS
from tasks.planning.jobs import FitBatch, Job

# In `Job.cost`: from a few seconds of work, since each task costs Prefect time, up to about a minute.
_SMALLEST_BATCH, _LARGEST_BATCH = 300_000, 4_000_000
_FEWEST_IN_A_BACKLOG = 10  # moving windows: an ordinary night fits one at most


@dataclass
class AssetPlan:
    symbol: str
    jobs: list[Job] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    fits_reused: int = 0
    # The out-of-sample forecasts, and the key of their scores.
    scored_keys: list[str] = field(default_factory=list)
    score_key: str | None = None
    needs_scoring: bool = False
    due: dict[str, pl.Series] = field(default_factory=dict)  # see `Scoring`
    # Rows of `listings`, by the name of the windows they cover.
    listed: dict[str, list[dict[str, object]]] = field(default_factory=dict)

    @property
    def cost(self) -> int:
        return sum(job.cost for job in self.jobs)

    @property
    def backlog(self) -> int:
        """The cost of the moving windows, if there are more to fit than a few missed nights would leave."""
        due = [job.cost for job in self.jobs if job.is_moving and job.to_fit]
        return sum(due) if len(due) >= _FEWEST_IN_A_BACKLOG else 0

    def without_moving_windows(self) -> "AssetPlan":
        return replace(
            self,
            jobs=[job for job in self.jobs if not job.is_moving],
            notes=[*self.notes, "The moving windows are not fitted yet, so there is no league."],
            scored_keys=[],
            score_key=None,
            listed={name: rows for name, rows in self.listed.items() if rows[0]["window_kind"] == "fixed"},
        )

    def listings(self) -> pl.DataFrame:
        rows = [
            {"symbol": self.symbol, "listing": listing, **row}
            for group in self.listed.values()
            for listing in [digest(self.symbol, repr(group))]
            for row in group
        ]
        return pl.DataFrame(rows, schema=LISTINGS.schema)

    def batches(self, workers: int) -> list[FitBatch]:
        budget = self.cost / (4 * workers)
        budget = min(max(budget, _SMALLEST_BATCH), _LARGEST_BATCH)
        batches: list[FitBatch] = []
        spent = budget
        for job in self.jobs:
            if spent >= budget:
                batches.append(FitBatch(self.symbol, []))
                spent = 0
            batches[-1].jobs.append(job)
            spent += job.cost
        return batches
