"""Reads dates as users hold them, checks their order, and matches those of two series."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np

OUT_OF_ORDER = (
    "The dates must run from oldest to newest, none missing or repeated: take one asset, and sort its prices "
    "by date before taking returns. Convert dates that are text first, as with pandas.to_datetime"
)
_MOMENT, _DAY = "datetime64[us]", "datetime64[D]"
_DECIMAL = re.compile(r"[-+]?\d*\.\d+([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Dates:
    """`local` is what the clock on the wall showed, which repeats an hour when it is put back.

    `universal` is the same in UTC, if the zone is known.
    """

    local: np.ndarray
    universal: np.ndarray | None = None

    @classmethod
    def of(cls, local: Any, universal: Any = None) -> "Dates":
        """Whole days are kept as days."""
        moments = np.asarray(local, dtype=_MOMENT)
        days = moments.astype(_DAY)
        whole = ((days == moments) | np.isnat(moments)).all()
        return cls(days if whole else moments, None if universal is None else np.asarray(universal, _MOMENT))

    @property
    def instants(self) -> np.ndarray:
        return self.local if self.universal is None else self.universal

    @property
    def whole_days(self) -> bool:
        return self.local.dtype == _DAY

    @property
    def oldest_first(self) -> bool:
        return bool((self.instants[1:] > self.instants[:-1]).all())

    @property
    def newest_first(self) -> bool:
        return len(self.local) > 1 and bool((self.instants[1:] < self.instants[:-1]).all())

    def pick(self, values: np.ndarray, wanted: "Dates", name: str) -> np.ndarray:
        """Of `values`, which have these dates in any order, the one for each wanted date, or else NaN."""
        own, keys = _comparable(self, wanted)
        order = np.argsort(own, kind="stable")
        own = own[order]
        if len(repeated := own[1:][own[1:] == own[:-1]]):
            raise ValueError(f"{name} has more than one value for {repeated[0]}: keep one for each date")
        at = np.searchsorted(own, keys).clip(max=len(own) - 1)
        if not len(own) or not (found := own[at] == keys).any():
            raise ValueError(
                f"{name} has none of the dates of the returns: date both alike, or pass it as a plain array"
            )
        return np.where(found, values[order][at], np.nan)


def _comparable(own: Dates, wanted: Dates) -> tuple[np.ndarray, np.ndarray]:
    if own.universal is not None and wanted.universal is not None:
        if not (own.whole_days and wanted.whole_days):
            return own.universal, wanted.universal
    elif own.whole_days or wanted.whole_days:
        # A daily series may be stamped with the time of the close.
        days = wanted.local.astype(_DAY)
        if (days[1:] > days[:-1]).all():
            return own.local.astype(_DAY), days
    return own.local.astype(_MOMENT), wanted.local.astype(_MOMENT)


def readings(column: Any) -> list[Dates]:
    """Each way to read the column as dates: none if it holds none, and two for text such as 01/02/2020."""
    zone = getattr(getattr(column, "dtype", None), "time_zone", None)
    if zone:  # Polars, whose own conversion cannot run in a forked process
        import pandas as pd

        column = pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone)
    elif hasattr(column, "to_pylist"):  # Arrow
        column = column.to_pylist()
    column = getattr(column, "array", column)  # of pandas
    if hasattr(column, "to_timestamp"):
        column = column.to_timestamp()
    if getattr(column, "tz", None) is not None:
        return [Dates.of(column.tz_localize(None), column.tz_convert(None))]
    values = np.asarray(column)
    if values.ndim != 1 or values.dtype.kind not in "MOUS":
        return []
    if values.dtype.kind == "M" or not len(values):
        return [Dates.of(values)]
    items = (values.astype(str) if values.dtype.kind == "S" else values).tolist()
    typical = items[len(items) // 2]
    if isinstance(typical, str):
        return _read_text([str(item).strip() for item in items])
    is_date = isinstance(typical, date | np.datetime64) or hasattr(typical, "to_timestamp")
    return [_read_objects(items)] if is_date else []


def _read_objects(items: list[Any]) -> Dates:
    local, offsets = [], []
    for item in items:
        moment = item.to_timestamp() if hasattr(item, "to_timestamp") else item
        known = isinstance(moment, date | np.datetime64) and moment == moment  # NaT differs from itself
        offset = moment.utcoffset() if known and isinstance(moment, datetime) else None
        local.append(None if not known else moment if offset is None else moment.replace(tzinfo=None))
        offsets.append(offset)
    moments = np.array(local, dtype=_MOMENT)
    if all(offset is None for offset in offsets):
        return Dates.of(moments)
    return Dates.of(moments, moments - np.array(offsets, dtype="timedelta64[us]"))


def _read_text(texts: list[str]) -> list[Dates]:
    with suppress(ValueError):
        return [_read_objects([datetime.fromisoformat(text) for text in texts])]
    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    typical, found = texts[len(texts) // 2], []
    if len(typical) < 6 or not re.search(r"\d", typical) or _DECIMAL.fullmatch(typical):
        return []
    for day_first in (False, True)[: 1 if typical[:4].isdigit() else 2]:
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            spelling = "%Y%m" if typical.isdigit() and len(typical) == 6 else None
            spelling = spelling or guess_datetime_format(typical, dayfirst=day_first) or "mixed"
            options = {"format": spelling, "dayfirst": day_first, "errors": "coerce"}
            if pd.to_datetime(typical, **options) is not pd.NaT:
                if "%z" in spelling:  # one column cannot hold both summer's and winter's offset
                    found.append(_read_objects([pd.to_datetime(text, **options) for text in texts]))
                else:
                    found += readings(pd.to_datetime(texts, **options))
    unread = [np.isnat(dates.local).sum() for dates in found]
    best = [dates for dates, count in zip(found, unread, strict=True) if count == min(unread)]
    if not best or 2 * min(unread) > len(texts):
        return []
    return best[:1] if np.array_equal(best[0].local, best[-1].local, equal_nan=True) else best


def settled(ways: list[Dates]) -> Dates | None:
    """The only reading, or the only one that is in order."""
    ordered = [dates for dates in ways if dates.oldest_first or dates.newest_first]
    return ways[0] if len(ways) == 1 else ordered[0] if len(ordered) == 1 else None


def as_dates(column: Any, length: int) -> Dates:
    """The `dates=` of so many returns."""
    ways = readings(column)
    if not ways and length:
        raise ValueError("dates must hold dates, or text such as 2020-01-31")
    dates = settled(ways) if ways else Dates.of([])
    if dates is None:
        raise ValueError("dates could have the day or the month first: write them as in 2020-01-31")
    if len(dates.local) != length:
        raise ValueError(
            f"dates has {len(dates.local)} values for {length} returns: give one for each return"
        )
    if not dates.oldest_first:
        raise ValueError(OUT_OF_ORDER)
    return dates
