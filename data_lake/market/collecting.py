"""Fetches and reads an asset's inputs, skipping those that are stored already. It holds no lock."""

import json
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from data_lake.assets import Asset, DriverInput, Input
from data_lake.errors import UserError
from data_lake.market.batches import batches_of, combine
from data_lake.market.day_starts import without_known_fridays
from data_lake.market.gaps import known_gaps
from data_lake.market.journal import latest_inputs
from data_lake.market.merging import last_rows
from data_lake.market.review.verdict import delivered_dates, lateness
from data_lake.market.series import describe_asset
from data_lake.reading.formats.unpacking import check_size
from data_lake.reading.grid import NotATableError
from data_lake.reading.options import ReadOptions
from data_lake.reading.reader import read_file
from data_lake.reading.values.day_starts import CLOSES
from data_lake.sources.fetching import fetch, without_keys
from data_lake.sources.locations import SourceDownError, is_live
from data_lake.sources.redaction import redact
from data_lake.sources.request import Document, Request
from data_lake.storage.files import digest, file_digest
from data_lake.storage.snapshot import Snapshot
from data_lake.tables.market import DELIVERED, INPUTS, VALIDATIONS
from data_lake.validation.batch import InputBatch
from data_lake.validation.measures import today

_OVERLAP_ROWS, _OVERLAP_DAYS = 10, 3
_ACCEPTED = ["stored", "unchanged"]


@dataclass
class File:
    document: Document
    digest: str
    fingerprint: str
    decisions: str | None = None
    raw_file: str | None = None


@dataclass
class Delivery:
    """What one input brought: batches, a `problem`, or nothing new. `kinds` are those it brought before."""

    source: str
    options: ReadOptions
    kinds: list[str]
    files: list[File] = field(default_factory=list)
    batches: list[InputBatch] = field(default_factory=list)
    problem: str | None = None
    is_down: bool = False
    is_restated: bool = False  # for a recent split, so it may differ in scale from what is stored

    @property
    def delay(self) -> timedelta:
        """From a row's date until it is due."""
        return timedelta(getattr(self.options, "delay_days", 0))

    @property
    def has_day_starts(self) -> bool:
        return any(json.loads(file.decisions or "{}").get(CLOSES) == "start" for file in self.files)


@dataclass
class Collector:
    """`afresh` reads everything again, from the beginning."""

    snapshot: Snapshot
    asset: Asset
    folder: Path
    cutoff: date | None
    run_id: str | None
    afresh: bool

    def __post_init__(self) -> None:
        self._known = latest_inputs(self.snapshot, self.asset.symbol)

    def kinds(self, role: str, entry: Input) -> list[str]:
        if role != "source":
            return [role]
        name, source = redact(entry.source), pl.col("source")
        folder = name.partition("*")[0] if "*" in name and not is_live(name) else f"{name}/"
        return (
            self._known.filter((source == name) | source.str.starts_with(folder))["input"]
            .unique()
            .sort()
            .to_list()
        )

    def collect(self, role: str, entry: Input) -> Delivery:
        delivery = Delivery(redact(entry.source), entry, self.kinds(role, entry))
        try:
            overlap = self._overlap(delivery)
            documents = fetch(entry.source, self._request(delivery, role, overlap))
            delivery.is_restated = any(d.split and overlap and d.split >= overlap for d in documents)
            files = [self._identify(document, role, entry) for document in documents]
            delivery.files = [file for file in files if self.afresh or not self._is_stored(file)]
            if not delivery.files and self._needs_a_new_verdict(delivery.kinds, delivery.delay):
                delivery.files = files[-1:]
            found = [batch for file in delivery.files for batch in self._read(file, role, entry)]
            for kind in DELIVERED:
                if of_kind := [batch for batch in found if batch.kind == kind]:
                    delivery.batches.append(combine(of_kind))
            if delivery.has_day_starts and overlap and not self.afresh:
                prices = delivery.batches[0]
                prices.rows = without_known_fridays(prices.rows, self.snapshot, self.asset.symbol)
            if delivery.batches:  # the first has the prices or returns, if the file has variances too
                delivery.batches[0].expectations = [own.model_dump() for own in entry.expectations or ()]
            delivery.options = entry.model_copy(update=files[0].document.options)
        except (UserError, OSError) as error:
            text = (
                str(error)
                if isinstance(error, UserError)
                else f"Cannot read {error.filename}: {error.strerror}."
            )
            delivery.problem = without_keys(text, entry.source)
            delivery.is_down = isinstance(error, SourceDownError) or (
                isinstance(error, NotATableError) and is_live(entry.source)
            )
        return delivery

    def _request(self, delivery: Delivery, role: str, overlap: date | None) -> Request:
        """Resume a source whose last delivery was accepted. Of any other, ask everything."""
        symbol, request = self.asset.symbol, Request(self.folder, None, role == "intraday", self.run_id)
        earlier = self.snapshot.read(INPUTS, symbol).filter(source=delivery.source)
        statuses = earlier.filter(pl.col("status") != "stale").sort("checked_at")["status"]
        if self.afresh or overlap is None or statuses.last() not in _ACCEPTED:
            return request
        calendar = self.asset.calendar or (describe_asset(self.snapshot, symbol) or {}).get("calendar")
        gaps = known_gaps(self.snapshot, symbol, delivery.kinds[0], calendar, overlap)
        return replace(request, since=overlap, gaps=gaps)

    def _overlap(self, delivery: Delivery) -> date | None:
        """A day a little before the end of what a live source has delivered, so that revisions are seen."""
        # A driver is small, and revised far back.
        if not (delivery.kinds and is_live(delivery.source)) or "driver" in delivery.kinds:
            return None
        table = DELIVERED[delivery.kinds[0]]
        rows = last_rows(self.snapshot, table, self.asset.symbol, _OVERLAP_ROWS)
        days = rows[table.key[0]].dt.date()
        return min(days[0], days[-1] - timedelta(_OVERLAP_DAYS)) if len(days) else None

    def _identify(self, document: Document, role: str, entry: Input) -> File:
        try:
            check_size(document.path)
        except UserError as error:
            raise UserError(f"Cannot read {document.name}. {error}") from None
        content = file_digest(document.path)
        options = entry.model_dump_json(exclude={"source"}, exclude_none=True)
        return File(document, content, digest(content, role, options, f"{self.cutoff} {self.asset.calendar}"))

    def _is_stored(self, file: File) -> bool:
        rows = self._known.filter(source=file.document.name)
        same = rows.filter(fingerprint=file.fingerprint)
        return not same.is_empty() and same["status"].is_in(_ACCEPTED).all()

    def _needs_a_new_verdict(self, kinds: list[str], delay: timedelta) -> bool:
        """Unchanged bytes are checked again after a failure, and once when their data has grown old."""
        checks = self.snapshot.view(VALIDATIONS, [self.asset.symbol]).filter(pl.col("input").is_in(kinds))
        if checks["check"].is_in(["source_down", "unreadable_file"]).any():
            return True
        snapshot, symbol, as_of = self.snapshot, self.asset.symbol, (self.cutoff or today()) - delay
        calendar = (describe_asset(snapshot, symbol) or {}).get("calendar")
        for kind in checks.filter(check="stale_data", status="passed")["input"]:
            if kind == "intraday":
                days = last_rows(snapshot, DELIVERED[kind], symbol, 30)["timestamp"].dt.date().unique().sort()
            else:
                days = delivered_dates(snapshot, symbol, kind)
            if len(days) and lateness(snapshot, symbol, kind, days, as_of, calendar):
                return True
        return False

    def _read(self, file: File, role: str, entry: Input) -> list[InputBatch]:
        document = file.document
        given = entry.model_dump(include={*ReadOptions.model_fields}, exclude_none=True)
        # Like a rate, a driver is taken as it stands: it may repeat itself, or be negative.
        defaults = {"realized": {"values": "variance"}, "driver": {"values": "annual-rate"}}.get(role, {})
        options = ReadOptions.model_validate(defaults | document.options | given)
        reading = read_file(document.path, options, self.asset.symbol, document.name)
        if reading.interval == "intraday" and not getattr(
            reading.rows.schema.get("timestamp"), "time_zone", True
        ):
            raise UserError(
                f"The times in {document.name} have no zone. Give the one they are written in, "
                "such as --timezone America/New_York."
            )
        file.decisions = json.dumps({d.subject: d.choice for d in reading.decisions}, ensure_ascii=False)
        if isinstance(entry, DriverInput):
            _check_driver(reading.rows, entry, document.name)
        return batches_of(reading, role, document.name)


def _check_driver(rows: pl.DataFrame, entry: DriverInput, source: str) -> None:
    if "date" not in rows.columns or "close" not in rows.columns:
        raise UserError(f"{source} needs a column of dates and one of values, to be a driver.")
    period = rows["date"].diff().dt.total_days().quantile(0.5) or 0
    if period >= 28 and (rows["date"].dt.day() == 1).all() and entry.delay_days < period - 3:
        raise UserError(
            f"{source} dates each value by the first day of its period, so delay_days = {entry.delay_days} would "
            f"use it before that period is over. Give the days from then until it is published, "
            f"such as {period + 16:.0f}."
        )
    if entry.growth and (rows["close"] <= 0).any():
        raise UserError(
            f"{source} has values of zero or less, which have no growth. Remove `growth` from the driver."
        )
