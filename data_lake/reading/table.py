"""Turns a grid's cells into the typed rows of one series."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

import polars as pl

from data_lake.errors import UserError
from data_lake.reading.columns import VALUE_ROLES, SeveralSeriesError, find_series, match, side_by_side
from data_lake.reading.grid import Decision, Grid
from data_lake.reading.layout import find_layout
from data_lake.reading.numbers import is_null, parse_numbers, settle_decimal
from data_lake.reading.options import ReadOptions
from data_lake.reading.stamps import StampReader
from data_lake.reading.unpacking import MAX_ROWS, too_large
from data_lake.reading.vocabulary import words

_COMPANIONS = ("open", "high", "low", "close", "volume")
_SAMPLE_ROWS = 2000
_MAX_UNREADABLE = 200_000


class TableReader:
    """Settles every question on creation. `symbol` chooses among several series if `select` does not."""

    def __init__(self, grid: Grid, options: ReadOptions, symbol: str | None) -> None:
        self._grid, self._select, self._hint = grid, options.select, symbol
        self.layout = layout = find_layout(grid.head, options)
        batches = grid.batches(layout.first_row, layout.width)
        self._first, self._has_more = next(batches), next(batches, None) is not None
        given: dict[str, int] = {role: layout.find(name) for role, name in (options.columns or {}).items()}
        blocks = {} if "date" in given else side_by_side(layout)
        allowed = blocks[self._choose(list(blocks))] if blocks else range(layout.width)

        self._date = given.get("date", layout.date_column(allowed))
        self._time = None if self._date is None else given.get("time", layout.time_column(self._date))
        self._symbol = given.get("symbol", layout.symbol_column({self._date, self._time}))
        self._names_symbols = "symbol" in given or (
            self._symbol is not None and layout.role(self._symbol) == "symbol"
        )
        self._stamps = None
        if self._date is not None:
            self._stamps = StampReader((batch[str(self._date)] for batch in self._batches()), options)

        values = {role: position for role, position in given.items() if role in VALUE_ROLES}
        candidates = ({*layout.numbers} & {*allowed} | {*values.values()}) - {
            self._date,
            self._time,
            self._symbol,
        }
        if not candidates:
            raise UserError(
                "It has no column of numbers beside the dates. Check --delimiter and --header-row."
            )
        self._decimal = options.decimal or settle_decimal(
            self._number_cells(sorted(candidates)), grid.delimiter
        )
        self.roles = self._find_roles(sorted(candidates), values)
        self._main = "rv" if "rv" in self.roles else "close"
        self.name = layout.names[self.roles[self._main]]
        main_cells = self._first[str(self.roles[self._main])].head(_SAMPLE_ROWS).cast(pl.String)
        self.has_percent_signs = main_cells.str.contains("%").sum() > len(main_cells) / 2
        self.skipped = Counter[str]()

    @property
    def date_name(self) -> str:
        return "" if self._date is None else self.layout.names[self._date]

    def decisions(self) -> list[Decision]:
        layout = self.layout
        places = {
            "date": self._date,
            "time": self._time,
            "symbol": self._symbol if self._names_symbols else None,
        }
        columns = ", ".join(
            f"{role}={layout.label(i)}" for role, i in (places | self.roles).items() if i is not None
        )
        return [
            *self._grid.decisions,
            Decision(
                "header",
                "none" if layout.header_row is None else f"line {layout.header_row + 1}",
                "--header-row",
            ),
            Decision("columns", columns, "--columns"),
            Decision(
                "dates", self._stamps.description if self._stamps else "none", "--date-order, --date-format"
            ),
            Decision("decimal mark", "point" if self._decimal == "." else "comma", "--decimal"),
        ]

    def read(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The rows that have a value, in the file's order, and the `line` and `content` of unreadable ones."""
        good, bad, symbols, height, unreadable = [], [], dict[str, None](), 0, 0
        for batch in self._batches():
            cells = self._before_next_table(batch) if batch is self._first else batch
            rows, problems = self._parse(cells)
            if self._symbol is not None:
                symbols |= dict.fromkeys(rows["symbol"].drop_nulls().unique(maintain_order=True))
            good.append(rows)
            bad.append(problems)
            height, unreadable = height + rows.height, unreadable + problems.height
            if height > MAX_ROWS:
                raise too_large(f"more than {MAX_ROWS:,} rows")
            if unreadable > _MAX_UNREADABLE:
                raise unreadable_error(pl.concat(bad))
            if cells.height < batch.height:
                break
        rows, problems = self._of_one_symbol(pl.concat(good), pl.concat(bad), list(symbols))
        is_footer = (pl.col("line") > (rows["line"].max() or 0)) & ~pl.col("has_date")
        self.skipped["of text"] += problems.filter(is_footer).height
        return rows, problems.filter(~is_footer).select("line", "content")

    def _batches(self) -> Iterator[pl.DataFrame]:
        yield self._first
        if self._has_more:
            yield from islice(self._grid.batches(self.layout.first_row, self.layout.width), 1, None)

    def _choose(self, names: list[str]) -> str:
        chosen = match(names, self._select or self._hint)
        if chosen is None and (len(names) > 1 or self._select):
            raise SeveralSeriesError(names, self._select)
        self._select = None
        return names[0] if chosen is None else chosen

    def _number_cells(self, positions: list[int]) -> Iterator[pl.Series]:
        texts = [str(position) for position in positions if self._first[str(position)].dtype == pl.String]
        for batch in self._batches() if texts else ():
            cells = pl.concat([batch[name] for name in texts])
            yield from (cells.gather_every(len(cells) // 20_000 + 1), cells)

    def _find_roles(self, candidates: list[int], given: dict[str, int]) -> dict[str, int]:
        names, sample = self.layout.names, self._first.tail(_SAMPLE_ROWS)
        if self._stamps:
            sample = sample[self._read_stamps(sample)["local"].arg_sort()]
        numbers = pl.DataFrame({str(i): parse_numbers(sample[str(i)], self._decimal) for i in candidates})
        try:
            series = find_series(self.layout, numbers)
        except UserError:
            if not given.keys() & {"close", "rv"}:
                raise
            series = {}
        if given.keys() & {"close", "rv"}:  # the other columns belong with it only if it is the one found
            found = next(
                (r for r in series.values() if given.get("close", r.get("close")) == r.get("close")), {}
            )
            named = {self.layout.role(i): i for i in candidates if names.count(names[i]) == 1}
            roles = {role: i for role, i in (found or named).items() if role in _COMPANIONS} | given
        elif match(series, self._select) is None and (
            column := match((names[i] for i in candidates), self._select)
        ):
            roles, self._select = {"close": names.index(column)} | given, None
        elif len(series) == 1 and (self._symbol is not None or match(self.layout.groups, self._select)):
            roles = next(iter(series.values())) | given
        else:
            roles = series[self._choose(list(series))] | given
        if "close" not in roles and "adj_close" in roles:
            roles["close"] = roles.pop("adj_close")
        bill = [i for i in candidates if words(names[i]) == "rf"]
        is_market = "close" in roles and words(names[roles["close"]]) == "mkt rf"
        ordered = {role: roles[role] for role in VALUE_ROLES if role in roles}
        return ordered | ({"risk_free": bill[0]} if bill and is_market else {})

    def _read_stamps(self, cells: pl.DataFrame) -> pl.DataFrame:
        if self._stamps is None:
            return pl.DataFrame()
        return self._stamps.read(
            cells[str(self._date)], None if self._time is None else cells[str(self._time)]
        )

    def _before_next_table(self, cells: pl.DataFrame) -> pl.DataFrame:
        """Stop at a title and header that begin the dates again, such as the French library's annual table."""
        if self._stamps is None or not self.name:
            return cells
        main = cells[str(self.roles[self._main])].cast(pl.String).str.strip_chars()
        repeats = [row for row in (main == self.name).arg_true() if 0 < row < cells.height - 1]
        moments = self._read_stamps(cells)["local"] if repeats else pl.Series()
        for row in repeats:
            is_titled = moments[row - 1] is None and cells[row - 1, "0"] is not None
            if is_titled and (moments[row + 1] is None or moments[row + 1] == moments[0]):
                self.skipped["in later tables"] += cells.height - row
                return cells.head(row)
        return cells

    def _parse(self, cells: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        numbers = {role: parse_numbers(cells[str(i)], self._decimal) for role, i in self.roles.items()}
        rows = cells.select("line", *self._read_stamps(cells), **numbers)
        if self._symbol is not None:
            rows = rows.with_columns(
                symbol=cells[str(self._symbol)].cast(pl.String).str.strip_chars(" '").cast(pl.Categorical)
            )
        has_value = rows[self._main].is_not_null()
        is_dated = rows["local"].is_not_null() if self._stamps else has_value
        # A number beyond the last column means that a delimiter inside a value has shifted the others.
        is_shifted = (
            cells[str(self.layout.width)].cast(pl.String).str.contains(r"^\s*[-+]?\d").fill_null(False)
        )
        is_good = has_value & is_dated & ~is_shifted
        if is_good.all():
            return rows, self._problems(cells.clear(), rows.clear())
        is_empty = is_null(cells[str(self.roles[self._main])])
        is_bad = ~is_good & (has_value | (is_dated & (is_shifted | ~is_empty)))
        if self._stamps is None:
            is_bad |= ~has_value & ~is_empty
        self.skipped["without a value"] += int((is_dated & ~is_good & ~is_bad).sum())
        is_blank = cells.select(pl.all_horizontal(pl.exclude("line").is_null())).to_series()
        self.skipped["of text"] += int((~is_dated & ~is_bad & ~is_blank).sum())
        return rows.filter(is_good), self._problems(cells.filter(is_bad), rows.filter(is_bad))

    def _problems(self, cells: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
        content = pl.concat_str(pl.exclude("line").cast(pl.String), separator=" | ", ignore_nulls=True)
        date = pl.col(str(self._date or 0)).cast(pl.String)
        return cells.select(
            "line",
            *rows.select(pl.col("^symbol$")),
            content=content.str.head(300),
            has_date=date.str.contains(r"^\W*(\w{3,9}\W+)?\d+(\W|\d{4})").fill_null(False),
        )

    def _of_one_symbol(
        self, rows: pl.DataFrame, problems: pl.DataFrame, symbols: list[str]
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        if self._symbol is None:
            return rows, problems
        # A column of text, such as the weekday or a comment, tells series apart only if dates repeat.
        is_long = self._names_symbols or (
            self._stamps is not None and len(symbols) > 1 and rows["local"].n_unique() < 0.8 * rows.height
        )
        if symbols and (self._select or (is_long and len(symbols) > 1)):
            if rows["symbol"].has_nulls():  # a pivot table names each symbol once
                rows = rows.with_columns(pl.col("symbol").forward_fill())
            is_chosen = pl.col("symbol") == self._choose(symbols)
            rows, problems = rows.filter(is_chosen), problems.filter(is_chosen.fill_null(True))
        return rows.drop("symbol"), problems


def unreadable_error(problems: pl.DataFrame) -> UserError:
    line, content = problems.select("line", "content").row(0)
    return UserError(
        f"{problems.height:,} of its rows cannot be read, the first on line {line}: {content}. "
        "Check the file, or give --delimiter, --decimal, --date-format or --columns."
    )
