"""A book's or a portfolio's page: its outlook, where its risk comes from, and its worst losses."""

from collections.abc import Iterator
from dataclasses import replace

from reports.analysis.family import Row
from reports.analysis.headline import Headline
from reports.analysis.quality import Quality
from reports.analysis.recorded import PortfolioResults
from reports.model import cells, words
from reports.model.document import Block, Page, ReportTable, Section, TableCell, TableColumn
from reports.pages.asset import notices_of, page_name, page_of, points
from reports.sections.books import desks_table, profit_and_loss, scenarios
from reports.sections.exceptions import audit_sections
from reports.sections.outlook import outlook_section
from reports.sections.term_structure import other_levels


def portfolio_pages(portfolio: PortfolioResults, headline: Headline, quality: Quality) -> tuple[Page, Page]:
    """The whole page, and its one sheet in the brief."""
    record, outlook = portfolio.record, headline.outlook
    about = [
        f"Positions of {words.day(record['positions_date'])}" if record["positions_date"] else "Portfolio",
        *(
            [f"Gross exposure {words.money(outlook.exposure)} {record['currency'] or ''}".strip()]
            if outlook and outlook.exposure
            else []
        ),
        words.span(record["first_date"], record["last_date"]),
    ]
    exposure, desks = outlook.exposure if outlook else None, portfolio.desks
    has_desks = desks.height and (record["currency"] or record["var_limit"])
    first: dict[str, list[Block]] = {
        "Desks and limits": [desks_table(desks, page_name)] if has_desks else [],
        "Outlook": list(outlook_section(portfolio, outlook)) if outlook else [],
        "Findings": [points(headline.findings)] if headline.findings else [],
    }
    later: dict[str, list[Block]] = {
        "Profit and loss": list(profit_and_loss(portfolio)),
        "Contributions": list(_contributions(portfolio, exposure)),
        "Other levels": list(other_levels(portfolio)),
        "Stress": [
            *scenarios(portfolio, exposure),
            *([_stress(portfolio, exposure)] if portfolio.stress.height else []),
        ],
    }
    brief, rest = (
        [Section(title, blocks) for title, blocks in part.items() if blocks] for part in (first, later)
    )
    whole = [*brief, *audit_sections(portfolio), *rest]
    page = page_of(portfolio, " · ".join(about), whole, notices_of(portfolio, headline, quality))
    return page, replace(page, sections=brief, least_scale=0)


def _contributions(portfolio: PortfolioResults, exposure: float | None) -> Iterator[ReportTable]:
    def line(row: Row) -> list[TableCell]:
        rate = f"{'divided by' if row['invert_fx'] else 'times'} {row['fx']}" if row["fx"] else ""
        return [
            TableCell(
                row["position"],
                below=[TableCell(rate)],
                link=page_name(row["position"]) if row["position"] in portfolio.run.symbols else "",
                footnote=f"{row['position']} rests on a proxy, {row['proxy']}." if row["proxy"] else "",
            ),
            cells.money(row["amount"]) if exposure else cells.percent(row["weight"]),
            cells.percent(row["standalone_volatility"]),
            cells.percent(row["volatility_contribution"]),
            cells.percent(row["volatility_share"], 0),
            cells.loss(row["standalone_es"], exposure),
            cells.loss(row["es_contribution"], exposure),
            cells.percent(row["es_share"], 0),
        ]

    measures = [
        f"{risk}{part}" for risk in ("Volatility", "1% ES") for part in (" alone", ", part", ", share")
    ]
    columns = [TableColumn("Position", "name", ("exchange rate",))]
    columns += map(TableColumn, ["Amount" if exposure else "Weight", *measures])
    for (horizon,), rows in portfolio.contributions.group_by("horizon", maintain_order=True):
        whole, first = portfolio.outlook.filter(horizon=horizon).row(0, named=True), rows.row(0, named=True)
        yield ReportTable(
            f"contributions-{horizon}",
            f"Where the risk comes from, over {words.count(horizon, portfolio.period)}",
            columns,
            [line(row) for row in rows.sort("es_share", "position", descending=[True, False]).to_dicts()],
            f"The parts sum to the portfolio's volatility of {words.percent(whole['annual_volatility'])} a year, and "
            f"to its expected shortfall (ES) of {cells.loss(whole['es_1pct'], exposure).text}. A negative part is a "
            "hedge. “Alone” is the position's risk if nothing else were held: that of the asset's own outlook. "
            "Diversification removes "
            f"{words.percent(first['volatility_diversification'], 0)} of the volatility that the positions have "
            f"alone, and {words.percent(first['es_diversification'], 0)} of the shortfall.",
        )


def _stress(portfolio: PortfolioResults, exposure: float | None) -> ReportTable:
    kinds = {
        "day": portfolio.period.capitalize(),
        "fortnight": "Fortnight",
        "year": "Most stressed year",
        "stressed_var": "Stressed VaR",
    }
    return ReportTable(
        "stress",
        "What today's positions would have lost at the worst times",
        [
            *(TableColumn(title, "name") for title in ("Span", "From", "To")),
            *map(TableColumn, ["Loss", "Of the exposure"] if exposure else ["Loss"]),
        ],
        [
            [
                TableCell(kinds[row["kind"]]),
                *(cells.day(row[name]) for name in ("first_date", "last_date")),
                cells.loss(row["loss"], exposure),
                *([cells.percent(row["loss"], 2)] if exposure else []),
            ]
            for row in portfolio.stress.to_dicts()
        ],
        f"No two fortnights overlap. The loss of the most stressed year is its 2.5% expected shortfall of one "
        f"{portfolio.period}: the mean loss of its worst 2.5% of them, in the year when that was highest. "
        "Stressed VaR is the ten-day 1% VaR within the worst year. The book need not have held these positions then.",
    )
