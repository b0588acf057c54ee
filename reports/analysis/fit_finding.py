"""Which variance equation fits best and, as a question of its own, whether the shocks have fat tails."""

import json
from collections import defaultdict

from reports.analysis.family import Row, variance_model
from reports.analysis.window import WindowResults
from reports.model import words
from reports.model.names import with_symbols
from reports.model.plain_names import plain_name, shocks

_CLOSE_BIC = 2


def best_fit_text(window: WindowResults) -> str:
    best, *others = window.ranked
    name = window.names[best]
    if not others:
        if len(window.parameters) == 1:
            return words.sentence(f"{name} is the only fit, so there is nothing to compare it with")
        return "Not compared: no two fits have the same mean equation and the same distribution of shocks."
    gap = window.gap(others[0], "bic") or 0.0
    text = (
        f"Of {len(window.ranked)} variance equations with the same mean and {shocks(window.fits[best]['dist'])}, "
        f"{name} has the lowest BIC, {words.fixed(gap, 1)} below {window.names[others[0]]}"
    )
    text += ", too little to choose between them." if gap < _CLOSE_BIC else "."
    if bounds := window.fits[best]["bounds_hit"]:
        text += f" It lies on a bound ({with_symbols(bounds)})."
    return text


def fat_tails_text(window: WindowResults) -> str:
    """From the fits that differ in nothing but their distribution. It quotes the best of the normal ones."""
    pairs = _normal_and_rival(window)
    if not pairs:
        return ""
    gains = [normal["bic"] - rival["bic"] for normal, rival in pairs]
    (normal, rival), gain = pairs[0], gains[0]
    verdict = "Yes" if gain >= _CLOSE_BIC else "Unclear" if gain > -_CLOSE_BIC else "No sign of them"
    text = (
        f"{verdict}: {shocks(rival['dist'])} in place of normal ones {'lower' if gain > 0 else 'raise'} the BIC "
        f"of {plain_name(variance_model(normal))} by {words.fixed(abs(gain), 1)}"
    )
    df = window.parameters[rival["model"]].get("df")
    text += f", with {words.fixed(df['estimate'], 1)} degrees of freedom." if df and gain > 0 else "."
    if len(pairs) > 1:
        better = sum(each >= _CLOSE_BIC for each in gains)
        text += f" Fat tails improve {words.share(better, len(pairs))} models that were fitted both ways."
    return text


def _normal_and_rival(window: WindowResults) -> list[tuple[Row, Row]]:
    """For each model, its normal fit and the best of its others; lowest BIC of the normal fit first."""
    groups: dict[str, list[Row]] = defaultdict(list)
    for fit in sorted(
        (fit for fit in window.fits.values() if fit["bic"] is not None), key=lambda f: f["bic"]
    ):
        rest = json.loads(fit["spec"]) | {"model": variance_model(fit), "dist": None}
        groups[json.dumps(rest, sort_keys=True)].append(fit)
    pairs = []
    for fits in groups.values():
        normal = [fit for fit in fits if fit["dist"] == "normal"]
        rivals = [fit for fit in fits if fit["dist"] != "normal"]
        if normal and rivals:
            pairs.append((normal[0], rivals[0]))
    return sorted(pairs, key=lambda pair: pair[0]["bic"])
