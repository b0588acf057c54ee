"""The results and the market data as they stood after a run. Reports are made from this alone."""

import json
from collections.abc import Iterable
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

import polars as pl

from data_lake.errors import UserError
from data_lake.runs.state import ASSETS_CACHED, RunState, as_shown, run_assets_in_order
from data_lake.storage.files import digest
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.store import Store
from data_lake.tables import forecasts, results
from data_lake.tables.runs import LISTINGS, RUN_LISTINGS
from data_lake.tables.schema import Table
from volengine import Fit
from volengine.forecasting.proxies import outcomes
from volengine.restoring import restore_fit, series_rows, spec_from_json

_TABLES = {table.name: table for table in (*results.TABLES, *forecasts.TABLES) if table.public}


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


class Run(RunState):
    def __init__(self, store: Store, snapshot: Snapshot, attempts: pl.DataFrame, run_id: str) -> None:
        super().__init__(store, snapshot, attempts, run_id)
        self.fingerprint = cache(self._fingerprint)
        self._units = lru_cache(ASSETS_CACHED)(self._read_units)
        self._together: tuple[str, ...] = ()
        self._read_together: dict[tuple[str, str | None], pl.DataFrame] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the same state of the store, and none of what was read from it."""
        return _restored, (self.snapshot, self.every_attempt, self.run_id)

    def previous(self) -> "Run | None":
        earlier = self.attempts.filter(pl.col("run_id") != self.run_id)["run_id"]
        return None if earlier.is_empty() else Run(self.store, self.snapshot, self.attempts, earlier[-1])

    def store_fingerprint(self) -> str:
        return digest(json.dumps(self.snapshot.index))

    def _fingerprint(self, symbol: str) -> str:
        """Equal between two runs if the asset's series and results are."""
        why_none = filter(None, [self.asset(symbol)["outlook_message"]])
        results = (*self._listings_of(symbol), *self.outlook_fingerprint(symbol), *why_none)
        return digest(self.asset(symbol)["data_fingerprint"], *results)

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
        self._together = tuple(symbol for symbol in symbols if symbol in self.symbols)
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
        run_ids = {symbol: self.asset(symbol)["run_id"] for symbol in self.symbols}
        own = pl.col("symbol").replace_strict(run_ids, default=None, return_dtype=pl.String)
        rows = self.snapshot.read(RUN_LISTINGS, where=pl.col("run_id").is_in(set(run_ids.values())))
        return rows.filter(pl.col("run_id") == own)

    def _listings_of(self, symbol: str) -> list[str]:
        return self._run_listings.filter(symbol=symbol)["listing"].to_list()

    def _read_units(self, symbols: tuple[str, ...]) -> pl.DataFrame:
        wanted = self._run_listings.filter(_is_among("symbol", symbols))
        rows = self.snapshot.read(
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
            stored = self.snapshot.read(table, where=chosen & _is_among("unit", units["unit"]) & where)
        rows = units.join(stored, on=["symbol", "unit"], maintain_order="left_right")
        if table is forecasts.FORECASTS:
            rows = rows.join(
                self._outcomes(rows), on=["symbol", "date", "horizon"], how="left", maintain_order="left"
            )
        return as_shown(rows, table)

    def _outcomes(self, made: pl.DataFrame) -> pl.DataFrame:
        """What came of these forecasts."""
        known = [forecasts.OUTCOMES.empty()]
        for (symbol,), rows in made["symbol", "date", "horizon"].group_by("symbol"):
            if (due := rows.filter(pl.col("date") < self.asset(symbol)["last_date"])).height:
                known.append(outcomes(symbol, self.series(symbol), due["horizon"].unique()))
        return pl.concat(known)

    def _series_rows(self, table: Table, where: pl.Expr, symbol: str, unit: str, window: str) -> pl.DataFrame:
        """Only the newest are stored, and a run alongside this reader may replace even those."""
        if any(part.path.exists() for part in self.snapshot.parts(table, symbol, [unit])):
            return self.snapshot.read(table, symbol, [unit], where)

        rows = series_rows(self.fits(symbol, window), self.asset(symbol)["frequency"]).get(
            table.name, table.empty()
        )
        rows = rows.select(name for name in table.schema if name in rows.columns)
        return table.conform(rows.with_columns(symbol=pl.lit(symbol), unit=pl.lit(unit))).filter(where)
