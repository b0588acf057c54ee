"""One column of numbers from any container, with the dates that the container gives them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from volengine.fitting.samples.dates import Dates, readings


@dataclass
class InputColumn:
    name: str  # in error messages
    values: np.ndarray
    index: Any = None  # of a pandas input
    readings: list[Dates] = field(default_factory=list)  # of its index, or of a table's column of dates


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


def index_levels(index: Any) -> list[Any]:
    return [index.get_level_values(level) for level in range(index.nlevels)]


def _index_readings(index: Any) -> list[Dates]:
    """Of several dated levels, such as an expiry and a trading day, the one with the most dates."""
    if index is None or index.dtype.kind in "iuf":
        return []
    dated = [(level.nunique() if index.nlevels > 1 else 0, readings(level)) for level in index_levels(index)]
    return max((pair for pair in dated if pair[1]), key=lambda pair: pair[0], default=(0, []))[1]
