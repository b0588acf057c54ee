"""The log of exceptions, and the forecasts that were superseded or rest on a revised price."""

import polars as pl

from reports.analysis.family import Row
from reports.analysis.recorded import RecordedResults
from reports.model import cells, words
from reports.model.document import Block, Paragraph, ReportTable, Section, TableCell, TableColumn

LOG_PERIODS = 250


def audit_sections(results: RecordedResults) -> list[Section]:
    record = results.outlook_record
    if (days := record["outcome_date"].drop_nulls().tail(LOG_PERIODS)).is_empty():
        return []
    is_recent, span = pl.col("date") >= days[0], f"the last {words.count(len(days), results.period)}"
    blocks = [exception_log(results.exceptions.filter(is_recent), span)]
    blocks += revised_forecasts(results.editions.filter(is_recent), record.filter(is_recent))
    return [Section("Exceptions", blocks)]


def exception_log(rows: pl.DataFrame, span: str) -> Block:
    if rows.is_empty():
        return Paragraph(f"No loss exceeded the 1% VaR in {span}.", "good")

    def line(row: Row) -> list[TableCell]:
        return [
            TableCell(str(row["date"])),
            *(cells.loss(row[name], row["exposure"]) for name in ("loss", "var_1pct")),
            cells.number(row["ratio"], 2),
            TableCell("published" if row["published"] else "filled in"),
            TableCell("withdrawn", tone="warning") if row["withdrawn"] else TableCell("stands"),
            TableCell(words.sentence(row["reason"]) if row["reason"] else ""),
            TableCell(f"{row['comment']} ({row['commented_by'] or 'no name'})" if row["comment"] else ""),
        ]

    columns = [
        TableColumn("Date", "name"),
        *map(TableColumn, ("Loss", "1% VaR", "Ratio")),
        *(TableColumn(title, "name") for title in ("The VaR was", "Status")),
        *(TableColumn(title, "text") for title in ("Reason", "Comment")),
    ]
    caption = (
        "An exception is a loss beyond the 1% VaR. One that a revision or a correction undid is withdrawn, and the "
        "traffic light no longer counts it. “volengine comment” attaches a comment."
    )
    lines = [line(row) for row in rows.sort("date", descending=True).to_dicts()]
    return ReportTable("exceptions", f"Exceptions in {span}", columns, lines, caption)


def revised_forecasts(editions: pl.DataFrame, record: pl.DataFrame) -> list[Block]:
    """Both hold one-period rows."""
    blocks: list[Block] = []
    if (again := editions.filter(pl.len().over("frequency", "date") > 1)).height:
        columns = [
            TableColumn("Date", "name"),
            TableColumn("Edition"),
            TableColumn("Issued, UTC", "name"),
            *map(TableColumn, ("Volatility", "1% VaR")),
            TableColumn("Why", "text"),
        ]
        rows = [
            [
                TableCell(str(row["date"])),
                cells.number(row["edition"], 0),
                TableCell(f"{row['issued_at']:%Y-%m-%d %H:%M}"),
                cells.percent(row["annual_volatility"]),
                cells.loss(row["var_1pct"], row["exposure"]),
                TableCell(words.sentence(row["reason"]) if row["reason"] else ""),
            ]
            for row in again.to_dicts()
        ]
        caption = (
            "The last edition of a date is the one in the record. It was issued before its outcome was known."
        )
        blocks.append(ReportTable("editions", "Forecasts that were superseded", columns, rows, caption))
    if len(days := record.filter("rests_on_revised_price")["date"]):
        which = (
            words.day(days[0]) if len(days) == 1 else f"{len(days):,} dates ({words.span(days[0], days[-1])})"
        )
        text = (
            f"What was published for {which} rests on a price that has since been revised. It stands, since its "
            "outcome was known by then. “volengine audit” shows the revisions."
        )
        blocks.append(Paragraph(text, "muted"))
    return blocks
