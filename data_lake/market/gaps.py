"""The recent days that an asset's stored history lacks, which a live source may be able to fill by now."""

from datetime import date, timedelta

import polars as pl

from data_lake.calendars import sessions
from data_lake.storage.snapshot import Snapshot
from data_lake.tables import market

_LOOK_BACK = timedelta(365)
# Without a calendar every holiday looks like a gap, so less is asked for again.
_LOOK_BACK_UNSURE = timedelta(60)


def known_gaps(
    snapshot: Snapshot, symbol: str, kind: str, calendar: str | None, last: date
) -> tuple[date, ...]:
    """Sessions up to `last` that have no row or, for bars, too few. `kind` is the kind of input."""
    if kind == "intraday":
        days = snapshot.read(market.REALIZED, symbol, where=pl.col("method") == "bars")
        whole = days.filter(pl.col("coverage") >= 1)["date"]
    elif kind == "prices":
        days = snapshot.read(market.DAILY_PRICES, symbol, where=~pl.col("from_bars"))
        whole = days["date"]
    elif kind == "implied":  # its exchange need not be the asset's
        days, calendar = snapshot.read(market.IMPLIED, symbol), None
        whole = days["date"]
    else:
        return ()
    if days.is_empty():
        return ()
    first = max(days["date"][0], last - (_LOOK_BACK if calendar else _LOOK_BACK_UNSURE))
    if calendar:
        expected = sessions(calendar, first, last)["date"]
    else:
        expected = pl.date_range(first, last, eager=True)
        expected = expected.filter(expected.dt.weekday().is_in(days["date"].tail(60).dt.weekday().implode()))
    return tuple(expected.filter(~expected.is_in(whole.implode())))
