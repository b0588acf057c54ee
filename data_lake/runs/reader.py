"""The views as they stood after a run. Reports are made from this alone."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from data_lake.errors import UserError
from data_lake.market import load_series
from data_lake.market.series import load_driver
from data_lake.runs.record import as_judged
from data_lake.storage.files import digest
from data_lake.storage.parts import download
from data_lake.storage.past import KnownAt, snapshot_known_at
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.store import Store
from data_lake.storage.views import literal, one_of
from data_lake.tables import all_tables
from data_lake.tables.books import BOOKS
from data_lake.tables.forecasts import FORECASTS
from data_lake.tables.market import VALIDATIONS
from data_lake.tables.record import OUTLOOK_BACKTESTS
from data_lake.tables.results import SERIES_KIND, SERIES_TABLES
from data_lake.tables.runs import ATTEMPTS, IS_EXPERIMENT, NEWEST_FIRST, RESULT_KEY, RUNS
from data_lake.tables.schema import Table
from volengine import Fit
from volengine.restoring import restore_fit, series_rows, spec_from_json, with_driver_lags

Row = dict[str, Any]
_TABLES = {table.name: table for table in all_tables()}
_WITH_RESULTS = f"""
    SELECT run_id FROM stored.runs r WHERE run_id IN (SELECT run_id FROM history.run_assets)
    ORDER BY {IS_EXPERIMENT}, {NEWEST_FIRST}"""
_LISTED = """
    SELECT * FROM stored.run_listings JOIN stored.listings USING (symbol, listing)
    SEMI JOIN (SELECT * FROM stored.attempts WHERE has_results) USING (run_id, symbol)"""
_ONE_PERIOD_RECORD = """
    SELECT symbol, date, annual_volatility, var_1pct, exposure, published, rests_on_revised_price,
        outcome_date, outcome_return, breached
    FROM main.outlook_record ORDER BY symbol, date"""
_LAST_TWO_OUTLOOKS = """
    SELECT symbol, date, horizon, annual_volatility FROM stored.outlook_rows
    QUALIFY dense_rank() OVER (PARTITION BY symbol ORDER BY date DESC) <= 2 ORDER BY ALL"""
_CHANGED_AT = """
    SELECT symbol, max(known_at) FROM versions.outlook_rows GROUP BY ALL
    UNION ALL SELECT symbol, max(known_at) FROM versions.portfolio_outcomes GROUP BY ALL
    UNION ALL SELECT symbol, max(known_at) FROM versions.exception_log GROUP BY ALL
    UNION ALL SELECT symbol, max(known_at) FROM versions.outlook_levels GROUP BY ALL
    UNION ALL SELECT symbol, max(known_at) FROM versions.variance_premium GROUP BY ALL
    UNION ALL SELECT symbol, max(known_at) FROM versions.scenario_losses GROUP BY ALL
    UNION ALL SELECT symbol, max(commented_at) FROM stored.comments GROUP BY ALL ORDER BY ALL"""


def load_run(home: str | Path | None = None, run_id: str | None = None, known_at: KnownAt = None) -> "Run":
    """The state after a run, by default the newest: its own assets, and the others as earlier runs left them."""
    store = Store(home)
    snapshot = snapshot_known_at(store, known_at)
    # Of a pruned run, the record and the market data can still be shown.
    runs = _WITH_RESULTS.replace("history.", "stored.") if known_at else _WITH_RESULTS
    run_ids = snapshot.sql(runs)["run_id"]
    if run_ids.is_empty() and known_at:
        raise UserError(f"No run had published anything by {known_at}. The view `runs` has their times.")
    if run_ids.is_empty():
        raise UserError(f"No run in {store.address} has fitted anything yet. Start with `volengine run`.")
    if run_id is not None and run_id not in run_ids:
        raise UserError(
            f"No results are stored for run {run_id!r}: it is unknown, fitted nothing or was pruned. "
            "`--known-at` shows the record and the prices of a pruned run. "
            f"The newest runs with results are {', '.join(run_ids.head(3).reverse())}."
        )
    return Run(snapshot, run_id or run_ids[0])


def _has_key(keys: list[str]) -> pl.Expr:
    return pl.col(RESULT_KEY.name).is_in(keys)


class Run:
    """`assets` and `portfolios` hold each one's newest attempt, and `results` the newest that succeeded."""

    def __init__(self, snapshot: Snapshot, run_id: str) -> None:
        self.snapshot, self.home, self.run_id = snapshot, snapshot.home, run_id
        self.record: Row = snapshot.view(RUNS, where=f"run_id = {literal(run_id)}").row(0, named=True)
        self.known_at = snapshot.scope.known_at.get(RUNS)
        self.state = self._by_then()
        attempts = self.state.read(ATTEMPTS).to_dicts()
        newest = {row["symbol"]: row for row in attempts if row["is_newest"]}
        self.assets = {symbol: row for symbol, row in newest.items() if not row["is_portfolio"]}
        self.portfolios = {symbol: row for symbol, row in newest.items() if row["is_portfolio"]}
        self.results = {row["symbol"]: row for row in attempts if row["has_results"]}
        self.symbols = [symbol for symbol in self.assets if symbol in self.results]
        self._with_returns = {row["symbol"]: row for row in attempts if row["has_returns"]}
        self._together: tuple[str, ...] = ()
        self._rows: dict[Hashable, dict[str, pl.DataFrame]] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A copy, also in another process, has the same state of the store and none of the symbols' rows."""
        return self.__dict__ | {"_together": (), "_rows": {}}

    def _by_then(self) -> Snapshot:
        """Without other experiments, runs that saw later data, and what was written after the rest had published."""
        as_of, read_at = self.record["as_of"], self.record["data_read_at"] or self.record["finished_at"]
        condition = f"as_of <= {literal(as_of)} AND coalesce(data_read_at, finished_at) <= {literal(read_at)}"
        condition += f" AND (is_experiment IS NOT true OR run_id = {literal(self.run_id)})"
        state = self.snapshot.where({RUNS: condition})
        finished_at = state.sql("SELECT max(finished_at) FROM main.runs WHERE flow <> 'ingest'").item()
        return state.at(finished_at, [table for table in all_tables() if table.versioned])

    @property
    def runs(self) -> pl.DataFrame:
        return self.snapshot.view(RUNS, order=["finished_at"])

    @cached_property
    def is_latest(self) -> bool:
        return not self.known_at and self.snapshot.sql(_WITH_RESULTS)["run_id"][0] == self.run_id

    @cached_property
    def previous_id(self) -> str | None:
        return next((each for each in self.state.sql(_WITH_RESULTS)["run_id"] if each != self.run_id), None)

    @cached_property
    def previous(self) -> "Run | None":
        return Run(self.snapshot, self.previous_id) if self.previous_id else None

    @cached_property
    def books(self) -> pl.DataFrame:
        return self.state.view(BOOKS, list(self.portfolios))

    def market(self, symbol: str) -> Snapshot:
        """The market tables as the asset's results saw them."""
        return self.snapshot.at(self.results[symbol]["read_at"])

    def series(self, symbol: str) -> pl.DataFrame:
        seen = self.results[symbol]
        return load_series(self.market(symbol), symbol, max(seen["as_of"], seen["last_date"]))

    def among(self, symbols: Iterable[str]) -> "Run":
        """A copy that reads these symbols together. Their rows are freed with it."""
        run = copy(self)
        run.read_together(symbols)
        return run

    def read_together(self, symbols: Iterable[str]) -> None:
        """Say whose rows are about to be asked for. Planning a query costs as much as ten assets' rows."""
        self._together = tuple(symbols)

    def _own_rows(
        self,
        question: Hashable,
        symbol: str,
        read: Callable[[list[str]], pl.DataFrame],
        kind: Callable[[str], object] = lambda _: None,
    ) -> pl.DataFrame:
        """The symbol's part of what `read` gives for all those of its `kind` that are read together."""
        known = self._rows.setdefault(question, {})
        if symbol not in known:
            together = self._together if symbol in self._together else [symbol]
            symbols = [each for each in together if each not in known and kind(each) == kind(symbol)]
            rows = read(symbols)
            found = rows.partition_by("symbol", as_dict=True)
            known |= {each: found.get((each,), rows.clear()) for each in symbols}
        return known[symbol]

    def table(self, name: str, symbol: str | None = None, window: str | None = None) -> pl.DataFrame:
        """The rows of the SQL view `name`. `window` is a `window_name` or a `window_kind`."""
        table = _TABLES[name]
        if symbol is None:
            return self._view(table, None, window)
        return self._own_rows((name, window), symbol, lambda symbols: self._view(table, symbols, window))

    def portfolio_table(self, name: str, symbol: str) -> pl.DataFrame:
        """Like `table`, for a view that only portfolios need."""
        return self._own_rows(
            name,
            symbol,
            lambda symbols: self.state.view(_TABLES[name], symbols),
            self.portfolios.__contains__,
        )

    def market_table(self, table: Table, symbol: str) -> pl.DataFrame:
        """The rows of a view of `market`."""
        order = ["ALL"] if table is VALIDATIONS else []  # which has no key, and comes in any order
        return self._own_rows(
            table,
            symbol,
            lambda symbols: self.market(symbol).view(table, symbols, order=order),
            lambda each: self.results.get(each, {}).get("read_at"),
        )

    def _view(self, table: Table, symbols: Sequence[str] | None, window: str | None) -> pl.DataFrame:
        if RESULT_KEY not in table.columns:
            return self.state.view(table, symbols)
        # The same rows as in the plain view, which would work out again whose results count.
        symbols = [symbol for symbol in symbols or self.symbols if symbol in self.results]
        run_ids = [self.results[symbol]["run_id"] for symbol in symbols]
        own = one_of("run_id || symbol", map(str.__add__, run_ids, symbols))
        where = f"{one_of('run_id', sorted(set(run_ids)))} AND {own}"
        if window:
            where += f" AND {literal(window)} IN (window_name, window_kind)"
        order = ["symbol", "window_kind", "window_name", *(f'"{column}"' for column in table.key[2:])]
        instead = self._missing_series(table, symbols, window) if table in SERIES_TABLES else None
        return self.state.view(table, symbols, where, order, instead, schema="history")

    def fixed_forecasts(self, symbol: str, window: str) -> pl.DataFrame:
        """A fixed window's rows of `stored.forecasts`. Its view would go through every moving window's too."""

        def read(symbols: list[str]) -> pl.DataFrame:
            keys = [key for each in symbols for key in self._keys(each, "fixed")]
            return self._stored.read(FORECASTS, where=pl.col("symbol").is_in(symbols) & _has_key(keys))

        return self._own_rows(FORECASTS, symbol, read).filter(_has_key(self._keys(symbol, window)))

    def series_table(
        self, table: Table, symbol: str, window: str, where: pl.Expr | None = None
    ) -> pl.DataFrame:
        """A window's stored rows of one of `SERIES_TABLES`, and the columns that its view's formulas add."""
        if (rows := self._missing_series(table, [symbol], window).get(table)) is None:
            rows = self._stored.read(table, symbol, self._keys(symbol, window), where)
        elif where is not None:
            rows = rows.filter(where)
        return rows.with_columns(
            pl.sql_expr(column.formula).alias(column.name) for column in table.shown_columns if column.formula
        )

    @property
    def _stored(self) -> Snapshot:
        """A result is the same at any time, so its rows can be read without SQL."""
        return Snapshot(self.home, self.snapshot.index)

    def _keys(self, symbol: str, window: str) -> list[str]:
        listed = self.listed(symbol)
        is_wanted = (listed["window_name"] == window) | (listed["window_kind"] == window)
        return listed["result_key"].filter(is_wanted).to_list()

    def outlook_record(self, symbol: str) -> pl.DataFrame:
        """The one-period rows of the view, and the columns of them that a report shows."""
        return self._judged(symbol, _ONE_PERIOD_RECORD, horizons=[1])

    def last_outlooks(self, symbol: str) -> pl.DataFrame:
        """The volatility at each horizon, on the record's last two dates."""
        return self._judged(symbol, _LAST_TWO_OUTLOOKS)

    def exceptions(self, symbol: str) -> pl.DataFrame:
        return self._judged(
            symbol, "SELECT * FROM main.exceptions ORDER BY symbol, frequency, date", horizons=[1]
        )

    def _judged(self, symbol: str, query: str, horizons: Sequence[int] = ()) -> pl.DataFrame:
        """An outlook needs no fits, so the returns that judge it may be newer than the results."""

        def seen(each: str) -> tuple[Any, Any, Any]:
            attempt = self._with_returns.get(each, {})
            return attempt.get("frequency"), attempt.get("last_date"), attempt.get("read_at")

        return self._own_rows(
            query,
            symbol,
            lambda symbols: as_judged(self.state, *seen(symbol), horizons).sql(query, symbols),
            seen,
        )

    def fits(self, symbol: str, window: str, models: list[str] | None = None) -> dict[str, Fit]:
        """A window's fits that did not fail, filtered again from their stored parameters."""
        parameters, fits = (self.table(name, symbol, window) for name in ("parameters", "fits"))
        driver = load_driver(self.market(symbol), symbol)
        series = with_driver_lags(self.series(symbol), driver, map(spec_from_json, fits["spec"]))
        return {
            fit["model"]: restore_fit(
                series.filter(pl.col("date").is_between(fit["window_start"], fit["window_end"])),
                spec_from_json(fit["spec"]),
                dict(parameters.filter(model=fit["model"]).select("parameter", "estimate").iter_rows()),
            )
            for fit in fits.iter_rows(named=True)
            if fit["status"] != "failed" and (models is None or fit["model"] in models)
        }

    def listed(self, symbol: str) -> pl.DataFrame:
        """The keys of the asset's results, with their listings and windows."""
        return self._own_rows(_LISTED, symbol, lambda symbols: self.state.sql(_LISTED, symbols))

    def results_fingerprint(self, symbol: str) -> str:
        """Equal between two runs if the symbol's fits, tests and scores are."""
        return digest(self.results[symbol]["frequency"], *self.listed(symbol)["listing"].unique().sort())

    def fingerprint(self, symbol: str) -> str:
        """Equal between two runs if the symbol's series, results and record are."""
        changed_at = self._own_rows(_CHANGED_AT, symbol, lambda symbols: self.state.sql(_CHANGED_AT, symbols))
        tested = self.table(OUTLOOK_BACKTESTS.name, symbol).drop("run_id")
        attempts = self.results[symbol], self._with_returns[symbol]
        seen = [
            row[name]
            for row in attempts
            for name in ("data_fingerprint", "last_date", "outlook_message", "leader_message")
        ]
        return digest(repr([seen, changed_at.rows(), tested.rows()]), self.results_fingerprint(symbol))

    def _missing_series(
        self, table: Table, symbols: list[str], window: str | None
    ) -> dict[Table, pl.DataFrame]:
        """Only the newest are stored, and a run alongside may replace even those. They are then computed again."""
        wanted = {
            (symbol, key): name
            for symbol in symbols
            for key, name, kind in self.listed(symbol)["result_key", "window_name", "window_kind"].rows()
            if key.startswith(SERIES_KIND) and window in (None, name, kind)
        }
        download(part for s, key in wanted for part in self.snapshot.parts(table, s, [key]))
        if all(any(part.path.exists() for part in self.snapshot.parts(table, s, [key])) for s, key in wanted):
            return {}
        frames = [table.empty()]
        for (symbol, key), name in wanted.items():
            computed = series_rows(self.fits(symbol, name), self.results[symbol]["frequency"])
            rows = computed.get(table.name, table.empty())
            rows = rows.select(column for column in table.schema if column in rows.columns)
            frames.append(table.conform(rows.with_columns(symbol=pl.lit(symbol), result_key=pl.lit(key))))
        return {table: pl.concat(frames)}
