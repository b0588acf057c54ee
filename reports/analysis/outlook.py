"""An asset's or a portfolio's stored outlook: the only source of the risk figures that a person is shown."""

from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from data_lake.tables.record import DEFAULT_METHOD, HORIZONS
from reports.analysis.recorded import RecordedResults
from reports.model import words

_RECENT = 260  # periods: a year of days
_NONE_STORED = "this run stored none. The next nightly run makes one"


@dataclass(frozen=True)
class Period:
    """One return, with what the record had said of it the period before."""

    day: date
    log_return: float
    value_at_risk: float | None
    volatility: float | None
    breached: bool | None
    published: bool
    exposure: float | None = None


@dataclass(frozen=True)
class Backtest:
    horizon: int
    verdict: str  # passed, failed, cautious or untested
    reason: str


@dataclass(frozen=True)
class Outlook:
    """Figures of the view `outlook`, as fractions. Volatilities are a year's; VaR and shortfall are at 1%."""

    day: date  # of the last return that it saw
    approved_model: str | None  # its plain name, if one stood in for the usual method
    volatility: float | None  # over the next period, as are the four that follow
    change: float | None
    rank: float | None
    value_at_risk: float | None
    expected_shortfall: float | None
    month_volatility: float | None
    ten_day_value_at_risk: float | None  # monthly data has none
    traffic_light: str | None
    recent_breaches: int | None
    recent_nobs: int | None
    backtests: list[Backtest]
    recent: list[Period]
    exposure: float | None = None  # of a portfolio of amounts
    target_day: date | None = None  # the session that the next period's figures are for
    closed_weekdays: int | None = None  # before that session

    @property
    def verdict(self) -> str:
        """Of all its backtests together."""
        verdicts = {backtest.verdict for backtest in self.backtests}
        return next((each for each in ("failed", "cautious", "passed") if each in verdicts), "untested")


def stored_outlook(asset: RecordedResults) -> Outlook | None:
    if (outlook := outlook_figures(asset.outlook)) is None:
        return None
    method = asset.outlook["method"][0]
    return replace(
        outlook,
        approved_model=None if method == DEFAULT_METHOD else asset.name(method),
        backtests=[Backtest(*row) for row in asset.outlook_backtests["horizon", "verdict", "reason"].rows()],
        recent=[Period(*row) for row in outcomes(asset).tail(_RECENT).rows()],
    )


def outlook_figures(view: pl.DataFrame) -> Outlook | None:
    """From one symbol's rows of `outlook` alone: without the model's name, the backtests and the past."""
    rows = {row["horizon"]: row for row in view.to_dicts()}
    if (first := rows.get(1)) is None:
        return None
    horizons = HORIZONS[first["frequency"]]
    return Outlook(
        day=first["date"],
        approved_model=None,
        volatility=first["annual_volatility"],
        change=first["volatility_change"],
        rank=first["volatility_rank"],
        value_at_risk=first["var_1pct"],
        expected_shortfall=first["es_1pct"],
        month_volatility=rows.get(horizons.month, {}).get("annual_volatility"),
        ten_day_value_at_risk=rows.get(horizons.ten_days, {}).get("var_1pct"),
        traffic_light=first["traffic_light"],
        recent_breaches=first["recent_breaches"],
        recent_nobs=first["recent_nobs"],
        backtests=[],
        recent=[],
        exposure=first["exposure"],
        target_day=first["target_date"],
        closed_weekdays=first["closed_weekdays"],
    )


def why_no_outlook(asset: RecordedResults) -> str:
    """A sentence if there is none for the last return, and otherwise nothing."""
    reason = asset.record.get("outlook_message")
    if asset.outlook.is_empty():
        return f"There is no outlook. {words.sentence(reason or _NONE_STORED)}"
    if (day := asset.outlook["date"][0]) < asset.record["last_date"]:
        text = f"The outlook is that of {words.day(day)}, and has not seen the returns since."
        return f"{text} {words.sentence(reason)}" if reason else text
    return ""


def outcomes(asset: RecordedResults) -> pl.DataFrame:
    """The record's one-period rows that have an outcome, under the date of that outcome. Columns as in `Period`."""
    rows = asset.outlook_record.drop_nulls("outcome_return").rename({"outcome_date": "day"})
    return rows["day", "outcome_return", "var_1pct", "annual_volatility", "breached", "published", "exposure"]
