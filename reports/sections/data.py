"""Data quality and provenance."""

import json
from collections.abc import Iterator

import polars as pl

from data_lake.market.review.overrides import corrections_in_force, withheld_prices
from data_lake.tables.market import INPUTS, QUARANTINE, VALIDATIONS
from data_lake.tables.observations import REVISIONS
from reports.analysis.asset import AssetResults
from reports.analysis.quality import INPUT_NAMES
from reports.model import cells, words
from reports.model.document import (
    Appendix,
    Block,
    Paragraph,
    Point,
    Points,
    ReportTable,
    TableCell,
    TableColumn,
    Tone,
)

_MOST_ROWS = 10
_OUTCOMES: dict[str, tuple[str, Tone]] = {
    "failed": ("batch held back", "bad"),
    "quarantined": ("rows set aside", "warning"),
    "warning": ("warning", "warning"),
}


def data(asset: AssetResults) -> Iterator[Block]:
    yield Points(list(_provenance(asset)))
    yield from _overruled(asset)
    checks = asset.run.market_table(VALIDATIONS, asset.symbol)
    flagged = checks.filter(pl.col("status") != "passed")
    if checks.is_empty():
        yield Paragraph("No checks are recorded for this asset's data.", "muted")
    elif flagged.is_empty():
        yield Paragraph(f"The newest data passed all of its {checks.height} checks.", "good")
    else:
        yield _checks(flagged, checks.height)
    if not (quarantined := asset.run.market_table(QUARANTINE, asset.symbol)).is_empty():
        yield _quarantine(quarantined)
    yield from _decisions(asset)


def _overruled(asset: AssetResults) -> Iterator[ReportTable]:
    """The prices that are held back, and those that a person has decided on."""
    aside = withheld_prices(asset.market, asset.symbol)
    vendor = dict(aside.select("date", "close").iter_rows())
    entries = [
        (row["date"], "held back", row["close"], f"It is {row['evidence']}. See “volengine correct”.")
        for row in aside.filter(cause="held").to_dicts()
    ]
    for row in corrections_in_force(asset.market, asset.symbol).to_dicts():
        then, now = row["vendor_close"], vendor.get(row["date"], row["vendor_close"])
        done = {"set": f"set to {row['close'] or 0:.10g}", "drop": "dropped", "accept": "accepted"}
        note = f"By {row['corrected_by'] or 'hand'} on {words.day(row['corrected_at'].date())}: "
        note += row["reason"] or "no reason given"
        change = (
            f" The vendor's close was {f'{then:.10g}' if then else 'missing'} then." if now != then else ""
        )
        entries.append((row["date"], done[row["action"]], now, words.sentence(note) + change))
    entries = [entry for entry in entries if entry[0] <= asset.record["as_of"]]
    rows = [
        [cells.day(day, ""), TableCell(what), TableCell(f"{close:.10g}" if close else "none"), TableCell(why)]
        for day, what, close, why in sorted(entries, key=lambda entry: entry[0])[-_MOST_ROWS:]
    ]
    columns = [
        TableColumn("Date", "name"),
        TableColumn("Price", "name"),
        TableColumn("Vendor's close"),
        TableColumn("Why", "text"),
    ]
    more = f"The last {_MOST_ROWS}; the SQL views “corrections” and “withheld_prices” have all."
    if rows:
        title = "Prices held back or corrected"
        yield ReportTable("corrections", title, columns, rows, more if len(entries) > _MOST_ROWS else "")


def _input(name: str) -> str:
    return INPUT_NAMES.get(name, name).capitalize()


def _stored_batches(asset: AssetResults) -> list[pl.DataFrame]:
    """For each input, oldest first."""
    return (
        asset.run.market_table(INPUTS, asset.symbol)
        .filter(status="stored")
        .sort("checked_at")
        .partition_by("input")
    )


def _decisions(asset: AssetResults) -> Iterator[Appendix]:
    rows = [
        [TableCell(_input(batches["input"][0])), TableCell(question), TableCell(str(decision))]
        for batches in _stored_batches(asset)
        for question, decision in json.loads(batches["decisions"][-1] or "{}").items()
    ]
    if rows:
        columns = [
            TableColumn("Input", "name"),
            TableColumn("Question", "name"),
            TableColumn("Decision", "text"),
        ]
        yield Appendix(
            "How the sources were read", [ReportTable("reading", "Decisions of the reader", columns, rows)]
        )


def _provenance(asset: AssetResults) -> Iterator[Point]:
    record, about = asset.record, asset.description
    kind = "log returns in excess of a bill rate" if about.get("is_excess") else "log returns"
    calendar = f", on the {about['calendar']} calendar" if about.get("calendar") else ""
    yield Point(
        "Series",
        f"{record['nobs']:,} {asset.frequency} {kind}, "
        f"{words.span(record['first_date'], record['last_date'])}{calendar}.",
    )
    for batches in _stored_batches(asset):
        yield Point(_input(batches["input"][0]), _origin(batches, record["is_sample"]))
    if not (revisions := asset.run.market_table(REVISIONS, asset.symbol)).is_empty():
        last = revisions.sort("checked_at", "date").row(-1, named=True)
        yield Point(
            "Revisions",
            f"The source has revised {words.count(revisions.height, 'value')}, most recently for "
            f"{words.day(last['date'])}.",
        )
    yield Point(
        "Fingerprint",
        f"{record['data_fingerprint'][:12]}, a digest of the series that the models were given.",
    )
    if record["message"] and record["data_status"] not in ("stale", "rejected"):
        yield Point("Notes", record["message"])


def _origin(batches: pl.DataFrame, is_sample: bool) -> str:
    last = batches.row(-1, named=True)
    source = "the sample data that the arch package ships" if is_sample else last["source"]
    text = f"From {source}, stored on {words.day(last['checked_at'].date())}"
    text += f", the newest of {batches.height:,} batches." if batches.height > 1 else "."
    return text + (f" Its bytes are kept as {last['raw_file']}." if last["raw_file"] else "")


def _checks(flagged: pl.DataFrame, total: int) -> ReportTable:
    columns = [
        TableColumn("Input", "name"),
        TableColumn("Check", "name"),
        TableColumn("Outcome", "name"),
        TableColumn("Rows"),
        TableColumn("Finding", "text"),
    ]
    rows = [
        [
            TableCell(_input(row["input"])),
            TableCell(row["check"].replace("_", " ")),
            TableCell(_OUTCOMES[row["status"]][0], tone=_OUTCOMES[row["status"]][1]),
            cells.number(row["failed_rows"], 0, "the check is of the batch as a whole"),
            TableCell(row["message"] or ""),
        ]
        for row in flagged.to_dicts()
    ]
    caption = (
        f"Of the {total} checks of the newest batches, {total - flagged.height} passed. A warning leaves the data "
        "as it is. The home folder's data_docs/index.html shows every check."
    )
    return ReportTable("checks", "Checks that found something", columns, rows, caption)


def _quarantine(rows: pl.DataFrame) -> ReportTable:
    columns = [
        TableColumn("Input", "name"),
        TableColumn("Date", "name"),
        TableColumn("Line"),
        TableColumn("Reason", "text"),
    ]
    return ReportTable(
        "quarantine",
        "Rows set aside",
        columns,
        [
            [
                TableCell(_input(row["input"])),
                cells.day(row["date"], "the date could not be read"),
                cells.number(row["line"], 0, "the source has no lines"),
                TableCell(row["reason"].replace("_", " ")),
            ]
            for row in rows.sort("checked_at", "line").tail(_MOST_ROWS).to_dicts()
        ],
        f"The last {_MOST_ROWS} of {rows.height:,}; the SQL view “quarantine” has all."
        if rows.height > _MOST_ROWS
        else "",
    )
