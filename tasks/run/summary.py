"""A run in words: lines and a table for the terminal, and Markdown for Prefect's UI."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import polars as pl

from data_lake.market.review.overrides import corrections_in_force
from data_lake.runs.log import RunRow
from data_lake.runs.reader import Run
from data_lake.storage.snapshot import Snapshot
from data_lake.tables.market import VALIDATIONS
from reports.analysis.outlook import Outlook, outlook_figures
from reports.model import words
from reports.pages.risk_table import holidays
from tasks.run.values import AssetResult, PortfolioResult

if TYPE_CHECKING:
    from reports import Briefing

_MOST_LINES, _MOST_CORRECTIONS = 15, 5
_DECISIONS = {"set": "a close of {close:.10g}", "drop": "no close", "accept": "the vendor's close"}
_MOST_ASSETS = 50  # in the morning message


def notes(assets: Sequence[AssetResult], briefing: "Briefing | None") -> list[str]:
    attention, symbols = briefing.attention if briefing else [], {asset.symbol for asset in assets}
    lines = [str(item) for item in attention if item.symbol in symbols and item.kind != "failed asset"]
    lines += [paragraph.text for paragraph in holidays(briefing.among(symbols))] if briefing else []
    # A portfolio's notes need attention, and so are above.
    noted = (each for each in assets if each.notes and not isinstance(each, PortfolioResult))
    lines += [f"{asset.symbol}: {' '.join(asset.notes)}" for asset in noted]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"The report has {len(lines) - _MOST_LINES:,} more notes."]
    return lines


def verdict(record: RunRow) -> str:
    fits = f": {record.fits_computed:,} fits computed, {record.fits_reused:,} reused"
    if record.flow == "ingest":
        fits = ""
    return f"Run {record.run_id} {'partly failed' if record.status == 'partial' else record.status}{fits}."


def headline_rows(
    assets: Sequence[AssetResult], stored: Run, briefing: "Briefing | None" = None
) -> list[dict[str, str]]:
    """Only the outlooks that the briefing lacks are read."""
    outlooks = {symbol: each.outlook for symbol, each in briefing.headlines.items()} if briefing else {}
    unread = [asset.symbol for asset in assets if asset.outlook and asset.symbol not in outlooks]
    stored.read_together(unread)
    outlooks |= {symbol: outlook_figures(stored.table("outlook", symbol)) for symbol in unread}
    return [_headline_row(asset, outlooks[asset.symbol] if asset.outlook else None) for asset in assets]


def _headline_row(asset: AssetResult, outlook: Outlook | None) -> dict[str, str]:
    """A line break in a heading is for the terminal."""
    data_trouble = asset.verdict.word != "ok" and asset.verdict.word
    frequency, figures = asset.facts.frequency if asset.facts else "daily", vars(outlook) if outlook else {}

    def shown(name: str, style: str = "", scale: float | None = None) -> str:
        value = figures.get(name)
        return "-" if value is None else format(value * scale if scale else value, style)

    def loss(name: str) -> str:
        return shown(name, ",.0f", exposure) if (exposure := figures.get("exposure")) else shown(name, ".2%")

    marks = ["sample"] if asset.facts and asset.facts.is_sample else []
    marks += [] if frequency == "daily" else [frequency]
    light = shown("traffic_light")
    return {
        "asset": f"{asset.symbol} ({', '.join(marks)})" if marks else asset.symbol,
        "status": "failed" if asset.failure else data_trouble or "ok",
        "data to": str(asset.facts.last_date) if asset.facts else "-",
        "vol.\nday": shown("volatility", ".1%"),
        "vol.\nmonth": shown("month_volatility", ".1%"),
        "change": shown("change", "+z.1%"),
        "rank": shown("rank", ".0%"),
        "1% VaR\nday": loss("value_at_risk"),
        "1% VaR\n10 days": loss("ten_day_value_at_risk"),
        "1% ES\nday": loss("expected_shortfall"),
        "traffic\nlight": light if light == "-" else f"{light} {shown('recent_breaches')}",
    }


def book_rows(stored: Run) -> list[dict[str, str]]:
    """The books that come from files or have a limit, each firm before its desks."""

    def shown(value: float | None, style: str = "z,.0f") -> str:
        return "-" if value is None else format(value, style)

    rows = stored.books.filter(pl.col("currency").is_not_null() | pl.col("var_limit").is_not_null())
    return [
        {
            "book": row["symbol"],
            "in": row["currency"] or "-",
            "exposure": shown(row["exposure"]),
            "1% VaR": shown(row["var_1pct_amount"]),
            **{name: shown(row[name], "+z,.0f") for name in ("market", "trades")},
            "limit": shown(row["var_limit"]),
            "used": shown(row["limit_use"], ".0%"),
            "stressed\nVaR": shown(row["stressed_var_amount"]),
        }
        for row in sorted(rows.to_dicts(), key=lambda row: row["symbol"].split("/"))
    ]


def morning_message(record: RunRow, assets: Sequence[AssetResult], stored: Run) -> str:
    """The terminal's table in sentences, since chat services do not keep columns."""
    outcome = "finished" if record.status == "succeeded" else "finished with failures"
    lines = [f"Run {record.run_id} {outcome}."]
    for row in headline_rows(assets[:_MOST_ASSETS], stored):
        figures = "volatility {} ({}), 1% VaR {}, 1% ES {}".format(
            *(row[name] for name in ("vol.\nday", "change", "1% VaR\nday", "1% ES\nday"))
        )
        outlook = "no outlook" if row["vol.\nday"] == "-" else figures
        status = "" if row["status"] == "ok" else f" [{row['status']}]"
        lines.append(f"{row['asset']}{status}, data to {row['data to']}: {outlook}.")
    if (others := len(assets) - _MOST_ASSETS) > 0:
        lines.append(f"The report has {words.count(others, 'more asset')}.")
    return "\n".join(lines)


def legend(assets: Sequence[AssetResult]) -> list[str]:
    lines = [
        "Volatility is annualised. Its change is in points since the day before; its rank is in all history.",
        "Beside the traffic light is the number of breaches of the day's VaR in the last 250 days.",
    ]
    if any(isinstance(each, PortfolioResult) for each in assets):
        lines.append("For a book or a portfolio of amounts, VaR and expected shortfall (ES) are in money.")
    if any(asset.facts and asset.facts.frequency != "daily" for asset in assets):
        lines.append("For weekly and monthly data, a day stands for one period and 10 days for two weeks.")
    return lines


def findings(rows: list[dict[str, str]], assets: Sequence[AssetResult], briefing: "Briefing | None") -> str:
    """The table of headlines, and under it a list for each asset."""
    sections, by_symbol = (
        [markdown_table(rows), " ".join(legend(assets))],
        briefing.findings if briefing else {},
    )
    for asset in assets:
        found = [] if asset.failure else by_symbol.get(asset.symbol, [])
        if sentences := [*filter(None, [asset.message]), *(finding.text for finding in found)]:
            items = (f"- {escaped(text)}" for text in sentences)
            sections.append("\n".join([f"### {escaped(asset.symbol)}", *items]))
    return "\n\n".join(sections)


def quality_table(assets: Sequence[AssetResult], snapshot: Snapshot) -> str:
    assets = [each for each in assets if not isinstance(each, PortfolioResult)]
    checks = snapshot.view(VALIDATIONS, [asset.symbol for asset in assets])
    return markdown_table([_quality(asset, checks.filter(symbol=asset.symbol), snapshot) for asset in assets])


def escaped(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&#~])", r"\\\1", " ".join(text.split()))


def _quality(asset: AssetResult, checks: pl.DataFrame, snapshot: Snapshot) -> dict[str, str]:
    """What this run read, and the checks of each input's newest batch, whenever that came in."""
    ingest = asset.ingest
    flagged = checks.filter(pl.col("status") != "passed")["message"].fill_null("")
    return {
        "asset": asset.symbol,
        "status": ingest.status if ingest else "not read",
        "verdict": asset.verdict.word,
        **{name: f"{getattr(ingest, name, 0):,}" for name in ("added", "revised", "quarantined")},
        "checks passed": f"{checks.height - len(flagged)} of {checks.height}",
        "details": " ".join(
            dict.fromkeys([*_beyond_the_message(asset, snapshot), ingest.message if ingest else "", *flagged])
        ),
    }


def data_notes(assets: Sequence[AssetResult], snapshot: Snapshot) -> list[str]:
    """For a run that only ingests, which has no report to say these things."""
    told = ((asset.symbol, _beyond_the_message(asset, snapshot)) for asset in assets)
    return [f"{symbol}: {' '.join(sentences)}" for symbol, sentences in told if sentences]


def _beyond_the_message(asset: AssetResult, snapshot: Snapshot) -> list[str]:
    """The verdict's sentences that the ingest has not said, and the corrections in force."""
    said = asset.ingest.message if asset.ingest else ""
    corrections = [
        f"{_DECISIONS[row['action']].format(**row)} on {row['date']}"
        for row in corrections_in_force(snapshot, asset.symbol).sort("date", descending=True).to_dicts()
    ]
    in_force = (
        [f"Corrections in force: {words.listed(corrections, _MOST_CORRECTIONS)}."] if corrections else []
    )
    return [*(finding for finding in asset.verdict.findings if finding not in said), *in_force]


def markdown_table(rows: list[dict[str, str]]) -> str:
    lines = [map(escaped, rows[0]), ["---"] * len(rows[0]), *(map(escaped, row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
