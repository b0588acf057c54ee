"""Settles how a grid is to be read: which columns, and how their dates and numbers are spelled."""

from collections.abc import Iterator
from itertools import islice

import polars as pl

from data_lake.errors import UserError
from data_lake.reading.columns import (
    VALUE_ROLES,
    Roles,
    SeveralSeriesError,
    find_series,
    match,
    side_by_side,
)
from data_lake.reading.companions import beside_given, completed, find_witnesses, returns_beside_variance
from data_lake.reading.grid import Decision, Grid
from data_lake.reading.headers import find_layout
from data_lake.reading.numbers import parse_numbers, settle_decimal
from data_lake.reading.options import ReadOptions
from data_lake.reading.times.stamps import StampReader

_SAMPLE_ROWS = 2000


def _whole(position: int | None) -> pl.Expr:
    return pl.col(str(position)).cast(pl.String).str.strip_chars().str.strip_suffix(".0")


class ReadingPlan:
    """Columns are positions. `hint` chooses among several series if `select` does not.

    `select` stays set only while it has yet to be matched, which is then against the `symbol` column.
    `titles` counts the lines above the first row, other than the one of names.
    `witnesses` are other columns of numbers, which may show a split that the closes do not allow for.
    """

    def __init__(self, grid: Grid, options: ReadOptions, hint: str | None) -> None:
        self._grid, self.select, self._hint, self._chosen = grid, options.select, hint, ""
        self.layout = layout = find_layout(grid.head, options)
        self.titles = sum(any(grid.head[i]) for i in range(layout.first_row) if i != layout.header_row)
        batches = grid.batches(layout.first_row, layout.width)
        if (first := next(batches, None)) is None:
            raise UserError("It has no rows below its header. Check --header-row.")
        self.first, self._has_more = first, next(batches, None) is not None
        given: Roles = {role: layout.find(name) for role, name in (options.columns or {}).items()}
        blocks = {} if "date" in given else side_by_side(layout)
        allowed = blocks[self.choose(list(blocks))] if blocks else range(layout.width)

        self.dates = [given["date"]] if "date" in given else self._find_dates(allowed, options)
        self.time = given.get("time", layout.time_column(self.dates[-1])) if self.dates else None
        self._minute = None if self.time is None else layout.minute_column(self.time)
        self.symbol = given.get("symbol", layout.symbol_column({*self.dates, self.time}))
        self.names_symbols = self.symbol is not None and (
            "symbol" in given or layout.role(self.symbol) == "symbol"
        )
        if len(self.dates) > 1:
            options = options.model_copy(update={"date_order": "ymd"})
        context = " ".join([layout.title, *layout.names])
        samples = map(self.date_cells, self.batches())
        self._stamps = StampReader(samples, options, context) if self.dates else None
        self.notes = self._stamps.notes if self._stamps else []
        if self._stamps and not self.names_symbols:
            self.symbol = self._panel_column(allowed)
        self.identity = None if "symbol" in given or not self.dates else layout.identity_column(self.symbol)

        values = {role: position for role, position in given.items() if role in VALUE_ROLES}
        taken = {*self.dates, self.time, self._minute, self.symbol, self.identity}
        candidates = sorted(
            {*values.values(), *(i for i in layout.numbers if i in allowed and i not in taken)}
        )
        if not candidates:
            raise UserError(
                "It has no column of numbers beside the dates. Check --delimiter and --header-row."
            )
        self.decimal = options.decimal or settle_decimal(self._number_cells(candidates), grid.delimiter)
        numbers = self._sample(candidates)
        self.roles = completed(layout, self._find_roles(numbers, values), candidates)
        self.main = "rv" if "rv" in self.roles else "close"
        if (returns := returns_beside_variance(layout, numbers, self.roles, options)) is not None:
            self.roles, self.main = {"close": returns, **self.roles}, "close"
        self.name = layout.names[self.roles[self.main]]
        self.witnesses = find_witnesses(
            layout, self.roles, candidates, self._has_more or self.time is not None
        )
        if options.adjust_by is not None:
            self.witnesses = [] if options.adjust_by == "none" else [layout.find(options.adjust_by)]

    def batches(self) -> Iterator[pl.DataFrame]:
        yield self.first
        if self._has_more:
            yield from islice(self._grid.batches(self.layout.first_row, self.layout.width), 1, None)

    @property
    def wanted(self) -> str | None:
        return self.select or self._hint

    @property
    def headings(self) -> str:
        """All that the file calls the series that is read."""
        main, layout = self.roles[self.main], self.layout
        is_alone = len(layout.numbers) <= len(self.roles) + 2
        return " ".join(
            [*(row[main] for row in layout.headings), self._chosen, layout.title if is_alone else ""]
        )

    def choose(self, names: list[str]) -> str:
        chosen = match(names, self.wanted)
        if chosen is None and (len(names) > 1 or self.select):
            raise SeveralSeriesError(names, self.select)
        self.select, self._chosen = None, names[0] if chosen is None else chosen
        return self._chosen

    def date_cells(self, cells: pl.DataFrame) -> pl.Series:
        if len(self.dates) == 1:
            return cells[str(self.dates[0])]
        return cells.select(pl.concat_str(map(_whole, self.dates), separator="-")).to_series()

    def stamps(self, cells: pl.DataFrame) -> pl.DataFrame:
        """`local` and `offset`, or no columns if the table has no dates."""
        if self._stamps is None:
            return pl.DataFrame()
        times = None if self.time is None else cells[str(self.time)]
        if self._minute is not None:
            parts = (_whole(position).str.zfill(2) for position in (self.time, self._minute))
            times = cells.select(pl.concat_str(parts, separator=":").fill_null("?")).to_series()
        return self._stamps.read(self.date_cells(cells), times)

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

    def _panel_column(self, allowed: range) -> int | None:
        """Where dates repeat, the column of texts or whole numbers that tells their rows apart."""
        cells = self.first.head(50_000)
        moments = self.stamps(cells)["local"]
        cells, moments = cells.filter(moments.is_not_null()), moments.drop_nulls()
        if moments.n_unique() >= 0.8 * len(moments):
            return self.symbol
        most = 2 * moments.value_counts()["count"].sort()[-1]
        free = (i for i in allowed[:30] if i not in (*self.dates, self.time) and not self.layout.role(i))
        for position in sorted(free, key=lambda i: i != self.symbol):
            ids = cells[str(position)].cast(pl.String).alias("id").forward_fill()
            is_id = (
                ids.n_unique() <= min(most, len(ids) / 2)
                and not ids.str.contains(r"^-?\d*[.,]\d*[1-9]").any()
            )
            if is_id and pl.DataFrame([ids, moments]).n_unique() > 0.98 * len(ids):
                return position
        return self.symbol

    def _sample(self, candidates: list[int]) -> pl.DataFrame:
        """Some rows of numbers, a symbol at a time and oldest first."""
        sample = self.first.tail(_SAMPLE_ROWS)
        if self._stamps:
            moments = self.stamps(sample)["local"]
            is_panel = self.symbol is not None and moments.n_unique() < 0.8 * len(moments)
            sample = sample.with_columns(moments).sort([str(self.symbol), "local"] if is_panel else "local")
        return pl.DataFrame({str(i): parse_numbers(sample[str(i)], self.decimal) for i in candidates})

    def _find_roles(self, numbers: pl.DataFrame, given: Roles) -> Roles:
        layout, candidates = self.layout, [int(name) for name in numbers.columns]
        if given.keys() & {"close", "rv"}:
            return beside_given(layout, numbers, given) | given
        column = match((layout.names[i] for i in candidates), self.select)
        series, refusal = {}, None
        try:
            series = find_series(layout, numbers)
        except UserError as error:
            refusal = error
        is_several = len(series) != 1
        headed = (
            [layout.names.index(column)] if column else layout.headed(self.select, candidates, is_several)
        )
        if refusal and len(headed) != 1:
            raise refusal
        if match(series, self.wanted) is None:
            under = headed or layout.headed(self.wanted, candidates, is_several)
            owners = [roles for roles in series.values() if set(under) & set(roles.values())]
            if len(owners) == 1 and not column:
                self.select = None
                return owners[0] | given
            if len(headed) == 1:
                self.select = None
                return {"close": headed[0]} | given
        if len(series) == 1 and (self.symbol is not None or match(layout.groups, self.select)):
            return next(iter(series.values())) | given
        return series[self.choose(list(series))] | given
