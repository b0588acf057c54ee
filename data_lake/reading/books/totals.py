"""Tells totals from the lines that they add up, and checks them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from math import fsum

from data_lake.reading.books.table import Line, Table

_TOTAL = re.compile(
    r"(?i)(?!total ?(s\.?[ae]\b|energies|return))"
    r"((grand |sub[- ]?)?totals?\b.*|.* (sub)?totals?:?|sum:?|(zwischen|gesamt)?summe\b.*|gesamt:?|net assets:?)"
)
_SURELY_TOTAL = re.compile(r"(?i:(grand|sub|account|portfolio)[- ]?totals?\b.*|.*:)|Totals?|Summe|Gesamt")


def is_total_label(text: str) -> bool:
    return bool(_TOTAL.fullmatch(text))


def without_totals(table: Table, roles: list[str]) -> list[Line]:
    """A total that differs from its lines stays, as the difference and a problem. `roles` may be added up."""
    lines, starts, by_day = [], {0, *table.notes}, defaultdict(list)
    verdicts = {line.number: _is_total(line, table) for line in table.lines}
    for line in table.lines:
        if verdicts[line.number] is not True:
            by_day[line.day].append(line)
    for line, following in zip_longest(table.lines, table.lines[1:]):
        verdict, role = verdicts[line.number], next((role for role in roles if role in line.numbers), None)
        goes_on = following and verdicts[following.number] is False and following.number == line.number + 1
        is_amid = goes_on and following and (following.day, following.book) == (line.day, line.book)
        if verdict is False or (verdict is None and (not any(line.numbers.values()) or is_amid)):
            lines.append(line)
            continue
        if role:
            peers = [other for other in by_day[line.day] if other is not line]
            groups = list(_groups(line, peers, starts))
            may_span_dates = len(by_day) > 1 and (not line["date"] or is_total_label(line["date"]))
            if may_span_dates and not any(_agrees(line, group, role) for group in groups):
                everything = [other for day in by_day.values() for other in day if other is not line]
                groups += _groups(line, everything, starts)
            fewest = 2 if verdict is None and not line["description"] else 1
            if any(_agrees(line, group, role) for group in groups if len(group) >= fewest):
                by_day[line.day] = peers
            elif verdict is None:
                lines.append(line)
                continue
            elif gap := _difference(line, groups, role):
                lines.append(gap)
                by_day[line.day].append(gap)  # so that a grand total does not report it again
        starts.add(line.number)
    return lines


def _is_total(line: Line, table: Table) -> bool | None:
    """None if only its amount can tell, as for a ticker TOTAL or a line without a label."""
    identifier, labels = line["identifier"], list(filter(is_total_label, line.row))
    if any(text and not is_total_label(text) for text in (identifier, line["isin"])):
        return False
    if not labels:
        is_named = line["description"] or ("pnl" in line.numbers and (line["date"] or line["book"]))
        return False if is_named else None
    if identifier and line["description"] and not is_total_label(line["description"]):
        return False
    has_gap = any(role in table.names and not line[role] for role in ("date", "identifier"))
    if has_gap and "quantity" not in line.numbers:
        return True
    is_name = labels[0] in (identifier, line["description"])
    return None if is_name and not _SURELY_TOTAL.fullmatch(labels[0]) else True


def _groups(total: Line, lines: list[Line], starts: set[int]) -> Iterator[list[Line]]:
    """The sets of lines that a total may cover: all, its book's, those since a heading or total, those below."""
    book = re.sub(r"(?i)\s*\b(sub)?totals?\b[:\s]*", "", total.book or "")
    own = [line for line in lines if book and f"{line.book}/".startswith(f"{book}/")]
    above = [line for line in lines if line.number < total.number]
    end = min((start for start in starts if start > total.number), default=float("inf"))
    first = min((line.number for line in above), default=0)
    sections = [[line for line in above if line.number > start] for start in starts if start > first]
    below = [line for line in lines if total.number < line.number < end] if not above else []
    yield from filter(None, (own, *sections, above, below, [] if own else lines))


def _agrees(total: Line, group: list[Line], role: str) -> bool:
    """Net, gross, of one side or of one currency, within the rounding of the lines."""
    stated = total.numbers[role]
    values = [line.numbers.get(role, 0.0) for line in group]
    signed = [-abs(value) if line.is_short else value for line, value in zip(group, values, strict=True)]
    sums = [fsum(values), fsum(signed), fsum(map(abs, values))]
    if re.search(r"(?i)\b(long|short)", " ".join(total.row)):
        shorts = fsum(value for value in signed if value < 0)
        sums += [sums[1] - shorts, shorts, -shorts]
    if total.currency:
        sums.append(fsum(v for line, v in zip(group, signed, strict=True) if line.currency == total.currency))
    rounding = len(values) * _half_unit(values) + _half_unit([stated])
    return any(abs(stated - value) <= rounding for value in sums)


def _half_unit(values: list[float]) -> float:
    return next(
        (0.5001 / 10**places for places in (0, 1) if all(round(v, places) == v for v in values)), 0.005001
    )


def _difference(total: Line, groups: list[list[Line]], role: str) -> Line | None:
    """From the nearest of the sums. Lines in several currencies have no sum to compare."""
    if any(len({line.currency for line in (total, *group)} - {None}) > 1 for group in groups):
        return None
    stated = total.numbers[role]

    def gap(group: list[Line]) -> float:
        values = ((line.numbers.get(role, 0.0), line.is_short) for line in group)
        return stated - fsum(-abs(value) if is_short else value for value, is_short in values)

    group = min(groups, key=lambda group: abs(gap(group)), default=[])
    if not gap(group):
        return None
    books = {line.book for line in group}
    book = books.pop() if len(books) == 1 else None if is_total_label(total["book"]) else total.book
    return replace(
        total,
        cells={"book": book or "", "description": next(filter(is_total_label, total.row))},
        numbers={role: round(gap(group), 6)},
        currency=total.currency or next((line.currency for line in group), None),
        problem=f"the total is {stated:,.2f}, but its lines add up to {stated - gap(group):,.2f}",
    )
