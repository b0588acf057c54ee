"""When data is late. The check `stale_data` and a run's verdict on an asset both ask here."""

from datetime import UTC, date, datetime, timedelta

import polars as pl

from data_lake.calendars import sessions
from data_lake.reading.times.timing import spacing_of

# Calendar days without a new row, beyond any ordinary holiday or publishing delay.
STALE_AFTER = {"daily": 7, "weekly": 21, "monthly": 95}
# The time that a vendor has to publish a close. FRED publishes on the next working day.
_PUBLISHING = timedelta(hours=2)
_SESSIONS_BEHIND = {"fred": 1}
# Monday's release ends on the Friday before, and stays the newest for a week. A holiday can add a day at each end.
_WEEKLY_RELEASE = 12


def why_late(
    dates: pl.Series, as_of: date, calendar: str | None, publisher: str, now: datetime | None = None
) -> str | None:
    """A sentence, if a row later than the last of `dates` is due by the end of `as_of` and by `now`."""
    last, spacing = dates[-1], spacing_of(dates.tail(30))
    if last >= as_of:
        return None
    if publisher == "french":  # daily rows too come a month at a time
        spacing = "monthly"
    if publisher == "fred weekly":
        return f"The data ends on {last}." if (as_of - last).days > _WEEKLY_RELEASE else None
    if calendar and spacing == "daily":
        since = sessions(calendar, last + timedelta(1), as_of)
        if since["is_known"].all():  # else the holidays are not known
            due = since.filter(pl.col("close") + _PUBLISHING <= (now or datetime.now(UTC)))["date"]
            if len(due) <= _SESSIONS_BEHIND.get(publisher, 0):
                return None
            missed = f"the session of {due[0]}" if len(due) == 1 else f"{len(due):,} sessions"
            return f"The data ends on {last}, and lacks {missed} of {calendar}."
    return f"The data ends on {last}." if (as_of - last).days > STALE_AFTER[spacing] else None
