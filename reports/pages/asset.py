"""An asset's page: the conclusions first, and the evidence beneath."""

import re

from data_lake.storage.files import digest
from reports.analysis.asset import AssetResults
from reports.analysis.headline import Headline
from reports.analysis.quality import Quality
from reports.model import words
from reports.model.document import Page, Paragraph, Section
from reports.sections import data, forecasts, risk, summary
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

SAMPLE_NOTICE = "These are real but old prices that come with the install, not today's market."
_EVIDENCE = {
    "Model comparison": comparison.comparison,
    "Estimates": estimates.estimates,
    "Likelihood ratios": ratio_tests.ratio_tests,
    "Bias tests": bias_tests.bias_tests,
    "News impact": news.news_impact,
    "Volatility": volatility.volatility,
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
    main, name = asset.main, asset.description.get("name")
    sections = [Section("Findings", list(summary.summary(asset, headline)))]
    sections += [
        Section(title, blocks) for title, section in _EVIDENCE.items() if (blocks := list(section(asset)))
    ]
    notices = [Paragraph(f"Sample data. {SAMPLE_NOTICE}", "warning")] * bool(asset.record["is_sample"])
    if quality.problem:
        notices.append(Paragraph(quality.problem, quality.tone))
    if main.end < asset.record["last_date"]:
        text = f"No window reaches the last return, so the figures here are as at {words.day(main.end)}."
        notices.append(Paragraph(text, "warning"))
    about = [
        name if name != asset.symbol else None,
        f"{asset.frequency.capitalize()} {'excess ' * bool(asset.description.get('is_excess'))}returns",
        f"{main.title}, {main.span}",
    ]
    return Page(page_name(asset.symbol), asset.symbol, " · ".join(filter(None, about)), sections, notices)
