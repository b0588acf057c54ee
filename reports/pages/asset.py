"""An asset's page: the outlook and the conclusions first, and the evidence beneath."""

import re
from dataclasses import replace

from data_lake.storage.files import digest
from reports.analysis.asset import AssetResults
from reports.analysis.attention import Concern
from reports.analysis.findings import Conclusion
from reports.analysis.headline import Headline
from reports.analysis.quality import Quality
from reports.analysis.recorded import RecordedResults
from reports.model import words
from reports.model.document import Page, Paragraph, Point, Points, Section
from reports.sections import daily_pattern, data, forecasts, risk, term_structure
from reports.sections.exceptions import audit_sections
from reports.sections.fitted import (
    bias_tests,
    comparison,
    estimates,
    feedback,
    news,
    ratio_tests,
    residuals,
    stability,
    volatility,
)
from reports.sections.outlook import outlook_section

_OLD_PRICES = "The prices are real but old: they come with the install, and are not today's market."
_MADE_UP = "The firm, its positions, its limits and its actual P&L are made up."
_BRIEF_TOPICS = ("No results", "Asymmetry", "Best fit", "Fat tails", "For forecasting")
_EVIDENCE = {
    "Other levels": term_structure.other_levels,
    "Term structure": term_structure.to_a_date,
    "Model comparison": comparison.comparison,
    "Estimates": estimates.estimates,
    "Likelihood ratios": ratio_tests.ratio_tests,
    "Bias tests": bias_tests.bias_tests,
    "News impact": news.news_impact,
    "Volatility": volatility.volatility,
    "Time of day": daily_pattern.daily_pattern,
    "Feedback": feedback.feedback,
    "Residuals": residuals.residuals,
    "Stability": stability.stability,
    "Forecasts": forecasts.forecasts,
    "Value at Risk": risk.risk,
    "Data": data.data,
}


def page_name(symbol: str) -> str:
    """Safe in any file system and address, and different for symbols that differ only in case or punctuation."""
    readable = re.sub(r"[^a-z0-9]+", "-", symbol.lower())[:40].strip("-")
    return f"{readable or 'asset'}-{digest(symbol)[:8]}"


def undrawn_page(symbol: str) -> Page:
    text = "This page could not be drawn. The run's message says why, and the results are still there in SQL."
    return Page(page_name(symbol), symbol, "", [], [Paragraph(text, "bad")])


def asset_page(asset: AssetResults, headline: Headline, quality: Quality) -> Page:
    sections = [Section("Findings", [points(headline.findings)]), *audit_sections(asset)]
    sections += [
        Section(title, blocks) for title, section in _EVIDENCE.items() if (blocks := list(section(asset)))
    ]
    return _page(asset, headline, quality, sections)


def asset_pages(asset: AssetResults, headline: Headline, quality: Quality) -> tuple[Page, Page]:
    """The whole page, and its one sheet in the brief."""
    whole = asset_page(asset, headline, quality)
    chosen = [finding for finding in headline.findings if finding.topic in _BRIEF_TOPICS]
    outlook = whole.sections[:1] if headline.outlook else []
    return whole, replace(whole, sections=[*outlook, Section("Findings", [points(chosen)])], least_scale=0)


def pruned_pages(results: RecordedResults, headline: Headline, quality: Quality) -> tuple[Page, Page]:
    """For a night whose fits have been deleted."""
    notice = Paragraph("The models' results of this night have been pruned. Its record is whole.", "muted")
    outlook = (
        [Section("Outlook", list(outlook_section(results, headline.outlook)))] if headline.outlook else []
    )
    span = words.span(results.record["first_date"], results.record["last_date"])
    notices = [*notices_of(results, headline, quality), notice]
    page = page_of(results, span, [*outlook, *audit_sections(results)], notices)
    return page, replace(page, sections=page.sections[:1], least_scale=0)


def with_alerts(page: Page, alerts: list[Concern]) -> Page:
    """An asset's or a portfolio's page, with each of its alerts that its notices do not already tell."""
    told = [Paragraph(words.sentence(alert.text), alert.tone) for alert in alerts]
    others = [notice for notice in page.notices if not any(notice.text in each.text for each in told)]
    return replace(page, notices=[*others, *told])


def sample_notice(subject: str, has_books: bool) -> Paragraph:
    return Paragraph(" ".join([subject, _OLD_PRICES, *([_MADE_UP] if has_books else [])]), "warning")


def points(findings: list[Conclusion]) -> Points:
    return Points([Point(finding.topic, finding.text) for finding in findings])


def _page(asset: AssetResults, headline: Headline, quality: Quality, sections: list[Section]) -> Page:
    """These sections, after the notices and the outlook."""
    main, name = asset.main, asset.description.get("name")
    if headline.outlook:
        sections = [Section("Outlook", list(outlook_section(asset, headline.outlook))), *sections]
    notices = notices_of(asset, headline, quality)
    if main.end < asset.record["last_date"]:
        text = f"No window reaches the last return, so the models' results are as at {words.day(main.end)}."
        notices.append(Paragraph(text, "warning"))
    about = [
        name if name != asset.symbol else None,
        f"{asset.frequency.capitalize()} {'excess ' if asset.description.get('is_excess') else ''}returns",
        f"{main.title}, {main.span}",
    ]
    return page_of(asset, " · ".join(filter(None, about)), sections, notices)


def page_of(
    results: RecordedResults, subtitle: str, sections: list[Section], notices: list[Paragraph]
) -> Page:
    symbol, day = results.symbol, results.record["last_date"]
    return Page(page_name(symbol), symbol, subtitle, sections, notices, symbol=symbol, day=day)


def notices_of(results: RecordedResults, headline: Headline, quality: Quality) -> list[Paragraph]:
    is_book = results.record["is_portfolio"] and bool(results.record["currency"])
    notices = [sample_notice("Sample data.", is_book)] if results.record["is_sample"] else []
    if quality.problem:
        notices.append(Paragraph(quality.problem, quality.tone))
    if headline.no_outlook:
        notices.append(Paragraph(headline.no_outlook, "warning"))
    if results.record["leader_message"]:
        notices.append(Paragraph(words.sentence(results.record["leader_message"]), "warning"))
    if headline.outlook and (why := results.editions.filter(date=headline.outlook.day)["reason"].last()):
        notices.append(Paragraph(words.sentence(str(why)), "warning"))
    return notices
