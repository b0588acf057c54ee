"""Has it changed? The stored stability test of the model that fits best, in plain words."""

from reports.analysis.asset import AssetResults
from reports.model import words
from reports.model.cells import SIGNIFICANT, evidence
from reports.model.names import symbol
from volengine.inference.stability import JOINT

_MEANINGS = {
    "mu": "the mean return",
    "omega": "the base level of volatility",
    "alpha": "the weight of news",
    "beta": "the memory",
    "gamma": "the extra weight",
    "b": "the shift",
    "c": "the rotation",
    "df": "the weight of the tails",
    "shape": "the weight of the tails",
    "skew": "the lopsidedness of the shocks",
}


def stability_text(asset: AssetResults) -> str:
    rows = asset.rows("stability_tests", "model", "parameter")
    p_values = {key: row["p_value"] for key, row in rows.items() if row["p_value"] is not None}
    best = asset.model
    return stability_verdict(p_values, best, asset.main.names[best]) if best else ""


def stability_verdict(p_values: dict[tuple[str, str], float], best: str, called: str) -> str:
    """From p-values by model and parameter. One parameter overrules the joint test only by Bonferroni's rule."""
    joint = {model: p for (model, parameter), p in p_values.items() if parameter == JOINT}
    if best not in joint:
        return ""
    own = sorted((p, name) for (model, name), p in p_values.items() if model == best and name != JOINT)
    subject = f"the parameters of {called}"
    if (p := joint[best]) < SIGNIFICANT:
        moved = words.listed(_in_words(name) for p, name in own[:3] if p < SIGNIFICANT)
        text = f"Yes: {subject} changed within the sample (Nyblom's test, {evidence(p)})."
        text += f" The change is clearest in {moved}." if moved else " No one parameter stands out."
        text += " The estimates average over unlike periods, so compare them with a shorter window's."
    elif own and own[0][0] < SIGNIFICANT / len(own):
        text = f"Perhaps: taken together, {subject} pass Nyblom's test ({words.p_is(p)}), but "
        text += f"{_in_words(own[0][1])} fails it alone ({evidence(own[0][0])})."
    else:
        text = f"There is no sign that {subject} changed within the sample (Nyblom's test, {words.p_is(p)})."
    if len(joint) > 1:
        changed = sum(p < SIGNIFICANT for p in joint.values())
        text += f" The test finds a change in {words.share(changed, len(joint))} models."
    return text


def _in_words(parameter: str) -> str:
    return f"{_MEANINGS[parameter]} ({symbol(parameter)})" if parameter in _MEANINGS else symbol(parameter)
