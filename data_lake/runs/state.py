"""What stood after a run, fits aside: how each asset and portfolio had fared, their outlooks, and the correlations."""

from datetime import date
from functools import cached_property, lru_cache
from typing import Any

import polars as pl

from data_lake.market import load_series
from data_lake.runs.log import READ_AT
from data_lake.runs.outlook import read_record, with_outcomes
from data_lake.runs.portfolios import portfolio_record, published_on
from data_lake.storage.files import digest
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.store import Store
from data_lake.tables.alerts import ALERTS
from data_lake.tables.outlook import OUTLOOK, OUTLOOK_BACKTESTS, OUTLOOK_RECORD, OUTLOOK_ROWS, TRAFFIC_LIGHT
from data_lake.tables.portfolios import CORRELATIONS, PORTFOLIO_OUTCOMES, PORTFOLIOS
from data_lake.tables.runs import RUN_ASSETS, RUNS
from data_lake.tables.schema import Table

ASSETS_CACHED = 8  # a report asks for a dozen tables of one asset in a row


def run_assets_in_order(snapshot: Snapshot, table: Table = RUN_ASSETS) -> pl.DataFrame:
    """Oldest first. A run never outranks one that saw later data, however late it finished."""
    times = snapshot.read(RUNS).select("run_id", "as_of", "finished_at", read_at=READ_AT)
    return snapshot.read(table).join(times, on="run_id").sort("as_of", "read_at", "symbol")


def newest_per_symbol(ordered: pl.DataFrame) -> pl.DataFrame:
    return ordered.unique("symbol", keep="last", maintain_order=True).sort("symbol")


def _by_symbol(ordered: pl.DataFrame) -> dict[str, dict[str, Any]]:
    return {row["symbol"]: row for row in newest_per_symbol(ordered).iter_rows(named=True)}


def as_shown(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """With the columns of the table's SQL view."""
    formulas = {column.name: pl.sql_expr(column.formula) for column in table.shown_columns if column.formula}
    return rows.with_columns(**formulas).select(pl.col(c.name).cast(c.dtype) for c in table.shown_columns)


class RunState:
    """`symbols` are the assets that have results. `portfolios` holds, by name, each one's newest attempt."""

    def __init__(self, store: Store, snapshot: Snapshot, attempts: pl.DataFrame, run_id: str) -> None:
        self.store, self.snapshot, self.every_attempt = store, snapshot, attempts
        self.home, self.run_id = store.home, run_id
        self.runs = snapshot.read(RUNS, where=pl.col("status") != "running").sort("finished_at")
        self.record: dict[str, Any] = self.runs.row(by_predicate=pl.col("run_id") == run_id, named=True)
        self.is_latest: bool = attempts["run_id"][-1] == run_id
        read_at = self.record["data_read_at"] or self.record["finished_at"]
        by_then = (pl.col("as_of") <= self.record["as_of"]) & (pl.col("read_at") <= read_at)
        self.attempts = attempts.filter(by_then)
        self._results = _by_symbol(self.attempts.filter(status="ok"))
        self.symbols = list(self._results)
        held = run_assets_in_order(snapshot, PORTFOLIOS).filter(by_then)
        held = held.join(self.attempts, "symbol", "anti", maintain_order="left")  # an asset keeps its name
        self.portfolios, self.portfolio_results = _by_symbol(held), _by_symbol(held.filter(status="ok"))
        # The outlook needs no fits, so it may be newer than the results. The record only ever grows.
        with_returns = pl.concat([self.attempts, held], how="diagonal").filter(pl.col("nobs") > 0)
        self._newest_returns = _by_symbol(with_returns)
        self._last_to_finish = _by_symbol(with_returns.sort("finished_at"))
        self.series = lru_cache(ASSETS_CACHED)(self._series)
        self.outlook_record = lru_cache(ASSETS_CACHED)(self._outlook_record)
        self.outlook_backtests = lru_cache(ASSETS_CACHED)(self._outlook_backtests)
        self._pinned = lru_cache(ASSETS_CACHED)(store.pinned)

    @cached_property
    def assets(self) -> pl.DataFrame:
        """Each asset's newest row of `run_assets`. `results_run_id` is older than `run_id` if that one failed."""
        source = {symbol: row["run_id"] for symbol, row in self._results.items()}
        results_run_id = pl.col("symbol").replace_strict(source, default=None, return_dtype=pl.String)
        return newest_per_symbol(self.attempts).with_columns(results_run_id=results_run_id)

    def asset(self, symbol: str) -> dict[str, Any]:
        """The row of `run_assets` that belongs to the asset's results."""
        return self._results[symbol]

    def market(self, symbol: str) -> Snapshot:
        """The market tables as the asset's results saw them."""
        return self._pinned(self.asset(symbol)["run_id"])

    def _series(self, symbol: str) -> pl.DataFrame:
        seen = self.asset(symbol)
        return load_series(self.market(symbol), symbol, max(seen["as_of"], seen["last_date"]))

    def outlook_series(self, symbol: str) -> pl.DataFrame:
        """The returns that the outlook is judged by: `series`, or later ones if their fits failed."""
        newest = self._newest_returns[symbol]
        if symbol in self.portfolios:
            rows = self.outlook_record(symbol).filter(horizon=1)
            return rows.select("date", pl.col("outcome_return").shift().alias("return"))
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
        return as_shown(rows, OUTLOOK)

    def _outlook_record(self, symbol: str) -> pl.DataFrame:
        """The rows of the view `outlook_record` up to the asset's last return, by horizon and then date."""
        stored, newest = self._with_record(symbol), self._newest_returns[symbol]
        if symbol in self.portfolios:
            rows = portfolio_record(stored, symbol, newest["frequency"], newest["last_date"])
        else:
            rows = with_outcomes(
                read_record(stored, symbol), self.outlook_series(symbol), newest["frequency"]
            )
        return as_shown(rows, OUTLOOK_RECORD)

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
        return self.snapshot.read(ALERTS, where=pl.col("date").is_not_null())

    @cached_property
    def _backtests(self) -> pl.DataFrame:
        rows = self.snapshot.read(OUTLOOK_BACKTESTS).join(self.runs["run_id", "finished_at"], on="run_id")
        return rows.sort("date", "finished_at", "horizon")

    def outlook_fingerprint(self, symbol: str) -> list[str]:
        """Equal between two runs if the record, its outcomes and its backtests are."""
        files = self._with_record(symbol).select([OUTLOOK_ROWS, PORTFOLIO_OUTCOMES], [symbol]).all_parts()
        tested = self.outlook_backtests(symbol).drop("run_id").rows()
        judged_by = self._newest_returns[symbol]["data_fingerprint"]
        return [*sorted(part.digest for part in files), digest(repr([tested, judged_by]))]

    def with_outlook(self, table: Table, portfolio: str) -> pl.DataFrame:
        """The rows of the view `risk_contributions` or `portfolio_stress`."""
        day = self.outlook(portfolio)["date"].max()
        return published_on(self.snapshot, table, portfolio, day) if isinstance(day, date) else table.empty()

    def correlations(self) -> pl.DataFrame:
        """The rows of the view `correlations`, with each pair once."""
        for run_id in self.attempts["run_id"].unique(maintain_order=True).reverse():
            if self.snapshot.parts(CORRELATIONS, partitions=[run_id]):
                return self.snapshot.read(CORRELATIONS, partitions=[run_id])
        return CORRELATIONS.empty()
