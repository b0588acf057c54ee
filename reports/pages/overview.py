"""The first page: what needs attention, a row per asset, and models against assets."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

from data_lake.runs.reader import Run
from reports.analysis.asset import LONG_HORIZON
from reports.analysis.attention import Concern
from reports.analysis.briefing import Briefing
from reports.analysis.family import MIXED, NO_ASYMMETRY
from reports.analysis.headline import Headline
from reports.analysis.quality import Quality
from reports.model import cells, words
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
    Tone,
)
from reports.model.names import colour
from reports.pages.asset import SAMPLE_NOTICE, page_name
from reports.pages.heat_maps import heat_maps

_NO_FITS = "every fit failed"


def overview_page(run: Run, briefing: Briefing) -> Page:
    headlines = briefing.headlines
    samples = [symbol for symbol in headlines if run.asset(symbol)["is_sample"]]
    notices = [Paragraph(f"Sample data: {words.listed(samples)}. {SAMPLE_NOTICE}", "warning")] * bool(samples)
    about = [words.count(len(briefing.qualities), "asset"), f"Run {run.run_id}"]
    if headlines:
        about.insert(1, f"Data to {words.day(max(headline.as_of for headline in headlines.values()))}")
    content: dict[str, list[Block]] = {
        "Needs attention": list(_attention(briefing)),
        "Assets": [*_in_brief(headlines), _assets(briefing, samples)],
        "Models against assets": list(heat_maps(headlines)),
        "Alerts in detail": list(_alert_details(briefing)),
    }
    sections = [Section(title, blocks) for title, blocks in content.items() if blocks]
    return Page("index", "Volatility report", " · ".join(about), sections, notices)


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
        tone: Tone = "bad" if alerts[0].is_urgent else "warning"
        if _are_too_many(alerts):
            symbols = list(dict.fromkeys(alert.symbol for alert in alerts))
            text = words.sentence(f"{kind}: {words.listed(symbols, 12)}") + " See “Alerts in detail”, below."
            points.append(Point(words.count(len(symbols), "asset"), text, tone))
        else:
            points += [
                Point(alert.symbol, alert.text, tone, _link(alert.symbol, briefing)) for alert in alerts
            ]
    yield Points(points)
    if previous:
        yield Paragraph("Changes are since each asset's previous run.", "muted")


def _are_too_many(alerts: list[Concern]) -> bool:
    """To list one by one. Alerts that tend to recur every night get less room."""
    return len(alerts) > (3 if alerts[0].kind in ("stale data", "failed fits") else 8)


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


def _in_brief(headlines: dict[str, Headline]) -> Iterator[Paragraph]:
    if len(headlines) < 2:
        return
    forecasts = {symbol: each.next_period for symbol, each in headlines.items() if each.next_period}
    sentences = []
    if len(forecasts) > 1:
        low, *_, high = sorted(forecasts, key=forecasts.__getitem__)
        sentences.append(
            f"Forecast volatility is highest for {high}, at {words.percent(forecasts[high])}, "
            f"and lowest for {low}, at {words.percent(forecasts[low])}."
        )
    if kinds := [each.asymmetry for each in headlines.values() if each.asymmetry]:
        found = sum(kind not in (NO_ASYMMETRY, MIXED) for kind in kinds)
        sentences.append(f"Asymmetry is found in {words.share(found, len(kinds))} assets tested.")
    if p_values := [each.p_values["GARCH"] for each in headlines.values() if "GARCH" in each.p_values]:
        rejected = sum(p < cells.SIGNIFICANT for p in p_values)
        sentences.append(f"Plain GARCH is rejected for {words.share(rejected, len(p_values))}.")
    if sentences:
        yield Paragraph(" ".join(sentences), is_lead=True)


def _assets(briefing: Briefing, samples: list[str]) -> ReportTable:
    periods = {headline.period for headline in briefing.headlines.values()}
    period = periods.pop() if len(periods) == 1 else "period"
    columns = [
        TableColumn("Asset", "name", ("as of",)),
        TableColumn("Volatility", below=("model",)),
        TableColumn("Change, points"),
        TableColumn("Last year", "name"),
        TableColumn(f"Forecast, 1\u00a0{period}"),
        TableColumn(f"Forecast, {LONG_HORIZON}\u00a0{period}s"),
        TableColumn("1% VaR", below=("model",)),
        TableColumn("Best in sample", "name"),
        TableColumn("Best out of sample", "name"),
        TableColumn("Asymmetry", "text"),
        TableColumn("Data", "name", ("detail",)),
    ]
    rows = []
    for symbol, quality in briefing.qualities.items():
        headline = briefing.headlines.get(symbol)
        when = (
            [words.day(headline.as_of) + f", by {headline.period}" * (period == "period")] if headline else []
        )
        name = TableCell(
            symbol, below=list(map(TableCell, when)), link=_link(symbol, briefing), is_strong=True
        )
        figures = (
            _figures(headline) if headline else [cells.missing("the asset has no results; see above")] * 9
        )
        rows.append([name, *figures, _quality(quality, symbol in samples)])
    caption = (
        f"Volatilities are annualised, and the change is over the last {period}. They come from the model "
        "named, the best fitted one out of sample, or by BIC where there are no scores. The VaR is the "
        f"next {period}'s, from the best model that passes its backtest. Best in sample is by BIC, and out "
        "of sample by QLIKE."
    )
    return ReportTable("assets", "Volatility and risk by asset", columns, rows, caption)


def _quality(quality: Quality, is_sample: bool) -> TableCell:
    return TableCell(
        quality.label, tone=quality.tone, below=[TableCell("sample data" if is_sample else quality.detail)]
    )


def _model(model: str | None, why: str) -> TableCell:
    return TableCell(model, swatch=colour(model)) if model else cells.missing(why)


def _figures(headline: Headline) -> list[TableCell]:
    why = headline.reason or ("the model's forecast is not finite" if headline.best_in_sample else _NO_FITS)

    def from_model(cell: TableCell, model: str | None) -> TableCell:
        return replace(cell, below=[TableCell(model)]) if model else cell

    risk = cells.percent(headline.value_at_risk, 2, why)
    if headline.passes_backtest is False and risk.value is not None:
        risk = replace(risk, footnote="No fitted model passes the backtest; this one comes closest.")
    year = [
        period.volatility
        for period in headline.recent
        if period.volatility and (headline.as_of - period.day).days <= 366
    ]
    return [
        from_model(replace(cells.percent(headline.volatility, 1, why), is_strong=True), headline.model),
        cells.number(None if headline.change is None else 100 * headline.change, 1, why, signed=True),
        TableCell(sparkline=year) if year else cells.missing(why),
        cells.percent(headline.next_period, 1, why),
        cells.percent(headline.next_22_periods, 1, why),
        from_model(risk, headline.risk_model),
        _model(headline.best_in_sample, _NO_FITS),
        _model(headline.best_out_of_sample, "no out-of-sample scores: too few returns, or no moving windows"),
        TableCell(headline.asymmetry)
        if headline.asymmetry
        else cells.missing("the models that the test needs were not fitted, or failed"),
    ]
