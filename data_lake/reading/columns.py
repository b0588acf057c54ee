"""Which series a table holds, and which columns are each one's open, high, low, close and volume."""

import re
from collections import defaultdict
from collections.abc import Iterable

import polars as pl

from data_lake.errors import UserError
from data_lake.reading.layout import Layout
from data_lake.reading.values.adjusting import restates
from data_lake.reading.values.shapes import roles_by_shape
from data_lake.reading.vocabulary import is_other, names_factor, names_returns, role_of, split_name, words

Roles = dict[str, int]
VALUE_ROLES = ("open", "high", "low", "close", "adj_close", "volume", "rv")
_LAST_RANK = 999
_MAIN_ROLES = {"close", "adj_close", "rv"}
# A security's own return in a research database, and the returns that come with it.
_OWN_RETURN = re.compile(r"(dly|mth)?ret|[dm]retwd")
_STANDARD_RETURN = re.compile(r"(dly|mth|dl)?ret[xi]?|[dm]ret[wn]d|[ve]wret[dx]|sprtrn")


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
    if not alike and wanted and wanted.isdecimal():  # a spreadsheet drops an id's leading zeros
        alike = [name for name in names if name.lstrip("0") == wanted.lstrip("0")]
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
    if _is_one_of_many(layout, numbers, named):
        return _each_alone(layout, _unnamed_series(layout, numbers, positions))
    if len(named) > 1 or any(len(roles) > 3 or "rv" in roles for roles in named.values()):
        return named
    known = next(iter(named.values()), {})
    # Not with a second header row, whose columns are different assets that may happen to nest.
    shaped = None if any(layout.groups[i] for i in positions[1:]) else roles_by_shape(numbers)
    if shaped and all(shaped.get(role, i) == i for role, i in known.items() if role != "volume"):
        return {"": shaped | known}
    if named:
        return named
    unnamed = [i for i in positions if not layout.role(i) or len(layout.names[i]) == 1]
    chosen = _unnamed_series(layout, numbers, unnamed)
    if not chosen or {"high", "low"} <= {layout.role(i) for i in positions}:
        raise UserError("It has no column of closes. Name the one to use with --columns close=NAME.")
    return _each_alone(layout, chosen)


def return_columns(layout: Layout, numbers: pl.DataFrame, positions: list[int]) -> list[int]:
    """Those that are named as returns and look like them, as a total return index does not."""
    found = [
        i
        for i in positions
        if names_returns(layout.names[i])
        and (((values := numbers[str(i)].drop_nulls()) < 0).any() or (values < 0.2).all())
    ]
    own = [i for i in found if _OWN_RETURN.fullmatch(words(layout.names[i]))]
    is_standard = all(_STANDARD_RETURN.fullmatch(words(layout.names[i])) for i in found)
    return own if own and is_standard else found


def _unnamed_series(layout: Layout, numbers: pl.DataFrame, positions: list[int]) -> list[int]:
    """The levels, and any returns that are not merely theirs."""
    names = layout.names
    plain = [i for i in positions if _varies(numbers[str(i)])] or positions
    if market := [i for i in plain if words(names[i]) == "mkt rf"]:
        return market
    returns = return_columns(layout, numbers, plain)
    levels = [
        i
        for i in plain
        if not is_other(names[i]) and not return_columns(layout, numbers, [i]) and layout.role(i) != "volume"
    ]
    levels = [i for i in levels if not _is_code(numbers[str(i)])] or ([] if returns else levels)
    if not levels:
        return returns or [i for i in plain if not names_factor(names[i]) and not _is_code(numbers[str(i)])]
    apart = [
        i
        for i in returns
        if not is_other(names[i])
        and numbers[str(i)].count()
        and (len(levels) > 20 or not any(_are_its_returns(numbers[str(j)], numbers[str(i)]) for j in levels))
    ]
    return sorted(levels + apart)


def _are_its_returns(levels: pl.Series, returns: pl.Series) -> bool:
    together = pl.select(pl.corr(levels.pct_change(), returns, method="spearman")).item()
    return 0.9 < (together or 0) < 1.1 or restates(levels, returns)


def _is_one_of_many(layout: Layout, numbers: pl.DataFrame, named: dict[str, Roles]) -> bool:
    """Whether `Price` is only a word in one series' name, as in `Gold Price` beside `SPX`."""
    if len(named) != 1 or list(roles := next(iter(named.values()))) != ["close"]:
        return False
    close = roles["close"]
    above = layout.groups[close]
    is_qualified = "" not in named or (above and not role_of(above) and words(layout.names[close]) == "price")
    others = [
        i
        for i in map(int, numbers.columns)
        if i != close and not layout.role(i) and not split_name(layout.names[i])
    ]
    rivals = set(_unnamed_series(layout, numbers, [close, *others])) - {close} if is_qualified else set()
    return any("" not in named or layout.groups[i] not in ("", above) for i in rivals)


def _is_code(values: pl.Series) -> bool:
    """Whole numbers that hardly ever change, such as an id or a count of shares."""
    known = values.drop_nulls()
    return len(known) > 4 and (known == known.round()).all() and (known.diff() != 0).sum() <= len(known) / 5


def _each_alone(layout: Layout, chosen: list[int]) -> dict[str, Roles]:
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
            raise UserError(
                f"Columns {places} are both closes. Choose a series with --select NAME or --columns close=POSITION."
            )
        if _MAIN_ROLES & (roles := {role: position for role, _, position in columns}).keys():
            series[symbol] = roles
    return {"": series[""]} if "" in series else series


def _varies(values: pl.Series) -> bool:
    """False for a dummy or a row number."""
    known = values.drop_nulls()
    is_counter = len(known) > 2 and (known.diff().abs() == 1).all() and known.min() in (0, 1)
    return not is_counter and not (len(known) and known.is_in([0.0, 1.0]).all())
