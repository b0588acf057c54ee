"""The plain sentences that open an asset's page."""

import re
from dataclasses import dataclass

import polars as pl

from data_lake.tables.forecasts import SCORED
from reports.analysis.asset import LONG_HORIZON, AssetResults
from reports.analysis.asymmetry_finding import asymmetry_texts
from reports.analysis.bias import bias_meaning
from reports.analysis.stability_finding import stability_text
from reports.analysis.window import WindowResults
from reports.model import words
from reports.model.cells import SIGNIFICANT, STRONG, evidence
from reports.model.names import STANDARD_MODELS, full_name, with_symbols

PROXIES = {
    "realized": "realized variance with the overnight return",
    "range": "scaled range-based variance",
    "squared_return": "squared returns",
}
_BASELINES = {
    "combination": "the average of the models",
    "ewma": "the exponentially weighted average",
    "har": "the regression on past realized variance",
    "implied": "implied volatility",
}
_CLOSE_BIC, _FEWEST_BREACHES = 2, 5


@dataclass(frozen=True)
class Conclusion:
    topic: str
    text: str


def findings(asset: AssetResults) -> list[Conclusion]:
    if not asset.main.parameters:
        reason = next(iter(asset.main.fits.values()))["message"]
        return [Conclusion("No results", f"Every fit failed. {words.sentence(reason)}")]
    presence, kind = asymmetry_texts(asset)
    texts = {
        "Asymmetry": presence,
        "Shift or rotation": kind,
        "Standard models": standard_models_text(asset.main),
        "Best fit": _best_fit(asset.main),
        "Remaining bias": _bias(asset),
        "Has it changed": stability_text(asset),
        "For forecasting": _forecasting(asset),
        "No forecast": withheld_forecast(asset),
        "Value at Risk": _risk(asset),
        "No trading": _skipped(asset.main),
    }
    return [Conclusion(topic, text) for topic, text in texts.items() if text]


def standard_p_values(window: WindowResults) -> dict[str, float]:
    p_values = {name: window.family.rejection_p_value(cell) for cell, name in STANDARD_MODELS.items()}
    return {name: p for name, p in p_values.items() if p is not None}


def standard_models_text(window: WindowResults) -> str:
    p_values = standard_p_values(window)

    def between(low: float, high: float, one: str, several: str) -> str:
        names = [name for name, p in p_values.items() if low <= p < high]
        return f"{words.listed(names)} {one if len(names) == 1 else several}." if names else ""

    weakly = "rejected at 5% but not at 1%, which is weak evidence"
    sentences = [
        between(0, STRONG, "is rejected at 1%", "are rejected at 1%"),
        between(STRONG, SIGNIFICANT, f"is {weakly}", f"are {weakly}"),
        between(SIGNIFICANT, 2, "is not rejected", "are not rejected"),
    ]
    return " ".join(filter(None, sentences))


def withheld_forecast(asset: AssetResults) -> str:
    """Says so if the best model was passed over, or if the headline's forecasts stop short."""
    sentences = []
    for model in dict.fromkeys(filter(None, [*asset.preferred[:1], asset.model])):
        horizon = next((h for h in range(1, LONG_HORIZON + 1) if asset.why_no_forecast(model, h)), None)
        if horizon:
            sentences.append(
                f"There is no forecast from {full_name(model)} for {words.count(horizon, asset.period)} ahead "
                f"or more, because {asset.why_no_forecast(model, horizon)}."
            )
    return " ".join(sentences)


def _skipped(window: WindowResults) -> str:
    """The part of the fit's message that is about halts or filled weekends."""
    note = re.search(r"\d[\d,]* zero returns .*", window.fits[window.ranked[0]]["message"] or "")
    return note[0] if note else ""


def _best_fit(window: WindowResults) -> str:
    best, *others = window.ranked
    if not others:
        text = f"{full_name(best)} is the only fit that can be ranked."
    else:
        gap = window.gap(others[0], "bic") or 0.0
        text = f"{full_name(best)} has the lowest BIC of {len(window.ranked)} models, {words.fixed(gap, 1)} below "
        text += full_name(others[0]) + (", too little to choose between them." if gap < _CLOSE_BIC else ".")
    if bounds := window.fits[best]["bounds_hit"]:
        text += f" It lies on a bound ({with_symbols(bounds)})."
    cells = [model for model in window.ranked if window.fits[model]["form"]]
    if len(cells) > 1 and cells[0] != best:
        text += f" The best of Hentschel's family is {full_name(cells[0])}."
    return text


def _bias(asset: AssetResults) -> str:
    tests, best = asset.rows("bias_tests", "model", "test"), asset.main.ranked[0]
    joint = {
        model: row["p_value"]
        for (model, test), row in tests.items()
        if test == "joint" and row["p_value"] is not None
    }
    if best not in joint:
        return ""
    if (p := joint[best]) >= SIGNIFICANT:
        text = f"The joint test finds no sign or size bias in {full_name(best)} ({words.p_is(p)})."
    else:
        text = f"Bias remains in {full_name(best)} (joint test {evidence(p)}): {bias_meaning(tests, best)}."
    if len(joint) == 1:
        return text
    passing = sum(p >= SIGNIFICANT for p in joint.values())
    return f"{text} That test is passed by {words.share(passing, len(joint))} models."


def _forecasting(asset: AssetResults) -> str:
    if not asset.model:
        return ""
    if not (league := asset.league()):
        return (
            f"There are no out-of-sample scores, so the forecasts here come from {full_name(asset.model)}, "
            "on the strength of its fit alone, and its VaR is untested."
        )
    best, garch = league[0], asset.main.find("square-sym")
    text = (
        f"Use {_spelled_out(best['model'])}: it has the lowest QLIKE loss one {asset.period} ahead, over "
        f"{best['nobs']:,} out-of-sample forecasts of {PROXIES[best['proxy']]}."
    )
    if rivals := sum(row["in_mcs"] for row in league[1:]):
        text += " The lead is not decisive: the 90% model confidence set also holds "
        text += f"{words.share(rivals, len(league) - 1)} others"
        is_out = any(row["model"] == garch and not row["in_mcs"] for row in league)
        text += ", though not plain GARCH." if is_out else "."
    elif len(league) > 1:
        text += " It is alone in the 90% model confidence set."
    if (far := asset.league(LONG_HORIZON)) and far[0]["model"] != best["model"]:
        text += f" Over {LONG_HORIZON} {asset.period}s, {_spelled_out(far[0]['model'])} leads."
    if asset.model != best["model"]:
        text += f" {_latest_forecast(asset, best['model'])}"
        text += f" The headline figures come from {full_name(asset.model)}, the best of the fitted models"
        text += " with a forecast." if asset.model != asset.preferred[0] else "."
    return text


def _spelled_out(model: str) -> str:
    return f"{_BASELINES[model]} ({model})" if model in _BASELINES else full_name(model)


def _latest_forecast(asset: AssetResults, model: str) -> str:
    """A baseline can win on past days and yet lack the data for today's forecast."""
    today = asset.moving_forecasts(model).filter(date=asset.record["last_date"])
    latest = today.select(pl.sql_expr(SCORED)).to_series().drop_nulls()
    if latest.is_empty():
        return f"There is no {model} forecast for the next {asset.period}, though."
    return f"The {model} forecast for the next {asset.period} is {words.percent(float(asset.annual(latest[0])))}."


def _risk(asset: AssetResults) -> str:
    model = asset.risk_model
    if model not in asset.backtests:
        return ""
    test = asset.backtests[model]
    record = (
        f"breached on {test['breaches']:,} of {test['nobs']:,} {asset.period}s against "
        f"{words.fixed(test['expected_breaches'], 0 if test['nobs'] >= 1000 else 1)} expected"
    )
    p = test["kupiec_p_value"]
    if asset.passes_backtest(model):
        caveat = " So short a record is weak evidence." * (test["expected_breaches"] < _FEWEST_BREACHES)
        return f"The 1% VaR of {full_name(model)} passes its backtest: {record} (Kupiec {words.p_is(p)}).{caveat}"
    if p >= SIGNIFICANT:
        p = test["christoffersen_p_value"]
        fault = f"but the breaches cluster (Christoffersen {evidence(p)})"
    else:
        direction = "understates" if test["breaches"] > test["expected_breaches"] else "overstates"
        fault = f"so it {direction} the risk (Kupiec {evidence(p)})"
    return (
        f"No fitted model's 1% VaR passes its backtest. The closest is {full_name(model)}, {record}, {fault}."
    )
