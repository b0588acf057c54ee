"""The plain sentences that open an asset's page."""

import re
from dataclasses import dataclass

from reports.analysis.asset import LONG_HORIZON, AssetResults
from reports.analysis.asymmetry_finding import asymmetry_texts
from reports.analysis.bias import bias_meaning
from reports.analysis.fit_finding import best_fit_text, fat_tails_text
from reports.analysis.stability_finding import stability_text
from reports.analysis.window import WindowResults
from reports.model import words
from reports.model.cells import SIGNIFICANT, STRONG, evidence
from reports.model.names import STANDARD_MODELS
from reports.model.plain_names import plain_name

PROXIES = {
    "realized": "realized variance with the overnight return",
    "range": "scaled range-based variance",
    "squared_return": "squared returns",
}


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
        "Best fit": best_fit_text(asset.main),
        "Fat tails": fat_tails_text(asset.main),
        "Remaining bias": _bias(asset),
        "Has it changed": stability_text(asset),
        "For forecasting": _league(asset),
        "No trading": _skipped(asset.main),
    }
    return [Conclusion(topic, text) for topic, text in texts.items() if text]


def standard_p_values(window: WindowResults) -> dict[str, float]:
    p_values = {plain_name(cell): window.family.rejection_p_value(cell) for cell in STANDARD_MODELS}
    return {name: p for name, p in p_values.items() if p is not None}


def standard_models_text(window: WindowResults) -> str:
    p_values = standard_p_values(window)

    def between(low: float, high: float, one: str, several: str) -> str:
        names = [name for name, p in p_values.items() if low <= p < high]
        return words.sentence(f"{words.listed(names)} {one if len(names) == 1 else several}") if names else ""

    weakly = "rejected at 5% but not at 1%, which is weak evidence"
    sentences = [
        between(0, STRONG, "is rejected at 1%", "are rejected at 1%"),
        between(STRONG, SIGNIFICANT, f"is {weakly}", f"are {weakly}"),
        between(SIGNIFICANT, 2, "is not rejected", "are not rejected"),
    ]
    return " ".join(filter(None, sentences))


def _skipped(window: WindowResults) -> str:
    """The part of the fit's message that is about halts or filled weekends."""
    note = re.search(r"\d[\d,]* zero returns .*", window.fits[window.ranked[0]]["message"] or "")
    return note[0] if note else ""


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
        text = f"The joint test finds no sign or size bias in {asset.name(best)} ({words.p_is(p)})."
    else:
        text = f"Bias remains in {asset.name(best)} (joint test {evidence(p)}): {bias_meaning(tests, best)}."
    if len(joint) == 1:
        return text
    passing = sum(p >= SIGNIFICANT for p in joint.values())
    return f"{text} That test is passed by {words.share(passing, len(joint))} models."


def _league(asset: AssetResults) -> str:
    """What the comparison found. It has no say in the outlook, which is fixed in advance."""
    if not (league := asset.league()):
        return "There are no out-of-sample scores."
    best, garch = league[0], asset.main.find("square-sym")
    text = (
        f"Looking back, {asset.name(best['model'])} had the lowest QLIKE loss one {asset.period} ahead, over "
        f"{best['nobs']:,} out-of-sample forecasts of {PROXIES[best['proxy']]}."
    )
    if rivals := sum(bool(row["in_mcs"]) for row in league[1:]):
        text += " The lead is not decisive: the 90% model confidence set also holds "
        text += f"{words.share(rivals, len(league) - 1)} others"
        is_out = any(row["model"] == garch and not row["in_mcs"] for row in league)
        text += ", though not plain GARCH." if is_out else "."
    elif len(league) > 1:
        text += " It is alone in the 90% model confidence set."
    if (far := asset.league(LONG_HORIZON)) and 2 * (kept := sum(bool(row["in_mcs"]) for row in far)) > len(
        far
    ) > 1:
        text += f" Over {LONG_HORIZON} {asset.period}s the data cannot tell the models apart: "
        text += f"the confidence set keeps {words.share(kept, len(far))}."
    elif far and far[0]["model"] != best["model"]:
        text += f" Over {LONG_HORIZON} {asset.period}s, {asset.name(far[0]['model'])} led."
    return text
