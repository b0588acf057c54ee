"""Reads dates as users hold them."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np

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

    def comparable_with(self, wanted: "Dates") -> tuple[np.ndarray, np.ndarray]:
        """These dates and the wanted ones, in one unit and one zone."""
        if self.universal is not None and wanted.universal is not None:
            if not (self.whole_days and wanted.whole_days):
                return self.universal, wanted.universal
        elif self.whole_days or wanted.whole_days:
            # A daily series may be stamped with the time of the close.
            days = wanted.local.astype(_DAY)
            if (days[1:] > days[:-1]).all():
                return self.local.astype(_DAY), days
        return self.local.astype(_MOMENT), wanted.local.astype(_MOMENT)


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
