"""One column of numbers from any container, with the dates that the container gives them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from volengine.fitting.samples.dates import OUT_OF_ORDER, Dates, readings, settled


@dataclass
class InputColumn:
    name: str  # in error messages
    values: np.ndarray
    index: Any = None  # of a pandas input
    readings: list[Dates] = field(default_factory=list)  # of its index, or of a table's column of dates

    def ordered_dates(self) -> Dates | None:
        """Its dates, if it has any. Refuses a column that is not oldest first."""
        if not self.readings:
            if self.index is not None and _counts_time_down(self.index):
                raise ValueError(OUT_OF_ORDER)
            return None
        if any(dates.oldest_first for dates in self.readings):
            return settled(self.readings)
        if _is_day_and_time(self.index, self.readings[0]):
            return None
        raise ValueError(OUT_OF_ORDER)

    def aligned(self, returns: "InputColumn", dates: Dates | None) -> np.ndarray:
        """A value for each return: by date if both have dates, else by pandas label, else by position."""
        labelled = self.index is not None and returns.index is not None
        if labelled and self.index.equals(returns.index):
            return self.values
        if self.readings and dates is not None:
            if (own := settled(self.readings)) is None:
                raise ValueError(
                    f"The dates of {self.name} could have the day or the month first: convert them from text"
                )
            return own.pick(self.values, dates, self.name)
        if labelled:
            if not self.index.is_unique:
                raise ValueError(f"{self.name} repeats labels of its index: keep one value for each")
            at = self.index.get_indexer(returns.index)
            return np.append(self.values, np.nan)[at]
        if self.readings and not any(own.oldest_first for own in self.readings):
            raise ValueError(
                f"{self.name} does not run from oldest to newest: sort it, or pass the returns' dates="
            )
        if len(self.values) != len(returns.values):
            raise ValueError(
                f"{self.name} has {len(self.values)} values for {len(returns.values)} returns: "
                "give one for each return"
            )
        return self.values


def as_column(given: Any, name: str) -> InputColumn:
    """From an array, a list, a series, or a table of one column of numbers and at most one of dates."""
    if isinstance(given, np.ndarray):
        return InputColumn(name, _numbers(given, name))
    if hasattr(given, "coords"):  # xarray
        given = given.to_pandas()
    if hasattr(given, "columns"):
        columns = _table_columns(given, name)
        if len(columns) != 1:
            raise ValueError(f"{name} must be one column of numbers, not {len(columns)}: select one")
        return replace(*columns.values(), name=name)
    index = _index_of(given)
    return InputColumn(name, _numbers(given, name), index, _index_readings(index))


def as_columns(given: Any, name: str) -> dict[str, InputColumn]:
    """By name, from a mapping, a table, a matrix or a single series. Unnamed columns count from 1."""
    if hasattr(given, "columns"):
        return _table_columns(given, name)
    if isinstance(given, Mapping):
        named = dict(given)
    elif np.ndim(given) == 2:
        named = dict(enumerate(np.asarray(given).T, 1))
    else:
        named = {getattr(given, "name", None) or 1: given}
    return {
        str(key): as_column(values, f"{name}[{str(key)!r}]" if name else str(key))
        for key, values in named.items()
    }


def _table_columns(table: Any, name: str) -> dict[str, InputColumn]:
    index, columns = _index_of(table), {}
    ways, dated = _index_readings(index), False
    for key in getattr(table, "column_names", None) or table.columns:
        if not dated and (own := readings(table[key])) and len(own[0].local):
            ways, dated = own, True
        else:
            columns[str(key)] = table[key]
    names = {key: f"{name}[{key!r}]" for key in columns}
    index = None if dated else index  # beside a column of dates, it only numbers the rows
    return {key: InputColumn(names[key], _numbers(x, names[key]), index, ways) for key, x in columns.items()}


def _numbers(values: Any, name: str) -> np.ndarray:
    try:
        raw = values.to_numpy() if hasattr(values, "to_numpy") else np.asanyarray(values)
        if raw.dtype.kind in "mMc":
            raise TypeError
        numbers = np.ma.filled(raw.astype(float), np.nan)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be one column of numbers, with no text or dates among them") from None
    if numbers.ndim == 2 and numbers.shape[1] == 1:
        return numbers[:, 0]
    if numbers.ndim != 1:
        raise ValueError(f"{name} must be one column of numbers, not of shape {numbers.shape}: select one")
    return numbers


def _index_of(given: Any) -> Any:
    return given.index if hasattr(given, "iloc") else None


def _levels(index: Any) -> list[Any]:
    return [index.get_level_values(level) for level in range(index.nlevels)]


def _index_readings(index: Any) -> list[Dates]:
    """Of several dated levels, such as an expiry and a trading day, the one with the most dates."""
    if index is None or index.dtype.kind in "iuf":
        return []
    dated = [(level.nunique() if index.nlevels > 1 else 0, readings(level)) for level in _levels(index)]
    return max((pair for pair in dated if pair[1]), key=lambda pair: pair[0], default=(0, []))[1]


def _is_day_and_time(index: Any, dates: Dates) -> bool:
    """Whether a sorted MultiIndex repeats its dates for times of day, and not for the names of assets."""
    if index is None or index.nlevels == 1 or not (index.is_unique and index.is_monotonic_increasing):
        return False
    names = [level for level in _levels(index) if isinstance(level[0], str) and not level[0][:1].isdigit()]
    in_order = (dates.instants[1:] >= dates.instants[:-1]).all()
    return bool(in_order) and all(level.nunique() == 1 for level in names)


def _counts_time_down(index: Any) -> bool:
    """Whether numbers such as 20200131, 202001 or Unix times fall. Row numbers may: a reversed table has those."""
    for level in _levels(index):
        if level.dtype.kind in "iuf" and len(level) > 1 and level.is_monotonic_decreasing:
            stamps = level.to_numpy(dtype=float, na_value=np.nan)
            days = stamps[-1] > 1e7 and _within(stamps % 100, 31) and _within(stamps // 100 % 100, 12)
            months = stamps[-1] > 1e5 and _within(stamps % 100, 12)
            if stamps[0] > stamps[-1] and (days or months or stamps[-1] > 3e8):
                return True
    return False


def _within(parts: np.ndarray, most: int) -> bool:
    return bool(((parts >= 1) & (parts <= most)).all())
