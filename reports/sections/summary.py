"""The conclusions: today's figures, the plain sentences and the volatility so far."""

from collections.abc import Iterator
from dataclasses import replace

from reports.analysis.asset import LONG_HORIZON, AssetResults
from reports.analysis.headline import Headline
from reports.model import cells, words
from reports.model.document import Block, KeyFigures, Point, Points, TableCell
from reports.sections.fitted.volatility import history_figure


def summary(asset: AssetResults, headline: Headline) -> Iterator[Block]:
    if headline.model:
        yield _key_figures(headline)
    yield Points([Point(finding.topic, finding.text) for finding in headline.findings])
    if asset.model:
        yield history_figure(asset, asset.model)


def _key_figures(headline: Headline) -> KeyFigures:
    def figure(fraction: float | None, note: str, decimals: int = 1) -> TableCell:
        shown = (
            note
            if fraction is not None
            else "withheld: see “No forecast” below"
            if headline.reason
            else "the model gives no finite figure"
        )
        return replace(cells.percent(fraction, decimals, headline.reason), below=[TableCell(shown)])

    period = headline.period
    change = words.fixed(100 * (headline.change or 0), 1, signed=True)
    backtest = ", fails backtest" * (headline.passes_backtest is False)
    return KeyFigures(
        [
            (
                f"Volatility, {words.day(headline.as_of)}",
                figure(headline.volatility, f"{change} points on the {period}"),
            ),
            (f"Forecast, next {period}", figure(headline.next_period, f"annualised; {headline.model}")),
            (
                f"Forecast, {LONG_HORIZON} {period}s",
                figure(headline.next_22_periods, f"annualised; {headline.model}"),
            ),
            (f"1% VaR, next {period}", figure(headline.value_at_risk, f"{headline.risk_model}{backtest}", 2)),
            ("1% expected shortfall", figure(headline.expected_shortfall, f"{headline.risk_model}", 2)),
        ]
    )
