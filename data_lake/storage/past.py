"""The store as it was known at a time, or when a run published."""

from datetime import UTC, date, datetime, time

from data_lake.errors import UserError
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.store import Store
from data_lake.tables.forecasts import OUTCOMES
from data_lake.tables.runs import RUNS

KnownAt = str | date | None
# These are stored only as they are today, so the ones that had not come yet are hidden.
_HAD_COME = """EXISTS (
    SELECT 1 FROM (
        SELECT symbol AS asset, date AS day, row_number() OVER (PARTITION BY symbol ORDER BY date DESC) AS place
        FROM stored.returns
    ) WHERE asset = symbol AND day = date AND place > horizon
)"""


def snapshot_known_at(store: Store, known_at: KnownAt) -> Snapshot:
    snapshot = store.require().snapshot()
    if known_at is None:
        return snapshot
    return snapshot.at(_moment(snapshot, known_at)).where({OUTCOMES: _HAD_COME})


def _moment(snapshot: Snapshot, known_at: str | date) -> datetime:
    """A date stands for the end of that day, and a time without a zone is in UTC."""
    if isinstance(known_at, str):
        runs = snapshot.view(RUNS, order=["finished_at"])
        if known_at in runs["run_id"]:
            return runs.filter(run_id=known_at)["finished_at"].item()
        try:
            if known_at[4:5] != "-":  # Python would read a mistyped run's id as a time
                raise ValueError
            known_at = (date if len(known_at) == 10 else datetime).fromisoformat(known_at)
        except ValueError:
            example = f", such as {runs['run_id'][-1]}" if runs.height else ""
            raise UserError(
                f"{known_at!r} is neither a time nor a run. Give a date such as 2024-02-02, a time such as "
                f"2024-02-02T18:00+01:00, or a `run_id` from the view `runs`{example}."
            ) from None
    moment = known_at if isinstance(known_at, datetime) else datetime.combine(known_at, time.max)
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
