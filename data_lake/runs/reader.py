"""The results and the market data as they stood after a run. Reports are made from this alone."""

import json
from collections.abc import Iterable
from datetime import date
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

import polars as pl

from data_lake.errors import UserError
from data_lake.market import load_series
from data_lake.runs.outlook import read_record, with_outcomes
from data_lake.runs.record import READ_AT
from data_lake.storage.files import digest
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.store import Store
from data_lake.tables import forecasts, results
from data_lake.tables.alerts import ALERTS
from data_lake.tables.outlook import OUTLOOK, OUTLOOK_BACKTESTS, OUTLOOK_RECORD, OUTLOOK_ROWS, TRAFFIC_LIGHT
from data_lake.tables.runs import LISTINGS, RUN_ASSETS, RUN_LISTINGS, RUNS
from data_lake.tables.schema import Table
from volengine import Fit
from volengine.forecasting.proxies import outcomes
from volengine.restoring import restore_fit, series_rows, spec_from_json

_ASSETS_CACHED = 8
_TABLES = {table.name: table for table in (*results.TABLES, *forecasts.TABLES) if table.public}


def run_assets_in_order(snapshot: Snapshot) -> pl.DataFrame:
    """Oldest first. A run never outranks one that saw later data, however late it finished."""
    times = snapshot.read(RUNS).select("run_id", "as_of", "finished_at", read_at=READ_AT)
    return snapshot.read(RUN_ASSETS).join(times, on="run_id").sort("as_of", "read_at", "symbol")


def newest_per_symbol(ordered: pl.DataFrame) -> pl.DataFrame:
    return ordered.unique("symbol", keep="last", maintain_order=True).sort("symbol")


def _by_symbol(ordered: pl.DataFrame) -> dict[str, dict[str, Any]]:
    return {row["symbol"]: row for row in newest_per_symbol(ordered).iter_rows(named=True)}


def load_run(home: str | Path | None = None, run_id: str | None = None) -> "Run":
    """The state after a run, by default the newest: its own assets, and the others as earlier runs left them."""
    store = Store(home).require()
    snapshot = store.snapshot()
    attempts = run_assets_in_order(snapshot)
    if attempts.is_empty():
        raise UserError(f"No run in {store.home} has fitted anything yet. Start with `volengine run`.")
    if run_id is not None and run_id not in attempts["run_id"]:
        recent = ", ".join(attempts["run_id"].unique(maintain_order=True).tail(3))
        raise UserError(
            f"No results are stored for run {run_id!r}: it is unknown, fitted nothing or was pruned. "
            f"The newest runs with results are {recent}."
        )
    return Run(store, snapshot, attempts, run_id or attempts["run_id"][-1])


def _is_among(column: str, values: Iterable[str]) -> pl.Expr:
    return pl.col(column).is_in(pl.Series(values, dtype=pl.String).implode())


def _restored(snapshot: Snapshot, attempts: pl.DataFrame, run_id: str) -> "Run":
    return Run(Store(snapshot.home), snapshot, attempts, run_id)


class Run:
    def __init__(self, store: Store, snapshot: Snapshot, attempts: pl.DataFrame, run_id: str) -> None:
        self._store, self._snapshot, self._every_attempt = store, snapshot, attempts
        self.home, self.run_id = store.home, run_id
        self.runs = snapshot.read(RUNS).sort("finished_at")
        self.record: dict[str, Any] = self.runs.row(by_predicate=pl.col("run_id") == run_id, named=True)
        self.is_latest: bool = attempts["run_id"][-1] == run_id
        read_at = self.record["data_read_at"] or self.record["finished_at"]
        self._attempts = attempts.filter(
            pl.col("as_of") <= self.record["as_of"], pl.col("read_at") <= read_at
        )
        self._results = _by_symbol(self._attempts.filter(status="ok"))
        self.symbols = list(self._results)
        # The outlook needs no fits, so it may be newer than the results. The record only ever grows.
        with_returns = self._attempts.filter(pl.col("nobs") > 0)
        self._newest_returns = _by_symbol(with_returns)
        self._last_to_finish = _by_symbol(with_returns.sort("finished_at"))
        # A report asks for a dozen tables of one asset in a row.
        self.series = lru_cache(_ASSETS_CACHED)(self._series)
        self.outlook_record = lru_cache(_ASSETS_CACHED)(self._outlook_record)
        self.outlook_backtests = lru_cache(_ASSETS_CACHED)(self._outlook_backtests)
        self.fingerprint = cache(self._fingerprint)
        self._units = lru_cache(_ASSETS_CACHED)(self._read_units)
        self._pinned = lru_cache(_ASSETS_CACHED)(store.pinned)
        self._together: tuple[str, ...] = ()
        self._read_together: dict[tuple[str, str | None], pl.DataFrame] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the same state of the store, and none of what was read from it."""
        return _restored, (self._snapshot, self._every_attempt, self.run_id)

    @cached_property
    def assets(self) -> pl.DataFrame:
        """Each asset's newest row of `run_assets`. `results_run_id` is older than `run_id` if that one failed."""
        source = {symbol: row["run_id"] for symbol, row in self._results.items()}
        results_run_id = pl.col("symbol").replace_strict(source, default=None, return_dtype=pl.String)
        return newest_per_symbol(self._attempts).with_columns(results_run_id=results_run_id)

    def asset(self, symbol: str) -> dict[str, Any]:
        """The row of `run_assets` that belongs to the asset's results."""
        return self._results[symbol]

    def previous(self) -> "Run | None":
        earlier = self._attempts.filter(pl.col("run_id") != self.run_id)["run_id"]
        return None if earlier.is_empty() else Run(self._store, self._snapshot, self._attempts, earlier[-1])

    def store_fingerprint(self) -> str:
        return digest(json.dumps(self._snapshot.index))

    def _fingerprint(self, symbol: str) -> str:
        """Equal between two runs if the asset's series and results are."""
        record = (part.digest for part in self._with_record(symbol).parts(OUTLOOK_ROWS, symbol))
        tested = self.outlook_backtests(symbol).drop("run_id").rows()
        why_none = filter(None, [self.asset(symbol)["outlook_message"]])
        results = (*self._listings_of(symbol), *record, *map(repr, tested), *why_none)
        data = dict.fromkeys(row[symbol]["data_fingerprint"] for row in (self._results, self._newest_returns))
        return digest(*data, *results)

    def market(self, symbol: str) -> Snapshot:
        """The market tables as the asset's results saw them."""
        return self._pinned(self.asset(symbol)["run_id"])

    def _series(self, symbol: str) -> pl.DataFrame:
        seen = self.asset(symbol)
        return load_series(self.market(symbol), symbol, max(seen["as_of"], seen["last_date"]))

    def outlook_series(self, symbol: str) -> pl.DataFrame:
        """The returns that the outlook is judged by: `series`, or later ones if their fits failed."""
        newest = self._newest_returns[symbol]
        if newest["status"] == "ok":
            return self.series(symbol)
        return load_series(self._pinned(newest["run_id"]), symbol, newest["last_date"])

    def _with_record(self, symbol: str) -> Snapshot:
        return self._pinned(self._last_to_finish[symbol]["run_id"])

    def outlook(self, symbol: str) -> pl.DataFrame:
        """The rows of the view `outlook`, by horizon. With none, `asset(symbol)["outlook_message"]` says why."""
        newest = self.outlook_record(symbol).filter(pl.col("date") == pl.col("date").max())
        light = self.outlook_backtests(symbol).filter(horizon=1)
        light = light.select("date", *(column.name for column in TRAFFIC_LIGHT))
        rows = newest.join(light, on="date", how="left", maintain_order="left")
        return rows.select(column.name for column in OUTLOOK.shown_columns)

    def _outlook_record(self, symbol: str) -> pl.DataFrame:
        """The rows of the view `outlook_record` up to the asset's last return, by horizon and then date."""
        stored = read_record(self._with_record(symbol), symbol)
        rows = with_outcomes(stored, self.outlook_series(symbol), self._newest_returns[symbol]["frequency"])
        return rows.select(column.name for column in OUTLOOK_RECORD.shown_columns)

    def _outlook_backtests(self, symbol: str) -> pl.DataFrame:
        """The rows of the view `outlook_backtests`, by horizon."""
        rows = self._backtests.filter(
            pl.col("symbol") == symbol,
            pl.col("date") <= self._newest_returns[symbol]["last_date"],
            pl.col("finished_at") <= self._last_to_finish[symbol]["finished_at"],
        )
        return rows.filter(pl.col("run_id") == pl.col("run_id").last()).drop("finished_at")

    def alerted_days(self, symbol: str, outlook_date: date) -> set[date]:
        """The days of the breaches and jumps that came with this outlook, or were unsent when the run began."""
        was_unsent = (pl.col("emitted_at") > self.record["started_at"]).fill_null(True)
        was_unsent &= pl.col("raised_at") <= self.record["finished_at"]
        rows = self._alerts.filter((pl.col("outlook_date") == outlook_date) | was_unsent, symbol=symbol)
        return set(rows["date"])

    @cached_property
    def _alerts(self) -> pl.DataFrame:
        return self._snapshot.read(ALERTS, where=pl.col("date").is_not_null())

    @cached_property
    def _backtests(self) -> pl.DataFrame:
        rows = self._snapshot.read(OUTLOOK_BACKTESTS).join(self.runs["run_id", "finished_at"], on="run_id")
        return rows.sort("date", "finished_at", "horizon")

    def table(
        self, name: str, symbol: str | None = None, window: str | None = None, where: pl.Expr | None = None
    ) -> pl.DataFrame:
        """The rows of the SQL view `name`.

        `window` is a `window_name` or a `window_kind`. `where` filters on the table's own stored columns.
        """
        table = _TABLES[name]
        if symbol in self._together and where is None and table not in results.SERIES_TABLES:
            if (name, window) not in self._read_together:
                self._read_together[name, window] = self._rows(table, self._together, window, pl.lit(True))
            return self._read_together[name, window].filter(symbol=symbol)
        symbols = tuple(each for each in self.symbols if symbol in (None, each))
        return self._rows(table, symbols, window, pl.lit(True) if where is None else where)

    def read_together(self, symbols: Iterable[str]) -> None:
        """Say which few assets' tables are about to be asked for. They share files, which are then read once."""
        self._together = tuple(symbol for symbol in symbols if symbol in self._results)
        self._read_together.clear()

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

    @cached_property
    def _run_listings(self) -> pl.DataFrame:
        """`symbol`, `listing` and `run_id` of each asset's results."""
        run_ids = {symbol: row["run_id"] for symbol, row in self._results.items()}
        own = pl.col("symbol").replace_strict(run_ids, default=None, return_dtype=pl.String)
        rows = self._snapshot.read(RUN_LISTINGS, where=pl.col("run_id").is_in(set(run_ids.values())))
        return rows.filter(pl.col("run_id") == own)

    def _listings_of(self, symbol: str) -> list[str]:
        return self._run_listings.filter(symbol=symbol)["listing"].to_list()

    def _read_units(self, symbols: tuple[str, ...]) -> pl.DataFrame:
        wanted = self._run_listings.filter(_is_among("symbol", symbols))
        rows = self._snapshot.read(
            LISTINGS, where=_is_among("symbol", symbols) & _is_among("listing", wanted["listing"])
        )
        rows = rows.join(wanted, on=["symbol", "listing"], maintain_order="left")
        return rows.sort("symbol", "window_kind", "window_name", maintain_order=True)

    def _rows(
        self, table: Table, symbols: tuple[str, ...], window: str | None, where: pl.Expr
    ) -> pl.DataFrame:
        is_together = set(symbols) <= set(self._together)
        chosen = _is_among("symbol", symbols)
        units = self._units(self._together if is_together else symbols).filter(chosen)
        if window is not None:
            units = units.filter((pl.col("window_name") == window) | (pl.col("window_kind") == window))
        if table in results.SERIES_TABLES:
            units = units.filter(pl.col("unit").str.starts_with(results.SERIES_KIND))
            series = units.unique(["symbol", "unit"], maintain_order=True)["symbol", "unit", "window_name"]
            stored = pl.concat(
                [table.empty(), *(self._series_rows(table, where, *row) for row in series.rows())]
            )
        else:
            stored = self._snapshot.read(table, where=chosen & _is_among("unit", units["unit"]) & where)
        rows = units.join(stored, on=["symbol", "unit"], maintain_order="left_right")
        if table is forecasts.FORECASTS:
            rows = rows.join(
                self._outcomes(rows), on=["symbol", "date", "horizon"], how="left", maintain_order="left"
            )
        formulas = {
            column.name: pl.sql_expr(column.formula) for column in table.shown_columns if column.formula
        }
        rows = rows.with_columns(**formulas)
        return rows.select(pl.col(column.name).cast(column.dtype) for column in table.shown_columns)

    def _outcomes(self, made: pl.DataFrame) -> pl.DataFrame:
        """What came of these forecasts."""
        known = [forecasts.OUTCOMES.empty()]
        for (symbol,), rows in made["symbol", "date", "horizon"].group_by("symbol"):
            if (due := rows.filter(pl.col("date") < self.asset(symbol)["last_date"])).height:
                known.append(outcomes(symbol, self.series(symbol), due["horizon"].unique()))
        return pl.concat(known)

    def _series_rows(self, table: Table, where: pl.Expr, symbol: str, unit: str, window: str) -> pl.DataFrame:
        """Only the newest are stored, and a run alongside this reader may replace even those."""
        if any(part.path.exists() for part in self._snapshot.parts(table, symbol, [unit])):
            return self._snapshot.read(table, symbol, [unit], where)

        rows = series_rows(self.fits(symbol, window), self.asset(symbol)["frequency"]).get(
            table.name, table.empty()
        )
        rows = rows.select(name for name in table.schema if name in rows.columns)
        return table.conform(rows.with_columns(symbol=pl.lit(symbol), unit=pl.lit(unit))).filter(where)
