"""Turns a grid's cells into the typed rows of one series, as a plan says."""

from collections import Counter

import polars as pl

from data_lake.errors import UserError
from data_lake.reading.columns import SeveralSeriesError, match
from data_lake.reading.formats.unpacking import MAX_ROWS, too_large
from data_lake.reading.grid import each_column
from data_lake.reading.numbers import is_null, parse_numbers
from data_lake.reading.plan import ReadingPlan
from data_lake.reading.vocabulary import names_returns

_MAX_UNREADABLE = 200_000
_BEGINS_LIKE_A_DATE = r"^\W*(\w{3,9}\W+)?\d+(\W|\d{4})"
_DATE_AND_MORE = r"^\W*\d[\d/.-]{5,}.*\d[^\p{L}]*$"


class TableReader:
    """`skipped` counts rows by the reason, and `emptied` the unreadable cells of columns other than the main."""

    def __init__(self, plan: ReadingPlan) -> None:
        self._plan = plan
        self.skipped, self.emptied = Counter({"above the table": plan.titles}), Counter[str]()

    def read(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The rows that have a value, in the file's order, and the `line` and `content` of unreadable ones."""
        good, bad, height, unreadable = [], [], 0, 0
        for batch in self._plan.batches():
            cells = self._before_next_table(batch) if batch is self._plan.first else batch
            rows, problems = self._parse(cells)
            good.append(rows)
            bad.append(problems)
            height, unreadable = height + rows.height, unreadable + problems.height
            if height > MAX_ROWS:
                raise too_large(f"more than {MAX_ROWS:,} rows")
            if unreadable > _MAX_UNREADABLE:
                raise unreadable_error(pl.concat(bad))
            if cells.height < batch.height:
                break
        rows = pl.concat(good)
        good.clear()
        rows, problems = self._of_one_symbol(each_column(rows, pl.Series.rechunk), pl.concat(bad))
        is_footer = (pl.col("line") > (rows["line"].max() or 0)) & ~pl.col("has_date")
        self.skipped["of text"] += problems.filter(is_footer).height
        return rows, problems.filter(~is_footer).select("line", "content")

    def _before_next_table(self, cells: pl.DataFrame) -> pl.DataFrame:
        """Stop at a title and header that begin the dates again, such as the French library's annual table."""
        plan = self._plan
        if not (plan.dates and plan.name):
            return cells
        main = cells[str(plan.roles[plan.main])].cast(pl.String).str.strip_chars()
        repeats = [row for row in (main == plan.name).arg_true() if 0 < row < cells.height - 1]
        moments = plan.stamps(cells)["local"] if repeats else pl.Series()
        for row in repeats:
            is_titled = moments[row - 1] is None and cells[row - 1, "0"] is not None
            if is_titled and (moments[row + 1] is None or moments[row + 1] == moments[0]):
                self.skipped["in later tables"] += cells.height - row
                return cells.head(row)
        return cells

    def _parse(self, cells: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        plan = self._plan
        texts = {role: cells[str(position)] for role, position in plan.roles.items()}
        numbers = {role: parse_numbers(column, plan.decimal) for role, column in texts.items()}
        witnesses = {str(i): parse_numbers(cells[str(i)], plan.decimal) for i in plan.witnesses}
        rows = cells.select("line", *plan.stamps(cells), **numbers, **witnesses)
        for name, position in (("symbol", plan.symbol), ("identity", plan.identity)):
            if position is not None:
                ids = (
                    cells[str(position)]
                    .cast(pl.String)
                    .str.strip_chars(" '")
                    .str.replace(r"^(\d+)\.0$", "$1")
                )
                rows = rows.with_columns(ids.cast(pl.Categorical).alias(name))
        has_value = rows[plan.main].is_not_null()
        if {"close", "rv"} <= numbers.keys():
            has_value = rows["close"].is_not_null() | rows["rv"].is_not_null()
        is_dated = rows["local"].is_not_null() if plan.dates else has_value
        # A number beyond the last column means that a delimiter inside a value has shifted the others.
        beyond = cells[str(plan.layout.width)].cast(pl.String)
        is_shifted = beyond.str.contains(r"^\s*[-+]?\d").fill_null(False)
        is_good = has_value & is_dated & ~is_shifted
        for role in texts.keys() - ({plan.main} if "rv" not in texts or "close" not in texts else set()):
            if numbers[role].null_count() > texts[role].null_count():
                self.emptied[role] += int((is_good & numbers[role].is_null() & ~is_null(texts[role])).sum())
        if is_good.all():
            return rows, self._problems(cells.clear(), rows.clear())

        is_filled = is_shifted | ~is_null(texts[plan.main])
        if names_returns(plan.name):  # a letter gives the reason for a missing return
            is_filled &= is_shifted | ~texts[plan.main].cast(pl.String).str.contains(
                r"^\s*\.?[A-Z]\s*$"
            ).fill_null(False)
        is_bad = ~is_good & is_filled
        if plan.dates:
            # A row that has lost a delimiter has its value in the date's cell.
            is_joined = plan.date_cells(cells).cast(pl.String).str.contains(_DATE_AND_MORE).fill_null(False)
            is_bad = ~is_good & (has_value | (is_dated & is_filled) | (~is_dated & is_joined))
        is_blank = cells.select(pl.all_horizontal(pl.exclude("line").is_null())).to_series()
        self.skipped["without a value"] += int((is_dated & ~is_good & ~is_bad).sum())
        self.skipped["of text"] += int((~is_dated & ~is_bad & ~is_blank).sum())
        return rows.filter(is_good), self._problems(cells.filter(is_bad), rows.filter(is_bad))

    def _problems(self, cells: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
        content = pl.concat_str(pl.exclude("line").cast(pl.String), separator=" | ", ignore_nulls=True)
        dates = self._plan.date_cells(cells) if self._plan.dates else cells["0"]
        return cells.select(
            "line",
            *rows.select(pl.col("^(symbol|identity)$")),
            content=content.str.head(300),
            has_date=dates.cast(pl.String).str.contains(_BEGINS_LIKE_A_DATE).fill_null(False),
        )

    def _of_one_symbol(self, rows: pl.DataFrame, problems: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        plan = self._plan
        if plan.symbol is None:
            return rows.drop("identity", strict=False), problems
        if plan.identity is not None:
            rows, problems = self._by_identity(rows, problems)
        symbols = rows["symbol"].drop_nulls().unique(maintain_order=True).to_list()
        # A column of text, such as the weekday or a comment, tells series apart only if dates repeat.
        is_long = len(symbols) > 1 and (
            plan.names_symbols or (bool(plan.dates) and rows["local"].n_unique() < 0.8 * rows.height)
        )
        if symbols and (plan.select or is_long):
            is_chosen = pl.col("symbol") == plan.choose(symbols)
            height = rows.height + problems.height
            rows = rows.filter(is_chosen.forward_fill())  # a pivot table names each symbol once
            problems = problems.filter(is_chosen.fill_null(True))
            self.skipped["of other series"] += height - rows.height - problems.height
        return rows.drop("symbol"), problems

    def _by_identity(self, rows: pl.DataFrame, problems: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Follow a security through a change of ticker, and keep apart two that have had the same one."""
        plan = self._plan
        pairs = rows.select(pl.col("identity", "symbol").cast(pl.String)).unique(maintain_order=True)
        ids = pairs["identity"].drop_nulls().unique(maintain_order=True).to_list()
        ticker = match(pairs["symbol"].drop_nulls().unique(), plan.wanted)
        is_one_to_one = pairs.height == len(ids) == pairs["symbol"].drop_nulls().n_unique()
        # One company's id may cover several classes of shares, which only the tickers tell apart.
        is_shared = not is_one_to_one and rows.n_unique(["identity", "local"]) < 0.98 * rows.n_unique(
            ["symbol", "local"]
        )
        if not ids or is_shared or (is_one_to_one and not match(ids, plan.wanted)):
            return rows.drop("identity"), problems
        if ticker and not match(ids, plan.wanted):
            owners = pairs.filter(symbol=ticker)["identity"].drop_nulls().to_list()
            if len(owners) != 1:
                raise SeveralSeriesError(owners or ids, None)
            plan.select = owners[0]
        renamed = pl.col("identity").alias("symbol")
        return rows.with_columns(renamed).drop("identity"), problems.with_columns(renamed)


def unreadable_error(problems: pl.DataFrame) -> UserError:
    line, content = problems.select("line", "content").row(0)
    return UserError(
        f"{problems.height:,} of its rows cannot be read, the first on line {line}: {content!r}. "
        "Check the file, or give --delimiter, --decimal, --date-format or --columns."
    )
