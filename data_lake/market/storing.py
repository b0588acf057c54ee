"""Validates an asset's batches and stores those that pass, within one transaction."""

from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

import polars as pl

from data_lake.calendars import calendar_zone
from data_lake.market.batches import cut, place_bars
from data_lake.market.collecting import Delivery
from data_lake.market.deriving import AssetError, Hours, update_realized
from data_lake.market.journal import Journal
from data_lake.market.merging import Changes, clear, last_rows, merge
from data_lake.market.review.overrides import unused_days
from data_lake.market.review.verdict import lateness
from data_lake.market.splits import rescale_bars
from data_lake.storage.files import digest
from data_lake.storage.transaction import Transaction
from data_lake.tables import market
from data_lake.timing import has_ended
from data_lake.validation import checks, suites
from data_lake.validation.batch import InputBatch
from data_lake.validation.findings import Finding, Findings
from data_lake.validation.measures import today

_NOUNS = {
    "prices": "daily prices",
    "returns": "returns",
    "intraday": "bars",
    "realized": "realized variances",
    "implied": "implied volatilities",
    "risk_free": "bill rates",
    "driver": "driver's values",
}
# An asset has either prices or ready-made returns.
_RIVALS = {"prices": market.SUPPLIED_RETURNS, "returns": market.DELIVERED_PRICES}


@dataclass
class Result:
    """What became of one batch, or of an input that brought none."""

    status: str
    message: str
    changes: Changes = field(default_factory=Changes)
    quarantined: int = 0
    warnings: list[str] = field(default_factory=list)
    validation: tuple[str, datetime, Findings] | None = None


@dataclass
class Writer:
    transaction: Transaction
    symbol: str
    hours: Hours
    cutoff: date | None
    run_id: str | None
    replace: bool
    is_sample: bool
    has_measured_all: bool = False

    def store(self, delivery: Delivery) -> list[Result]:
        if delivery.problem:
            return [self._record_problem(delivery, delivery.problem)]
        copies = self.transaction.read(market.INPUTS, self.symbol).drop_nulls("raw_file")
        for file in delivery.files:
            earlier = copies.filter(source=file.document.name)["raw_file"]
            file.raw_file = self.transaction.keep_raw(file.document.path, earlier)
            if file.digest not in file.raw_file:
                raise AssetError(f"{file.document.name} changed while it was being read. Try again.")
        results = []
        while delivery.batches:  # each is let go once it is stored
            batch = delivery.batches.pop(0)
            journal = Journal(self.transaction, self.symbol, batch.kind, self.run_id)
            results.append(self._store_batch(batch, delivery, journal))
            journal.add(market.INPUTS, _inputs(delivery, results[-1].status, batch.sources))
        return results

    def _record_problem(self, delivery: Delivery, problem: str) -> Result:
        is_stale = delivery.is_down and bool(self.transaction.parts(market.ASSETS, self.symbol))
        status = "stale" if is_stale else "rejected"
        finding = Finding("source_down", "warning", "warning", 0, 0, problem)
        if not delivery.is_down:
            finding = Finding("unreadable_file", "blocking", "failed", 0, 0, problem)
        for kind in delivery.kinds:
            journal = Journal(self.transaction, self.symbol, kind, self.run_id)
            journal.add(market.VALIDATIONS, pl.DataFrame([finding]))
            journal.add(market.INPUTS, pl.DataFrame({"source": [delivery.source], "status": status}))
        return Result(status, f"{problem} The stored data stays in use." if is_stale else problem)

    def _store_batch(self, batch: InputBatch, delivery: Delivery, journal: Journal) -> Result:
        hours = self._place(batch, delivery) if batch.kind == "intraday" else self.hours
        if self.cutoff:
            cut(batch, self.cutoff, calendar_zone(hours.calendar) if hours.calendar else hours.zone)
        if batch.rows.is_empty():
            return Result("unchanged", f"No {_NOUNS[batch.kind]} up to {self.cutoff}.")
        if early := self._leave_out_unfinished(batch, delivery):
            batch.notes.append(early)
        if batch.rows.is_empty():
            return Result("unchanged", early or "", warnings=batch.notes[-1:])
        rival = _RIVALS.get(batch.kind)
        if rival and not self.replace and self.transaction.has_rows(rival, self.symbol):
            other = "returns" if batch.kind == "prices" else "prices"
            return Result(
                "rejected",
                f"{self.symbol} is stored as {other}, and these are {batch.kind}. Give another symbol, or --replace.",
            )

        findings, is_priced = Findings(), batch.kind == "prices"
        validation = batch.kind, self.transaction.time, findings
        set_aside = suites.screen_rows(batch, findings)
        stored = self._stored_values(batch)
        if not findings.messages("failed"):
            is_restated = self.replace or delivery.is_restated
            unused = unused_days(self.transaction, self.symbol, _as_stored(batch)) if is_priced else []
            suites.screen_batch(batch, None if is_restated else stored, hours.calendar, findings, unused)
        if failures := findings.messages("failed"):
            journal.add(market.VALIDATIONS, pl.DataFrame(findings.found))
            return Result(
                "rejected",
                " ".join([f"The {_NOUNS[batch.kind]} were held back.", *failures]),
                validation=validation,
            )

        suites.review_rows(batch, stored, findings)
        del stored
        changes = self._merge(batch, hours, delivery.is_restated)
        self._review_days(batch, findings, delivery.delay)
        findings.validate()
        journal.add(market.VALIDATIONS, pl.DataFrame(findings.found))
        journal.add(market.QUARANTINE, set_aside)
        message = " ".join([_summary(batch, changes, set_aside.height), *batch.notes])
        if is_priced and set_aside.height:
            message += " `volengine correct` can set the close of a day that was set aside."
        status = "stored" if changes.partitions else "unchanged"
        return Result(
            status,
            message,
            changes,
            set_aside.height,
            [*filter(None, [early]), *findings.messages("quarantined", "warning")],
            validation,
        )

    def _leave_out_unfinished(self, batch: InputBatch, delivery: Delivery) -> str | None:
        """Rows of today or tomorrow that cannot be a close yet. Those further ahead fail a check instead."""
        if batch.kind not in ("prices", "returns", "realized", "implied"):
            return None
        dates = batch.rows["date"]
        calendar = None if batch.kind == "implied" else self.hours.calendar
        is_early = ~has_ended(dates, calendar) & (dates <= today() + timedelta(1))
        if not is_early.any():
            return None
        batch.rows = batch.rows.filter(~is_early)
        for file in delivery.files:  # so that it is read again, even if it does not change
            file.fingerprint = digest(file.fingerprint, "unfinished")
        return f"The row of {dates.filter(is_early)[0]} is left out, since that session has not ended."

    def _place(self, batch: InputBatch, delivery: Delivery) -> Hours:
        lengths = last_rows(self.transaction, batch.table, self.symbol, 1)["seconds"]
        calendar = place_bars(
            batch, delivery.options, self.hours.calendar, lengths[0] if len(lengths) else 60
        )
        # The zone that first cut the bars into days stays, whatever later files are written in.
        is_first = self.replace or lengths.is_empty()
        return Hours(calendar, (delivery.options.timezone or "UTC") if is_first else self.hours.zone)

    def _stored_values(self, batch: InputBatch) -> pl.DataFrame:
        """The stored values during the batch, and in the nearest files before and after it."""
        if batch.kind != "intraday":
            rows = batch.table.empty() if self.replace else self.transaction.read(batch.table, self.symbol)
            return suites.comparable(rows, batch.main)
        names = [] if self.replace else self.transaction.partitions(batch.table, self.symbol)
        first, last = (
            (f"{moment:%Y-%m}" for moment in batch.rows["timestamp"][[0, -1]])
            if batch.rows.height
            else ("", "")
        )
        near = [name for name in names if name < first][-1:] + [
            name for name in names if first <= name <= last
        ]
        near += [name for name in names if name > last][:1]
        months = (self.transaction.read(batch.table, self.symbol, [name]) for name in near)
        return pl.concat(
            suites.comparable(rows, "close") for rows in (months if near else [batch.table.empty()])
        )

    def _merge(self, batch: InputBatch, hours: Hours, is_restated: bool) -> Changes:
        transaction, symbol = self.transaction, self.symbol
        if self.replace:
            clear(transaction, batch.table, symbol)
        if batch.kind in _RIVALS:
            clear(transaction, _RIVALS[batch.kind], symbol)
        factor = is_restated and batch.kind == "intraday" and rescale_bars(transaction, symbol, batch.rows)
        changes = merge(transaction, batch.table, symbol, _as_stored(batch))
        if batch.kind == "intraday":
            months = set(transaction.partitions(batch.table, symbol))
            if factor:
                changes.partitions = sorted(months)
                batch.notes.append(
                    f"After a split, the prices of earlier bars were multiplied by {factor:.4g}."
                )
            self.has_measured_all = hours != self.hours or months == set(changes.partitions)
            self.hours = hours
            update_realized(transaction, symbol, hours, None if self.has_measured_all else changes.partitions)
        return changes

    def _review_days(self, batch: InputBatch, findings: Findings, delay: timedelta) -> None:
        if batch.kind == "intraday":
            days = self.transaction.read(market.REALIZED, self.symbol, where=pl.col("method") == "bars")
            findings.expect(
                checks.NO_CALENDAR, pl.Series([not self.hours.calendar]), evidence=self.hours.zone
            )
        else:
            days = self.transaction.read(batch.table, self.symbol)
        if days.is_empty():
            return
        suites.review_days(batch, days, self.hours.calendar, findings)
        if not self.is_sample:
            as_of, calendar = (self.cutoff or today()) - delay, self.hours.calendar
            late = lateness(
                self.transaction, self.symbol, batch.kind, days["date"], as_of, calendar, batch.sources[-1]
            )
            findings.expect(checks.STALE_DATA, pl.Series([bool(late)]), evidence=(late or "").rstrip("."))


def _as_stored(batch: InputBatch) -> pl.DataFrame:
    """Vendors write 0 for a price that they do not have."""
    rows = batch.rows.drop("file", "line")
    for name in {"open", "high", "low", "close", "adj_close"} & set(rows.columns):
        if (rows[name] <= 0).any():
            rows = rows.with_columns(pl.when(pl.col(name) > 0).then(name))
    return rows


def _inputs(delivery: Delivery, status: str, names: list[str]) -> pl.DataFrame:
    rows = [
        (file.document.name, status, file.raw_file, file.fingerprint, file.decisions)
        for file in delivery.files
        if file.document.name in names
    ]
    return pl.DataFrame(rows, ["source", "status", "raw_file", "fingerprint", "decisions"], orient="row")


def _summary(batch: InputBatch, changes: Changes, quarantined: int) -> str:
    first, last = batch.rows[batch.key][[0, -1]].dt.date()
    counts = {"added": changes.added, "revised": changes.revised, "quarantined": quarantined}
    done = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count) or "nothing new"
    return f"{_NOUNS[batch.kind].capitalize()} from {first} to {last}: {done}."
