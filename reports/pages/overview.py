"""The first page: what needs attention, each portfolio's and asset's outlook, and the correlations."""

from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter

from data_lake.runs.reader import Run
from reports.analysis.attention import Concern
from reports.analysis.briefing import Briefing
from reports.model import words
from reports.model.document import (
    Block,
    Page,
    Paragraph,
    Point,
    Points,
    ReportTable,
    Section,
    TableCell,
    TableColumn,
)
from reports.pages.asset import page_name, sample_notice
from reports.pages.correlation_map import correlation_map
from reports.pages.risk_table import holidays, in_brief, portfolio_table, risk_table, volatility_chart
from reports.sections.books import desks_table

_LEAST_SCALE = 0.8  # rather than leave a few lines alone on a second sheet
_RECURRING = (
    "stale data",
    "failed fits",
    "no outlook",
    "yellow light",
    "failed backtest",
    "no leader",
    "cautious VaR",
)


def overview_page(run: Run, briefing: Briefing) -> Page:
    assets, portfolios = briefing.among(run.assets), briefing.among(run.portfolios)
    headlines = assets.headlines
    samples = [symbol for symbol in (*headlines, *portfolios.headlines) if run.results[symbol]["is_sample"]]
    book_names = {symbol for symbol, row in run.portfolios.items() if row["currency"]}
    notices = []
    if samples:
        priced = [symbol for symbol in samples if symbol in headlines] or samples
        notices.append(
            sample_notice(f"Sample data: {words.listed(priced)}.", bool(book_names & set(samples)))
        )
    if run.known_at:
        moment = f"{words.day(run.known_at.date())} at {run.known_at:%H:%M} UTC"
        notices.append(
            Paragraph(f"This shows what was known on {moment}, without any later revision.", "warning")
        )
    about = [words.count(len(assets.qualities), "asset")]
    counts = {"book": len(book_names), "portfolio": len(run.portfolios) - len(book_names)}
    about += [words.count(number, kind) for kind, number in counts.items() if number]
    if briefing.last_return:
        about.append(f"Data to {words.day(briefing.last_return)}")
    about.append(f"Run {run.run_id}")
    books = run.books.drop_nulls("currency")
    content: dict[str, list[Block]] = {
        "Needs attention": list(_attention(briefing)),
        "Books": [desks_table(books, lambda name: _link(name, briefing))] if books.height else [],
        "Books and portfolios" if book_names else "Portfolios": [portfolio_table(portfolios, samples)]
        if run.portfolios
        else [],
        "Outlook": [
            *in_brief(assets),
            *holidays(assets),
            risk_table(assets, samples),
            *volatility_chart(assets),
        ],
        "Correlations": list(correlation_map(run.table("correlations"), list(headlines))),
        "Alerts in detail": list(_alert_details(briefing)),
    }
    sections = [Section(title, blocks) for title, blocks in content.items() if blocks]
    return Page(
        "index",
        "Volatility report",
        " · ".join(about),
        sections,
        notices,
        _LEAST_SCALE,
        day=briefing.last_return,
    )


def _attention(briefing: Briefing) -> Iterator[Block]:
    previous = briefing.has_previous_run
    since = (
        "since the last run"
        if previous
        else "in the latest returns, and there is no earlier run to compare with"
    )
    if not briefing.attention:
        yield Paragraph(f"Nothing needs attention {since}.", "good")
        return
    points = []
    for kind, alerts in _by_kind(briefing).items():
        if _are_too_many(alerts):
            symbols = list(dict.fromkeys(alert.symbol for alert in alerts))
            text = words.sentence(f"{kind}: {words.listed(symbols, 12)}") + " See “Alerts in detail”, below."
            points.append(
                Point(words.count(len(symbols), "asset"), text, alerts[0].tone, "index#alerts-in-detail")
            )
        else:
            points += [
                Point(alert.symbol, alert.text, alert.tone, _link(alert.symbol, briefing)) for alert in alerts
            ]
    yield Points(points)
    if previous:
        yield Paragraph("Changes are since each asset's previous run.", "muted")


def _are_too_many(alerts: list[Concern]) -> bool:
    """To list one by one. Alerts that tend to recur every night get less room."""
    return len(alerts) > (3 if alerts[0].kind in _RECURRING else 8)


def _by_kind(briefing: Briefing) -> dict[str, list[Concern]]:
    return {kind: list(alerts) for kind, alerts in groupby(briefing.attention, attrgetter("kind"))}


def _alert_details(briefing: Briefing) -> Iterator[ReportTable]:
    """A market-wide event must not bury the rest, so the top of the page only counts its alerts."""
    rows = [
        [TableCell(alert.symbol, link=_link(alert.symbol, briefing)), TableCell(kind), TableCell(alert.text)]
        for kind, alerts in _by_kind(briefing).items()
        if _are_too_many(alerts)
        for alert in alerts
    ]
    if rows:
        columns = [
            TableColumn("Asset", "name"),
            TableColumn("Kind", "name"),
            TableColumn("What happened", "text"),
        ]
        yield ReportTable("alerts", "Alerts that many assets share", columns, rows)


def _link(symbol: str, briefing: Briefing) -> str:
    return page_name(symbol) if symbol in briefing.headlines else ""
