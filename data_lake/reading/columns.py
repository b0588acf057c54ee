"""Which series a table holds, and which columns are each one's open, high, low, close and volume."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import polars as pl

from data_lake.errors import UserError
from data_lake.reading.layout import Layout
from data_lake.reading.vocabulary import is_other, names_returns, role_of, split_name, words

Roles = dict[str, int]
VALUE_ROLES = ("open", "high", "low", "close", "adj_close", "volume", "rv")
_LAST_RANK = 999
_MAIN_ROLES = {"close", "adj_close", "rv"}


class SeveralSeriesError(UserError):
    def __init__(self, symbols: list[str], wanted: str | None) -> None:
        self.symbols = symbols
        listed = ", ".join(symbols[:20]) + (", ..." if len(symbols) > 20 else "")
        problem = (
            f"It holds {len(symbols)} series" if wanted is None else f"It has no series {wanted!r}, only"
        )
        super().__init__(f"{problem}: {listed}. Choose one with --select.")


def match(names: Iterable[str], wanted: str | None) -> str | None:
    """The name that is `wanted`, or the only one that is but for case and punctuation."""
    names = list(names)
    alike = [name for name in names if wanted and words(name) == words(wanted)]
    return wanted if wanted in names else alike[0] if len(alike) == 1 else None


def side_by_side(layout: Layout) -> dict[str, range]:
    """Tables set next to one another, each with its own dates, as market terminals export them."""
    starts = layout.dates
    ends = [*starts[1:], layout.width]
    if len(starts) < 2 or len({re.sub(r"[._]\d+$", "", layout.names[i]) for i in starts}) > 1:
        return {}
    blocks = [range(start, end) for start, end in zip(starts, ends, strict=True)]
    if not all(set(block) & set(layout.numbers) for block in blocks):
        return {}
    names = [
        next(filter(None, (layout.groups[i] for i in block)), layout.label(block[1])) for block in blocks
    ]
    return {_distinct(names, i, block[1]): block for i, block in enumerate(blocks)}


def _distinct(names: list[str], index: int, position: int) -> str:
    return names[index] if names.count(names[index]) == 1 else f"column {position + 1}"


def find_series(layout: Layout, numbers: pl.DataFrame) -> dict[str, Roles]:
    """Each series by its name. `numbers` is a sample of the candidate columns, by position, oldest row first."""
    positions = [int(name) for name in numbers.columns]
    named = _by_names(layout, positions)
    if len(named) > 1 or any(len(roles) > 3 or "rv" in roles for roles in named.values()):
        return named
    known = next(iter(named.values()), {})
    # Not with a second header row, whose columns are different assets that may happen to nest.
    shaped = None if any(layout.groups[i] for i in positions[1:]) else _by_shape(numbers)
    if shaped and all(shaped.get(role, i) == i for role, i in known.items() if role != "volume"):
        return {"": shaped | known}
    if named:
        return named
    unnamed = [i for i in positions if not layout.role(i) or len(layout.names[i]) == 1]
    plain = [i for i in unnamed if _varies(numbers[str(i)])] or positions
    market = [i for i in plain if words(layout.names[i]) == "mkt rf"]
    levels = [i for i in plain if not names_returns(layout.names[i]) and not is_other(layout.names[i])]
    returns = [i for i in plain if names_returns(layout.names[i])]
    chosen = market or levels or returns or plain
    if not unnamed or {"high", "low"} <= {layout.role(i) for i in positions}:
        raise UserError("It has no column of closes. Name the one to use with --columns close=NAME.")
    labels = [layout.label(i) for i in chosen]
    return {_distinct(labels, index, position): {"close": position} for index, position in enumerate(chosen)}


def _by_names(layout: Layout, positions: list[int]) -> dict[str, Roles]:
    found: dict[str, list[tuple[str, int, int]]] = defaultdict(list)
    group = ""
    is_repeated = len({layout.names[i] for i in positions}) < len(positions)
    has_range = {"high", "low"} <= {layout.role(i) for i in positions}
    # C, V and the like are also tickers.
    has_initials = {"h", "l"} <= {words(name) for name in layout.names} or len(positions) == 1
    for position in positions:
        name = layout.names[position]
        group = (
            (layout.groups[position] or group) if is_repeated else ""
        )  # a merged cell names its first column
        if has_range and words(name) in ("value", "index", "level", "index value", "index level"):
            found[group].append(("close", _LAST_RANK, position))
        elif (known := role_of(name)) and (has_initials or not re.fullmatch("[A-Za-z]", name)):
            found[group].append((*known, position))
        elif pair := split_name(name):
            found[pair[0]].append((pair[1], 0, position))
    series = {}
    for symbol, columns in found.items():
        columns = [column for column in sorted(columns, reverse=True) if column[0] in VALUE_ROLES]
        closes = [(rank, position) for role, rank, position in columns if role == "close"]
        if len(closes) > 1 and closes[-1][0] == closes[-2][0]:
            places = " and ".join(str(position + 1) for _, position in closes[:-3:-1])
            raise UserError(f"Columns {places} are both closes. Choose one with --columns close=POSITION.")
        if _MAIN_ROLES & (roles := {role: position for role, _, position in columns}).keys():
            series[symbol] = roles
    return {"": series[""]} if "" in series else series


def _varies(values: pl.Series) -> bool:
    """False for a dummy or a row number."""
    known = values.drop_nulls()
    is_counter = len(known) > 2 and (known.diff().abs() == 1).all() and known.min() in (0, 1)
    return not is_counter and not (len(known) and known.is_in([0.0, 1.0]).all())


def _by_shape(numbers: pl.DataFrame) -> Roles | None:
    """Four neighbouring columns of which one is always highest, one lowest, and the others lie between."""
    for start in range(numbers.width - 3):
        four = numbers[:, start : start + 4]
        values = four.drop_nulls().to_numpy()
        values = values[(values > 0).all(axis=1)]
        if not len(values) or np.median(values.max(axis=1) / values.min(axis=1)) > 1.3:
            continue
        tops, bottoms = ((values == edge(values, axis=1)[:, None]).mean(axis=0) for edge in (np.max, np.min))
        high, low = int(tops.argmax()), int(bottoms.argmax())
        if min(tops[1], bottoms[2]) >= 0.95:
            high, low = 1, 2
        if high == low or min(tops[high], bottoms[low]) < 0.95:
            continue
        opening, close = (i for i in range(4) if i not in (high, low))
        # Four different assets may nest too, but they lie further apart than one moves in a period.
        spread = np.median(values[:, high] - values[:, low])
        if len(values) > 2 and spread > 6 * np.abs(np.diff(values[:, close])).mean():
            continue
        # An open lies near the close before it, while a close is two periods from the open before it.
        nights = [
            np.abs(values[1:, a] - values[:-1, b]).sum() for a, b in ((opening, close), (close, opening))
        ]
        if nights[1] < nights[0] * 0.8:
            opening, close = close, opening
        places = {"open": opening, "high": high, "low": low, "close": close}
        roles = {role: int(four.columns[place]) for role, place in places.items()}
        return roles | _after_prices(numbers[:, start + 4 :], numbers[str(roles["close"])])
    return None


def _after_prices(rest: pl.DataFrame, close: pl.Series) -> Roles:
    """The volume, which may follow an adjusted close."""
    for column in rest:
        if not (column / close).is_between(0.01, 1.0001).all() or (column == column.round()).all():
            return {"volume": int(column.name)} if (column >= 0).all() else {}
    return {}
