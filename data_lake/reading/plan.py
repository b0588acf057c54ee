"""Settles how a grid is to be read: which columns, and how their dates and numbers are spelled."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import polars as pl

from data_lake.errors import UserError
from data_lake.reading.columns import VALUE_ROLES, Roles, SeveralSeriesError, find_series, match, side_by_side
from data_lake.reading.grid import Decision, Grid
from data_lake.reading.layout import find_layout
from data_lake.reading.numbers import parse_numbers, settle_decimal
from data_lake.reading.options import ReadOptions
from data_lake.reading.times.stamps import StampReader
from data_lake.reading.vocabulary import words

_COMPANIONS = ("open", "high", "low", "close", "volume")
_SAMPLE_ROWS = 2000


class ReadingPlan:
    """Columns are positions. `hint` chooses among several series if `select` does not.

    `select` stays set only while it has yet to be matched, which is then against the `symbol` column.
    """

    def __init__(self, grid: Grid, options: ReadOptions, hint: str | None) -> None:
        self._grid, self.select, self._hint = grid, options.select, hint
        self.layout = layout = find_layout(grid.head, options)
        batches = grid.batches(layout.first_row, layout.width)
        self.first, self._has_more = next(batches), next(batches, None) is not None
        given: Roles = {role: layout.find(name) for role, name in (options.columns or {}).items()}
        blocks = {} if "date" in given else side_by_side(layout)
        allowed = blocks[self.choose(list(blocks))] if blocks else range(layout.width)

        self.dates = [given["date"]] if "date" in given else self._find_dates(allowed, options)
        self.time = given.get("time", layout.time_column(self.dates[-1])) if self.dates else None
        self.symbol = given.get("symbol", layout.symbol_column({*self.dates, self.time}))
        self.names_symbols = self.symbol is not None and (
            "symbol" in given or layout.role(self.symbol) == "symbol"
        )
        self._stamps = StampReader(map(self.date_cells, self.batches()), options) if self.dates else None

        values = {role: position for role, position in given.items() if role in VALUE_ROLES}
        taken = {*self.dates, self.time, self.symbol}
        candidates = sorted(
            {*values.values(), *(i for i in layout.numbers if i in allowed and i not in taken)}
        )
        if not candidates:
            raise UserError(
                "It has no column of numbers beside the dates. Check --delimiter and --header-row."
            )
        self.decimal = options.decimal or settle_decimal(self._number_cells(candidates), grid.delimiter)
        self.roles = self._complete(self._find_roles(candidates, values), candidates)
        self.main = "rv" if "rv" in self.roles else "close"
        self.name = layout.names[self.roles[self.main]]

    def batches(self) -> Iterator[pl.DataFrame]:
        yield self.first
        if self._has_more:
            yield from islice(self._grid.batches(self.layout.first_row, self.layout.width), 1, None)

    def choose(self, names: list[str]) -> str:
        chosen = match(names, self.select or self._hint)
        if chosen is None and (len(names) > 1 or self.select):
            raise SeveralSeriesError(names, self.select)
        self.select = None
        return names[0] if chosen is None else chosen

    def date_cells(self, cells: pl.DataFrame) -> pl.Series:
        if len(self.dates) == 1:
            return cells[str(self.dates[0])]
        parts = (pl.col(str(i)).cast(pl.String).str.strip_chars().str.strip_suffix(".0") for i in self.dates)
        return cells.select(pl.concat_str(parts, separator="-")).to_series()

    def stamps(self, cells: pl.DataFrame) -> pl.DataFrame:
        """`local` and `offset`, or no columns if the table has no dates."""
        if self._stamps is None:
            return pl.DataFrame()
        return self._stamps.read(self.date_cells(cells), None if self.time is None else cells[str(self.time)])

    def has_percent_signs(self) -> bool:
        cells = self.first[str(self.roles[self.main])].head(_SAMPLE_ROWS).cast(pl.String)
        return cells.str.contains("%").sum() > len(cells) / 2

    def decisions(self) -> list[Decision]:
        layout = self.layout
        symbol = self.symbol if self.names_symbols else None
        places = [
            *(("date", i) for i in self.dates),
            ("time", self.time),
            ("symbol", symbol),
            *self.roles.items(),
        ]
        columns = ", ".join(f"{role}={layout.label(i)}" for role, i in places if i is not None)
        header = "none" if layout.header_row is None else f"line {layout.header_row + 1}"
        dates = self._stamps.description if self._stamps else "none"
        return [
            *self._grid.decisions,
            Decision("header", header, "--header-row"),
            Decision("columns", columns, "--columns, --select"),
            Decision("dates", dates, "--date-order, --date-format"),
            Decision("decimal mark", "point" if self.decimal == "." else "comma", "--decimal"),
        ]

    def _find_dates(self, allowed: range, options: ReadOptions) -> list[int]:
        if options.date_format:
            return [next((i for i in allowed if self.layout.role(i) in ("date", "time")), allowed[0])]
        if parts := self.layout.date_parts():
            return parts
        column = self.layout.date_column(allowed)
        return [] if column is None else [column]

    def _number_cells(self, positions: list[int]) -> Iterator[pl.Series]:
        """Each batch's cells, after a thin sample of them that usually settles the matter."""
        texts = [str(position) for position in positions if self.first[str(position)].dtype == pl.String]
        for batch in self.batches() if texts else ():
            cells = pl.concat([batch[name] for name in texts])
            yield from (cells.gather_every(len(cells) // 20_000 + 1), cells)

    def _find_roles(self, candidates: list[int], given: Roles) -> Roles:
        layout, sample = self.layout, self.first.tail(_SAMPLE_ROWS)
        if self._stamps:
            sample = sample[self.stamps(sample)["local"].arg_sort()]
        numbers = pl.DataFrame({str(i): parse_numbers(sample[str(i)], self.decimal) for i in candidates})
        if given.keys() & {"close", "rv"}:
            return self._companions(numbers, given) | given
        series = find_series(layout, numbers)
        column = match((layout.names[i] for i in candidates), self.select)
        if column and match(series, self.select) is None:
            self.select = None
            return {"close": layout.names.index(column)} | given
        if len(series) == 1 and (self.symbol is not None or match(layout.groups, self.select)):
            return next(iter(series.values())) | given
        return series[self.choose(list(series))] | given

    def _companions(self, numbers: pl.DataFrame, given: Roles) -> Roles:
        """The columns that go with a close or a variance that the user has named."""
        layout, positions = self.layout, [int(name) for name in numbers.columns]
        found = {layout.role(i) or "": i for i in positions if layout.names.count(layout.names[i]) == 1}
        with suppress(UserError):
            series = find_series(layout, numbers).values()
            found = next((roles for roles in series if roles.get("close", -1) == given.get("close")), found)
        return {role: position for role, position in found.items() if role in _COMPANIONS}

    def _complete(self, roles: Roles, candidates: list[int]) -> Roles:
        if "close" not in roles and "adj_close" in roles:
            roles["close"] = roles.pop("adj_close")
        roles = {role: roles[role] for role in VALUE_ROLES if role in roles}
        names = {words(self.layout.names[i]): i for i in candidates}
        is_french_market = "rf" in names and roles.get("close", -1) == names.get("mkt rf")
        return roles | {"risk_free": names["rf"]} if is_french_market else roles
