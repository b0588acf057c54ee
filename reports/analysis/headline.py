"""An asset in brief: its row of the overview, and what the next run is compared with."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from reports.analysis.asset import LONG_HORIZON, AssetResults
from reports.analysis.findings import Conclusion, findings, standard_p_values, withheld_forecast
from reports.model import words

_RECENT = 260  # periods, which is as far back as alerts look


@dataclass(frozen=True)
class Period:
    """One return, with the 1% VaR given for it out of sample and its conditional volatility."""

    day: date
    log_return: float
    value_at_risk: float | None
    volatility: float | None


@dataclass(frozen=True)
class FailedFit:
    model: str
    window: str
    is_fixed: bool


@dataclass(frozen=True)
class Headline:
    """Volatilities are a year's, and all figures are fractions. They are None if every fit failed."""

    period: str
    window: str
    as_of: date  # the window's last day
    last_return: date
    model: str | None
    volatility: float | None
    change: float | None
    next_period: float | None
    next_22_periods: float | None
    risk_model: str | None
    value_at_risk: float | None
    expected_shortfall: float | None
    passes_backtest: bool | None
    asymmetry: str | None
    recent: list[Period]
    p_values: dict[str, float]  # of the tests worth watching, by the hypothesis that each tests
    in_sample_ranks: dict[str, int | None]  # 0 if the fit failed, None if it cannot be compared
    out_of_sample_ranks: dict[str, int]
    confidence_set: list[str]
    failed_fits: list[FailedFit]
    findings: list[Conclusion]
    reason: str | None = None  # why a forecast above is None
    withheld: str | None = None  # a sentence, if that is so or the best model was passed over

    @property
    def best_in_sample(self) -> str | None:
        return next((model for model, rank in self.in_sample_ranks.items() if rank == 1), None)

    @property
    def best_out_of_sample(self) -> str | None:
        return next(iter(self.out_of_sample_ranks), None)


def headline(asset: AssetResults) -> Headline:
    main, recent = asset.main, _recent(asset)
    last_two = asset.path(asset.model)["annual_volatility"].tail(2).to_list() if asset.model else []
    before, now = last_two or (None, None)
    risk = asset.forecasts.get((asset.risk_model, 1), {})
    ranks = {model: main.fits[model]["bic_rank"] for model in main.ranked} | dict.fromkeys(main.failed, 0)
    failed = (
        asset.table("fits")
        .filter(status="failed")
        .select("model", "window_name", pl.col("window_kind") == "fixed")
    )
    return Headline(
        period=asset.period,
        window=main.name,
        as_of=main.end,
        last_return=asset.record["last_date"],
        model=asset.model,
        volatility=now,
        change=now - before if now and before else None,
        next_period=average_volatility(asset, asset.model, 1),
        next_22_periods=average_volatility(asset, asset.model, LONG_HORIZON),
        risk_model=asset.risk_model,
        value_at_risk=risk.get("var_1pct"),
        expected_shortfall=risk.get("es_1pct"),
        passes_backtest=asset.passes_backtest(asset.risk_model or ""),
        asymmetry=main.family.kind,
        recent=recent,
        p_values=_p_values(asset),
        in_sample_ranks={model: ranks.get(model) for model in main.fits},
        out_of_sample_ranks={row["model"]: row["rank"] for row in asset.league()},
        confidence_set=[row["model"] for row in asset.league() if row["in_mcs"]],
        failed_fits=[FailedFit(*row) for row in failed.iter_rows()],
        findings=findings(asset),
        reason=asset.why_no_forecast(asset.model or next(iter(asset.preferred), None), LONG_HORIZON),
        withheld=withheld_forecast(asset) or None,
    )


def average_volatility(asset: AssetResults, model: str | None, horizon: int) -> float | None:
    """The returns' volatility over the next `horizon` periods, annualised."""
    total = asset.forecasts.get((model, horizon), {}).get("scored_variance")
    return float(asset.annual(total / horizon)) if words.is_known(total) and total else None


def _recent(asset: AssetResults) -> list[Period]:
    path = (
        asset.path(asset.model).select("date", "annual_volatility").tail(_RECENT).rows()
        if asset.model
        else []
    )
    volatility = dict(path)
    history = asset.risk_history.tail(_RECENT)
    return [Period(day, value, limit, volatility.get(day)) for day, value, limit in history.iter_rows()]


def _p_values(asset: AssetResults) -> dict[str, float]:
    main, p_values = asset.main, {}
    if verdict := main.family.asymmetry():
        p_values["symmetry"] = verdict.p_value
    p_values |= standard_p_values(main)
    bias = asset.rows("bias_tests", "model", "test")
    for model in main.ranked[:1]:
        if (p := bias.get((model, "joint"), {}).get("p_value")) is not None:
            p_values[f"absence of sign and size bias in {model}"] = p
    if asset.risk_model in asset.backtests:
        p_values[f"the 1% VaR coverage of {asset.risk_model}"] = asset.backtests[asset.risk_model][
            "kupiec_p_value"
        ]
    return p_values
