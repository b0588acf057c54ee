"""From format 1, which overwrote rows and kept a copy of the file list for each run (a pin), to appended versions.

The history of a vendor's rows comes from `revisions` and the pins. Where neither says when a row arrived, it is
dated by the first batch that could have brought it. Derived tables are known back to the oldest pin.
"""

import gzip
import json
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from typing import Any

import polars as pl

from data_lake.errors import UserError
from data_lake.storage.files import digest, file_digest
from data_lake.storage.parts import copy_of, duplicate
from data_lake.storage.snapshot import PartIndex, Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.storage.versions import versions_between
from volengine.inference.likelihood_ratio import rejection_p_values
from volengine.model.variance import ALIASES

_PRICES = ("symbol", "date", "open", "high", "low", "close", "volume", "adj_close")
_INPUTS = {
    "delivered_prices": "prices",
    "supplied_returns": "returns",
    "supplied_variance": "realized",
    "implied_volatility": "implied",
    "risk_free": "risk_free",
}
_DERIVED = ("assets", "returns", "realized", "bar_closes", "price_overrides")
_LOGS = ("inputs", "validations", "quarantine", "corrections")
_KEYS = {
    "assets": ("symbol",),
    "intraday_bars": ("timestamp",),
    "outlook_rows": ("frequency", "horizon", "date"),
    "portfolio_outcomes": ("frequency", "horizon", "date"),
}
_DATA = ("daily_prices", "withheld_prices", *list(_INPUTS)[1:], "returns", "realized")
_BY_SYMBOL = {*_DATA, *_LOGS, *_KEYS, "revisions", "risk_contributions", "portfolio_stress"}
_RESULTS = (
    "units listings fits parameters lr_tests bias_tests bias_test_variants diagnostics stability_tests "
    "goodness_of_fit hills forecasts forecast_scores var_backtests volatility news_impact"
)
_NEW_NAMES = {"units": "result_keys", "hills": "local_optima", "unit": "result_key", "hill": "optimum"}
_EVENTS = {"volengine.var.breached": "VaR breach", "volengine.volatility.jumped": "volatility jump"}
_TIMESTAMP = pl.Datetime("us", "UTC")
_TICK = timedelta(microseconds=1)
State = tuple[datetime, pl.DataFrame | None]


class _LostFileError(UserError):
    pass


def migrate(transaction: Transaction, manifest: dict[str, Any]) -> None:
    old = Snapshot(transaction.home, manifest["parts"])
    for part in old.all_parts():
        _check(old, part.table, part.digest)
    runs = _read(old, "runs", "")
    migration = _Migration(transaction, old, [] if runs is None else runs.to_dicts(), manifest["pins"])
    for table in (_BY_SYMBOL | set(_RESULTS.split())) & set(old.index):
        del transaction.index[table]
    for part in old.all_parts():
        transaction.retire(part.table, part.digest)
        if part.table in _RESULTS.split():
            migration.convert_result(part.table, part.symbol, part.partition)
    for symbol in sorted({symbol for table in _BY_SYMBOL for symbol in old.index.get(table, {})}):
        migration.convert_market(symbol)
        migration.convert_record(symbol)
    migration.convert_alerts()
    migration.log_killed_runs()
    for path in old.home.glob("raw/*"):
        duplicate(path, copy_of(old.home, path))


class _Migration:
    def __init__(
        self, transaction: Transaction, old: Snapshot, runs: list[dict[str, Any]], pins: dict[str, str]
    ) -> None:
        self.transaction, self.old, self.runs = transaction, old, {run["run_id"]: run for run in runs}
        self.pins: dict[str, PartIndex] = {}
        for run_id in set(pins) & set(self.runs):
            with suppress(OSError, EOFError, ValueError):  # the run's results open without it
                content = gzip.decompress((old.home / "pins" / pins[run_id]).read_bytes())
                self.pins[run_id] = json.loads(content)

    def write(
        self, table: str, symbol: str, partition: str, rows: pl.DataFrame | pl.LazyFrame | None
    ) -> None:
        if rows is not None:
            by_partition = self.transaction.index.setdefault(table, {}).setdefault(symbol, {})
            by_partition[partition] = self.transaction.stage(table, rows.lazy())

    def convert_result(self, table: str, symbol: str, partition: str) -> None:
        path = self.old.path(table, self.old.index[table][symbol][partition])
        rows = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        if table == "fits" and (tests := _read(self.old, "lr_tests", symbol, partition)) is not None:
            rows = _with_rejection_p_values(rows.collect(), tests).lazy()
        self.write(_NEW_NAMES.get(table, table), symbol, partition, rows.rename(_NEW_NAMES, strict=False))

    def convert_alerts(self) -> None:
        if (alerts := _read(self.old, "alerts", "")) is not None:
            changes = alerts.filter(pl.col("event").is_in(list(_EVENTS))).select(
                *("symbol", "date", "run_id", "outlook_date"),
                kind=pl.col("event").replace(_EVENTS),
                message=pl.col("message").str.strip_prefix(pl.col("symbol") + ": "),
                found_at="raised_at",
            )
            self.write("changes", "", "+", changes)

    def log_killed_runs(self) -> None:
        """Until the next run, one that was killed was known only by a file in its working folder."""
        for path in sorted(self.old.home.glob("work/runs/*/record.json")):
            if (run_id := path.parent.name) not in self.runs:
                month = run_id[:6]
                logged, row = _read(self.transaction, "runs", "", month), pl.read_json(path.read_bytes())
                times = pl.col("^.*_at$").cast(pl.String).str.to_datetime(time_unit="us", time_zone="UTC")
                row = row.with_columns(times, pl.col("as_of").str.to_date()).cast({pl.Null: pl.String})
                self.write(
                    "runs", "", month, row if logged is None else pl.concat([logged, row], how="diagonal")
                )

    def convert_market(self, symbol: str) -> None:
        logs = {table: _read(self.old, table, symbol) for table in (*_LOGS, "revisions")}
        for table in _LOGS:
            self.write(table, symbol, "+", logs[table])
        times = sorted(
            {*_values(logs["inputs"], "checked_at"), *_values(logs["corrections"], "corrected_at")}
        )
        pins = self._pinned(symbol, "returns", lambda run: run.get("data_read_at") or run["finished_at"])
        for table in _DERIVED:
            rows = _versions(table, _dated(self._states(pins, table, symbol), times))
            if rows is not None and table == "assets" and _has_lost_files(self.old, symbol):
                rows = rows.with_columns(state=pl.lit("2:lost"))
            self.write(table, symbol, "+", rows)
        for table, kind in (*_INPUTS.items(), ("intraday_bars", "intraday")):
            revisions = (
                logs["revisions"] if logs["revisions"] is None else logs["revisions"].filter(input=kind)
            )
            batches = self._batches(logs["inputs"], revisions, kind)
            if kind != "intraday":
                *pinned, (_, rows) = self._states(pins, table, symbol)
                self.write(table, symbol, "+", _versions(table, _rewound(rows, batches, revisions, pinned)))
                continue
            for month in self.old.index.get(table, {}).get(symbol, {}):
                is_own = pl.col("timestamp").dt.strftime("%Y-%m") == month
                own = None if revisions is None else revisions.filter(is_own)
                states = _rewound(_read(self.old, table, symbol, month), batches, own, [])
                self.write(table, symbol, f"{month}+", _versions(table, states))

    def convert_record(self, symbol: str) -> None:
        pins = self._pinned(symbol, "outlook_rows", lambda run: run["finished_at"])
        finished = {run_id: run["finished_at"] for run_id, run in self.runs.items()}
        written_at = pl.col("run_id").replace_strict(
            finished, default=self.transaction.time, return_dtype=_TIMESTAMP
        )
        for table in ("outlook_rows", "portfolio_outcomes"):
            rows = _versions(table, self._states(pins, table, symbol))
            if rows is not None and table == "outlook_rows":  # the oldest pin holds the rows of earlier runs
                is_first = pl.col("known_at") == pl.col("known_at").min()
                earlier = pl.min_horizontal("known_at", written_at)
                rows = rows.with_columns(known_at=pl.when(is_first).then(earlier).otherwise("known_at"))
            self.write(table, symbol, "+", rows)
        for table in ("risk_contributions", "portfolio_stress"):
            for year in self.old.index.get(table, {}).get(symbol, {}):
                if (rows := _read(self.old, table, symbol, year)) is not None:
                    rows = rows.with_columns(known_at=written_at, change=pl.lit("added"))
                    self.write(table, symbol, f"{year}+", rows)

    def _pinned(
        self, symbol: str, table: str, time_of: Callable[[dict[str, Any]], datetime]
    ) -> list[tuple[datetime, PartIndex]]:
        pins = ((run_id, index) for run_id, index in self.pins.items() if symbol in index.get(table, {}))
        return sorted(((time_of(self.runs[run_id]), index) for run_id, index in pins), key=lambda pin: pin[0])

    def _states(self, pins: list[tuple[datetime, PartIndex]], table: str, symbol: str) -> list[State]:
        """The rows of a table of format 2 at each pin, and last as they are now."""
        states = []
        for time, index in pins:
            with suppress(_LostFileError):
                states.append((time, _rows(Snapshot(self.old.home, index), table, symbol)))
        return [*states, (self.transaction.time, _rows(self.old, table, symbol))]

    def _batches(
        self, inputs: pl.DataFrame | None, revisions: pl.DataFrame | None, kind: str
    ) -> list[tuple[datetime, date]]:
        """When each batch of this kind was stored, and the last date that it can have brought."""
        last_dates = {time: time.date() + timedelta(1) for time in _values(revisions, "checked_at")}
        if inputs is not None:
            for time, run_id in inputs.filter(input=kind, status="stored")["checked_at", "run_id"].rows():
                as_of = self.runs.get(run_id, {}).get("as_of", date.max)
                last_dates[time] = as_of if as_of < time.date() else time.date() + timedelta(1)
        return sorted(last_dates.items()) or [(datetime.fromtimestamp(0, UTC), date.max)]


def _rewound(
    rows: pl.DataFrame | None,
    batches: list[tuple[datetime, date]],
    revisions: pl.DataFrame | None,
    pinned: list[State],
) -> list[State]:
    """A vendor's rows after each batch, oldest first, found by going back from today's."""
    by_time = {} if revisions is None else revisions.partition_by("checked_at", as_dict=True)
    if (batches[0][0],) in by_time:
        batches = [(batches[0][0] - _TICK, batches[0][1]), *batches]
    states = []
    for (earlier, last_date), (time, _) in reversed([*pairwise([batches[0], *batches])]):
        revised = by_time.get((time,))
        states.append((time, rows := _revised(rows, revised, "new_value")))
        if seen := [state for at, state in pinned if earlier < at < time]:
            rows = seen[-1]
        elif rows is not None and rows.height:
            day = rows["timestamp" if "timestamp" in rows.columns else "date"].dt.date()
            rows = rows.filter(day <= last_date) if day[-1] > last_date else rows
        rows = _revised(rows, revised, "old_value")
    return states[::-1]


def _revised(rows: pl.DataFrame | None, revisions: pl.DataFrame | None, value: str) -> pl.DataFrame | None:
    if rows is None or revisions is None:
        return rows
    key = "timestamp" if "timestamp" in rows.columns else "date"
    values = revisions.pivot("field", index=["symbol", key], values=value, aggregate_function="last")
    return rows.update(values, on=["symbol", key], how="full").sort(key)


def _dated(states: list[State], changed_at: list[datetime]) -> Iterator[State]:
    """Each state under the time of the last ingest or correction before it, unless an earlier state has that."""
    previous = None
    for time, rows in states:
        position = bisect_right(changed_at, time)
        is_since = position > 0 and (previous is None or changed_at[position - 1] > previous)
        yield changed_at[position - 1] if is_since else time, rows
        previous = time


def _versions(table: str, states: Iterable[State]) -> pl.DataFrame | None:
    key, old, found = _KEYS.get(table, ("date",)), None, []
    for time, rows in states:
        if rows is old:
            continue
        # Put together and parted again, since an older file may lack a column.
        both = pl.concat([side for side in (old, rows) if side is not None], how="diagonal")
        count = 0 if old is None else old.height
        before, after = both.head(count).sort(key), both.slice(count).sort(key)
        found.append(versions_between(before, after, key, time))
        old = rows
    return pl.concat(found, how="diagonal") if any(rows.height for rows in found) else None


def _rows(old: Snapshot, table: str, symbol: str) -> pl.DataFrame | None:
    """The rows that a table of format 2 would have had."""
    if table in ("delivered_prices", "bar_closes", "price_overrides"):
        return _prices(old, table, symbol)
    if (rows := _read(old, table, symbol)) is None:
        return None
    if table == "portfolio_outcomes" and (record := _read(old, "outlook_rows", symbol)) is not None:
        ends = pl.col("date").shift(-pl.col("horizon").first()).over("frequency", "horizon")
        dates = record.sort("date").select("date", "horizon", "frequency", outcome_date=ends)
        return rows.join(dates, on=["date", "horizon"]).drop_nulls()
    return rows


def _has_lost_files(old: Snapshot, symbol: str) -> bool:
    """Whether `prune --damaged` took some, and no ingest has read them again."""
    tables = (*_DATA[:2], "intraday_bars", *_DATA[2:])
    files = (name for table in tables for name in sorted(old.index.get(table, {}).get(symbol, {}).values()))
    return _values(_read(old, "assets", symbol), "state") != [digest(*files)]


def _prices(old: Snapshot, table: str, symbol: str) -> pl.DataFrame | None:
    """Format 1 patched `daily_prices`, and kept the vendor's rows for those days in `withheld_prices`."""
    if (used := _read(old, "daily_prices", symbol)) is None:
        return None
    withheld, corrections = _read(old, "withheld_prices", symbol), _read(old, "corrections", symbol)
    if withheld is None:
        withheld = used.clear().with_columns(cause=pl.lit(None, pl.String), evidence=pl.lit(None, pl.String))
    is_set = pl.lit(False)
    if corrections is not None:
        in_force = corrections.unique("date", keep="last")
        is_set = pl.col("date").is_in(in_force.filter(action="set")["date"].implode())
    if table == "price_overrides":
        aside = withheld.filter(~is_set)["symbol", "date", "cause", "evidence"]
        return pl.concat([used.filter(is_set).with_columns(cause=pl.lit("set")), aside], how="diagonal")
    vendor = pl.concat([used.filter(~is_set), withheld[used.columns]]).sort("date")
    rows = vendor.filter(from_bars=table == "bar_closes")[_PRICES]
    return rows.drop("adj_close") if table == "bar_closes" else rows


def _with_rejection_p_values(fits: pl.DataFrame, tests: pl.DataFrame) -> pl.DataFrame:
    """The report used to work them out as it drew."""
    names = {spec: json.loads(spec)["model"] for spec in fits["spec"].unique()}
    described = fits["unit", "model", "spec", "status"].rows()
    cells = {(unit, model): ALIASES.get(names[spec], names[spec]) for unit, model, spec, _ in described}
    p_values: dict[str, dict[tuple[str, str], float | None]] = {}
    for unit, null, larger, p in tests["unit", "null_model", "alternative_model", "robust_p_value"].rows():
        p_values.setdefault(unit, {})[cells[unit, null], cells[unit, larger]] = p
    by_cell = {unit: rejection_p_values(each) for unit, each in p_values.items()}
    column = [
        None if status == "failed" else by_cell.get(unit, {}).get(cells[unit, model])
        for unit, model, _, status in described
    ]
    return fits.with_columns(rejection_p_value=pl.Series(column, dtype=pl.Float64))


def _values(rows: pl.DataFrame | None, column: str) -> list[Any]:
    return [] if rows is None else rows[column].unique().to_list()


def _read(old: Snapshot, table: str, symbol: str, partition: str | None = None) -> pl.DataFrame | None:
    """The rows exactly as they were written, or None if there are none."""
    frames = []
    for name, file in sorted(old.index.get(table, {}).get(symbol, {}).items()):
        if partition in (None, name):
            _check(old, table, file)
            frames.append(pl.read_parquet(old.path(table, file), glob=False, hive_partitioning=False))
    return pl.concat(frames, how="diagonal") if frames else None


def _check(old: Snapshot, table: str, name: str) -> None:
    path = old.path(table, name)
    if not path.is_file() or file_digest(path) != name:
        raise _LostFileError(
            f"{path} is damaged or missing, so the store cannot be brought up to format 2. Nothing was changed. "
            "Restore the file from a backup, or run `volengine prune --damaged` with the release that wrote it."
        )
