"""The overview's table and chart: every asset's stored outlook, side by side."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

from reports.analysis.briefing import Briefing
from reports.analysis.headline import Headline
from reports.analysis.outlook import Outlook
from reports.model import cells, words
from reports.model.document import Bar, Bars, Paragraph, ReportTable, TableCell, TableColumn
from reports.pages.asset import page_name
from reports.sections.outlook import NO_FIGURE, traffic_light

_MOST_BARS = 40
_YEAR = 366


def _period(briefing: Briefing) -> str:
    periods = {headline.period for headline in briefing.headlines.values()}
    return periods.pop() if len(periods) == 1 else "period"


def _most_volatile_first(briefing: Briefing) -> list[tuple[str, float, Outlook]]:
    known = [
        (symbol, each.outlook.volatility, each.outlook)
        for symbol, each in briefing.headlines.items()
        if each.outlook and each.outlook.volatility
    ]
    return sorted(known, key=lambda item: -item[1])


def in_brief(briefing: Briefing) -> Iterator[Paragraph]:
    if len(ranked := _most_volatile_first(briefing)) < 2:
        return
    (high, most, _), *_, (low, least, _) = ranked
    text = (
        f"Forecast volatility is highest for {high}, at {words.percent(most)}, and lowest for {low}, "
        f"at {words.percent(least)}."
    )
    if lights := [outlook.traffic_light for *_, outlook in ranked if outlook.traffic_light]:
        text += f" The traffic light is green for {words.share(lights.count('green'), len(lights))}."
    yield Paragraph(text, is_lead=True)


def holidays(briefing: Briefing) -> Iterator[Paragraph]:
    """Whose next figure spans days on which the market is shut."""
    groups: dict[tuple[date, int], list[str]] = {}
    for symbol, headline in briefing.headlines.items():
        if (outlook := headline.outlook) and outlook.target_day and outlook.closed_weekdays:
            groups.setdefault((outlook.target_day, outlook.closed_weekdays), []).append(symbol)
    for (day, closed), symbols in sorted(groups.items()):
        yield Paragraph(
            f"A holiday comes next for {words.listed(symbols, 12)}. The one-day figures run to the close of "
            f"{words.day(day)}, and cover {words.count(closed, 'weekday')} on which the market is shut.",
            "warning",
        )


def volatility_chart(briefing: Briefing) -> Iterator[Bars]:
    if not (ranked := _most_volatile_first(briefing)):
        return
    yield Bars(
        "Forecast volatility across assets",
        [
            Bar(symbol, page_name(symbol), volatility, outlook.month_volatility, words.percent(volatility))
            for symbol, volatility, outlook in ranked[:_MOST_BARS]
        ],
        f"Annualised. The bar and its figure are for the next {_period(briefing)}, and the upright mark is for the "
        "next month: a mark within the bar means that volatility is expected to fall."
        + (f" These are the {_MOST_BARS} highest of {len(ranked):,}." if len(ranked) > _MOST_BARS else ""),
    )


def risk_table(briefing: Briefing, samples: list[str]) -> ReportTable:
    period = _period(briefing)
    figures = [
        TableColumn(f"Volatility, next\u00a0{period}"),
        TableColumn("Change, points", is_minor=True),
        TableColumn("Rank in history", is_minor=True),
        TableColumn("Last year", "name", is_minor=True),
        TableColumn("Volatility, next\u00a0month", is_minor=True),
        TableColumn(f"1% VaR, 1\u00a0{period}"),
        TableColumn("1% VaR, 10\u00a0days"),
        TableColumn(f"1% ES, 1\u00a0{period}"),
        TableColumn("Traffic light", "name", ("breaches",)),
        TableColumn("Backtest", "name"),
    ]
    rows = []
    for symbol, quality in briefing.qualities.items():
        headline = briefing.headlines.get(symbol)
        if headline is None:
            name, why = TableCell(symbol, is_strong=True), "it has no results; see above"
        else:
            day = words.day(headline.outlook.day if headline.outlook else headline.last_return)
            when = TableCell(f"{day}, by {headline.period}" if period == "period" else day)
            target = headline.outlook and headline.outlook.target_day
            ahead = TableCell(f"for {words.day(target)}" if target else "")
            name = TableCell(symbol, below=[when, ahead], link=page_name(symbol), is_strong=True)
            why = headline.no_outlook
        # A portfolio's page has no section on its data, and tells of any trouble at its top.
        checks = (
            name.link + ("#data" if headline.window else "")
            if headline and quality.tone in ("warning", "bad")
            else ""
        )
        detail = TableCell("sample data") if symbol in samples else TableCell(quality.detail, link=checks)
        rows.append(
            [
                name,
                *(
                    _figures(headline, headline.outlook)
                    if headline and headline.outlook
                    else [cells.missing(why)] * len(figures)
                ),
                TableCell(quality.label, tone=quality.tone, below=[detail], link=checks),
            ]
        )
    return ReportTable(
        "assets",
        "Volatility and risk by asset",
        [
            TableColumn("Asset", "name", ("as of", "next session")),
            *figures,
            TableColumn("Data", "name", ("detail",)),
        ],
        rows,
        f"Volatility is annualised. Its change is since the {period} before, and its rank is the share of the "
        "asset's history when it was no higher. The 1% Value at Risk (VaR) is the loss that should be exceeded one "
        "time in a hundred, and expected shortfall (ES) is the average loss when it is. Basel's traffic light counts "
        "recent breaches of the VaR: in 250 days, 5 make it yellow and 10 red. The backtest covers the whole record.",
        colour_key="The last year is drawn on a log scale.",
    )


def portfolio_table(briefing: Briefing, samples: list[str]) -> ReportTable:
    table = risk_table(briefing, samples)
    return replace(
        table,
        name="portfolios",
        title="Volatility and risk by book and portfolio",
        columns=[
            replace(table.columns[0], title="Portfolio"),
            *(replace(each, below=("amount",)) if "1%" in each.title else each for each in table.columns[1:]),
        ],
        caption="The columns are explained under the assets' table. A portfolio of amounts has its VaR and ES in "
        "money beneath, and its percentages are of its long and short amounts added up.",
    )


def _figures(headline: Headline, outlook: Outlook) -> list[TableCell]:
    year = [each.volatility for each in outlook.recent if (outlook.day - each.day).days < _YEAR]
    path = list(filter(None, [*year, outlook.volatility]))
    volatility = replace(cells.percent(outlook.volatility, 1, NO_FIGURE), is_strong=True)
    approved = outlook.approved_model and f"From an approved model, {outlook.approved_model}."
    first = "this is the record's first date"

    def loss(fraction: float | None) -> TableCell:
        money = [cells.loss(fraction, outlook.exposure)] if outlook.exposure and fraction else []
        return replace(cells.percent(fraction, 2, NO_FIGURE), below=money)

    return [
        replace(volatility, footnote=volatility.footnote or headline.no_outlook or approved or ""),
        cells.number(None if outlook.change is None else 100 * outlook.change, 1, first, signed=True),
        cells.percent(outlook.rank, 0, NO_FIGURE),
        TableCell(sparkline=path) if len(path) > 1 else cells.missing(first),
        cells.percent(outlook.month_volatility, 1, NO_FIGURE),
        loss(outlook.value_at_risk),
        loss(outlook.ten_day_value_at_risk),
        loss(outlook.expected_shortfall),
        traffic_light(outlook, headline.period),
        cells.verdict(outlook.verdict),
    ]
