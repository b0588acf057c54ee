"""The views as they stood after a run. Reports are made from this alone."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

import polars as pl

from data_lake.errors import UserError
from data_lake.market import load_series
from data_lake.runs.record import as_judged, judged_record
from data_lake.storage.files import digest
from data_lake.storage.parts import download
from data_lake.storage.past import KnownAt, snapshot_known_at
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.store import Store
from data_lake.storage.views import literal, one_of
from data_lake.tables import all_tables
from data_lake.tables.audit import EXCEPTIONS
from data_lake.tables.books import BOOKS
from data_lake.tables.record import OUTLOOK_BACKTESTS
from data_lake.tables.results import SERIES_KIND, SERIES_TABLES
from data_lake.tables.runs import ATTEMPTS, IS_EXPERIMENT, NEWEST_FIRST, RESULT_KEY, RUNS
from data_lake.tables.schema import Table
from volengine import Fit
from volengine.restoring import restore_fit, series_rows, spec_from_json

Row = dict[str, Any]
_TABLES = {table.name: table for table in all_tables()}
_ASSETS_CACHED = 8  # a report asks for a dozen tables of one asset in a row
_WITH_RESULTS = f"""
    SELECT run_id FROM stored.runs r WHERE run_id IN (SELECT run_id FROM history.run_assets)
    ORDER BY {IS_EXPERIMENT}, {NEWEST_FIRST}"""
_LISTED = """
    SELECT * FROM stored.run_listings JOIN stored.listings USING (symbol, listing)
    SEMI JOIN (SELECT * FROM stored.attempts WHERE has_results) USING (run_id, symbol)"""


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


def read_in_groups(symbols: Sequence[str], *runs: "Run | None") -> Iterator[str]:
    """Go through the symbols, and have the runs read a few of them at a time."""
    for start in range(0, len(symbols), _ASSETS_CACHED):
        for run in filter(None, runs):
            run.read_together(symbols[start : start + _ASSETS_CACHED])
        yield from symbols[start : start + _ASSETS_CACHED]


class Run:
    """`assets` and `portfolios` hold each one's newest attempt, and `results` the newest that succeeded."""

    def __init__(self, snapshot: Snapshot, run_id: str) -> None:
        self.snapshot, self.home, self.run_id = snapshot, snapshot.home, run_id
        self.runs = snapshot.view(RUNS, order=["finished_at"])
        self.record: Row = self.runs.row(by_predicate=pl.col("run_id") == run_id, named=True)
        self.known_at = snapshot.scope.known_at.get(RUNS)
        self.state = self._by_then()
        attempts = self.state.read(ATTEMPTS).to_dicts()
        newest = {row["symbol"]: row for row in attempts if row["is_newest"]}
        self.assets = {symbol: row for symbol, row in newest.items() if not row["is_portfolio"]}
        self.portfolios = {symbol: row for symbol, row in newest.items() if row["is_portfolio"]}
        self.results = {row["symbol"]: row for row in attempts if row["has_results"]}
        self.symbols = [symbol for symbol in self.assets if symbol in self.results]
        self._with_returns = {row["symbol"]: row for row in attempts if row["has_returns"]}
        self.market = lru_cache(_ASSETS_CACHED)(self._market)
        self.series = lru_cache(_ASSETS_CACHED)(self._series)
        self.fingerprint = cache(self._fingerprint)
        self._together: tuple[str, ...] = ()
        self._read_together: dict[object, pl.DataFrame] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the same state of the store, and none of what was read from it."""
        return Run, (self.snapshot, self.run_id)

    def _by_then(self) -> Snapshot:
        """Without other experiments, runs that saw later data, and what was written after the rest had published."""
        as_of, read_at = self.record["as_of"], self.record["data_read_at"] or self.record["finished_at"]
        condition = f"as_of <= {literal(as_of)} AND coalesce(data_read_at, finished_at) <= {literal(read_at)}"
        condition += f" AND (is_experiment IS NOT true OR run_id = {literal(self.run_id)})"
        state = self.snapshot.where({RUNS: condition})
        finished_at = max(state.view(RUNS, where="flow <> 'ingest'")["finished_at"])
        return state.at(finished_at, [table for table in all_tables() if table.versioned])

    @cached_property
    def is_latest(self) -> bool:
        return not self.known_at and self.snapshot.sql(_WITH_RESULTS)["run_id"][0] == self.run_id

    @cached_property
    def previous(self) -> "Run | None":
        earlier = [run_id for run_id in self.state.sql(_WITH_RESULTS)["run_id"] if run_id != self.run_id]
        return Run(self.snapshot, earlier[0]) if earlier else None

    @cached_property
    def books(self) -> pl.DataFrame:
        return self.state.view(BOOKS, list(self.portfolios))

    def _market(self, symbol: str) -> Snapshot:
        """The market tables as the asset's results saw them."""
        return self.snapshot.at(self.results[symbol]["read_at"])

    def _series(self, symbol: str) -> pl.DataFrame:
        seen = self.results[symbol]
        return load_series(self.market(symbol), symbol, max(seen["as_of"], seen["last_date"]))

    def read_together(self, symbols: Iterable[str]) -> None:
        """Say which few symbols' rows are about to be asked for, so that one query fetches them all."""
        self._together = tuple(symbols)
        self._read_together.clear()

    def table(
        self, name: str, symbol: str | None = None, window: str | None = None, where: str = "true"
    ) -> pl.DataFrame:
        """The rows of the SQL view `name`. `window` is a `window_name` or a `window_kind`, and `where` is SQL."""
        table = _TABLES[name]
        if symbol not in self._together or where != "true" or table in SERIES_TABLES:
            return self._view(table, [symbol] if symbol else None, window, where)
        if (name, window) not in self._read_together:
            self._read_together[name, window] = self._view(table, self._together, window, where)
        return self._read_together[name, window].filter(symbol=symbol)

    def _view(
        self, table: Table, symbols: Sequence[str] | None, window: str | None, where: str
    ) -> pl.DataFrame:
        if RESULT_KEY not in table.columns:
            return self.state.view(table, symbols, where)
        # The same rows as in the plain view, which would work out again whose results count.
        symbols = [symbol for symbol in symbols or self.symbols if symbol in self.results]
        run_ids = [self.results[symbol]["run_id"] for symbol in symbols]
        own = one_of("run_id || symbol", map(str.__add__, run_ids, symbols))
        where = f"({where}) AND {one_of('run_id', sorted(set(run_ids)))} AND {own}"
        if window:
            where += f" AND {literal(window)} IN (window_name, window_kind)"
        order = ["symbol", "window_kind", "window_name", *(f'"{column}"' for column in table.key[2:])]
        instead = self._missing_series(table, symbols, window) if table in SERIES_TABLES else None
        return self.state.view(table, symbols, where, order, instead, schema="history")

    def outlook_record(self, symbol: str) -> pl.DataFrame:
        return judged_record(self._judging(symbol), symbol)

    def exceptions(self, symbol: str) -> pl.DataFrame:
        return self._judging(symbol).view(EXCEPTIONS, [symbol])

    def _judging(self, symbol: str) -> Snapshot:
        """An outlook needs no fits, so the returns that judge it may be newer than the results."""
        seen = self._with_returns[symbol]
        return as_judged(self.state, seen["frequency"], seen["last_date"], seen["read_at"])

    def fits(self, symbol: str, window: str, models: list[str] | None = None) -> dict[str, Fit]:
        """A window's fits that did not fail, filtered again from their stored parameters."""
        series, parameters = self.series(symbol), self.table("parameters", symbol, window)
        return {
            fit["model"]: restore_fit(
                series.filter(pl.col("date").is_between(fit["window_start"], fit["window_end"])),
                spec_from_json(fit["spec"]),
                dict(parameters.filter(model=fit["model"]).select("parameter", "estimate").iter_rows()),
            )
            for fit in self.table("fits", symbol, window).iter_rows(named=True)
            if fit["status"] != "failed" and (models is None or fit["model"] in models)
        }

    def listed(self, symbol: str) -> pl.DataFrame:
        """The keys of the asset's results, with their listings and windows."""
        symbols = self._together if symbol in self._together else (symbol,)
        if symbols not in self._read_together:
            self._read_together[symbols] = self.state.sql(_LISTED, symbols)
        return self._read_together[symbols].filter(symbol=symbol)

    def _fingerprint(self, symbol: str) -> str:
        """Equal between two runs if the symbol's series, results and record are."""
        changed_at = """
            SELECT max(known_at) FROM versions.outlook_rows
            UNION ALL SELECT max(known_at) FROM versions.portfolio_outcomes
            UNION ALL SELECT max(known_at) FROM versions.exception_log
            UNION ALL SELECT max(known_at) FROM versions.outlook_levels
            UNION ALL SELECT max(known_at) FROM versions.variance_premium
            UNION ALL SELECT max(known_at) FROM versions.scenario_losses
            UNION ALL SELECT max(commented_at) FROM stored.comments ORDER BY 1"""
        tested = self.table(OUTLOOK_BACKTESTS.name, symbol).drop("run_id")
        attempts = self.results[symbol], self._with_returns[symbol]
        seen = [
            row[name]
            for row in attempts
            for name in ("data_fingerprint", "last_date", "outlook_message", "leader_message")
        ]
        record = self.state.sql(changed_at, [symbol]).rows(), tested.rows()
        return digest(repr([seen, record]), *self.listed(symbol)["listing"].unique().sort())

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
