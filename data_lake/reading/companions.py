"""The other columns that go with a series once it is chosen."""

from contextlib import suppress

import polars as pl

from data_lake.errors import UserError
from data_lake.reading.columns import VALUE_ROLES, Roles, find_series, return_columns
from data_lake.reading.layout import Layout
from data_lake.reading.options import ReadOptions
from data_lake.reading.vocabulary import is_other, may_adjust, words

_PRICE_ROLES = ("open", "high", "low", "close", "volume")
_MOST_WITNESSES = 80


def beside_given(layout: Layout, numbers: pl.DataFrame, given: Roles) -> Roles:
    """The columns that go with a close or a variance that the user has named."""
    positions = [int(name) for name in numbers.columns]
    found = {layout.role(i) or "": i for i in positions if layout.names.count(layout.names[i]) == 1}
    with suppress(UserError):
        series = find_series(layout, numbers).values()
        found = next((roles for roles in series if roles.get("close", -1) == given.get("close")), found)
    return {role: position for role, position in found.items() if role in _PRICE_ROLES}


def completed(layout: Layout, roles: Roles, candidates: list[int]) -> Roles:
    if "close" not in roles and "adj_close" in roles:
        roles["close"] = roles.pop("adj_close")
    roles = {role: roles[role] for role in VALUE_ROLES if role in roles}
    names = {words(layout.names[i]): i for i in candidates}
    is_french_market = "rf" in names and roles.get("close", -1) == names.get("mkt rf")
    return roles | {"risk_free": names["rf"]} if is_french_market else roles


def returns_beside_variance(
    layout: Layout, numbers: pl.DataFrame, roles: Roles, options: ReadOptions
) -> int | None:
    if "rv" not in roles or options.values == "variance":
        return None
    if (close := roles.get("close")) is not None:
        is_said = (options.values or "").endswith("returns")
        return close if is_said or return_columns(layout, numbers, [close]) else None
    found = return_columns(layout, numbers, [int(name) for name in numbers.columns])
    found = [i for i in found if i != roles["rv"] and not is_other(layout.names[i])]
    if len(found) > 1:
        raise UserError(
            f"It has realized variance and the returns {', '.join(map(layout.label, found))}. "
            "Choose one with --columns close=NAME,rv=NAME, or none with --values variance."
        )
    return found[0] if found else None


def find_witnesses(layout: Layout, roles: Roles, candidates: list[int], is_long: bool) -> list[int]:
    """Columns that may show a split which the closes do not allow for."""
    if "close" not in roles or "adj_close" in roles:
        return []
    others = [i for i in candidates if i not in roles.values() and not layout.role(i)]
    # In a long or a wide file, only those whose names suggest it are worth their memory.
    if is_long or len(others) > _MOST_WITNESSES:
        others = [i for i in others if may_adjust(layout.names[i])]
    return others[:_MOST_WITNESSES]
