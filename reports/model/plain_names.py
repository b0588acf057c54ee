"""What models are called in sentences: "threshold GARCH" for what SQL calls `abs-rot`."""

import json
from collections import Counter
from collections.abc import Mapping

from reports.model import words
from volengine.model.variance import ALIASES

FORM_NAMES = {
    "log": "exponential",
    "abs": "absolute-value",
    "square": "squared",
    "power": "power",
    "free": "most general",
}
_FORMS = {
    "log": "exponential GARCH",
    "abs": "absolute-value GARCH",
    "square": "GARCH",
    "power": "power GARCH",
    "free": "two-power GARCH",
}
_ASYMMETRIES = {"sym": "symmetric", "shift": "shifted", "rot": "rotated", "both": "shifted and rotated"}
_NAMES = {
    f"{form}-{asymmetry}": f"{adjective} {noun}"
    for form, noun in _FORMS.items()
    for asymmetry, adjective in _ASYMMETRIES.items()
} | {
    "square-sym": "plain GARCH",
    "square-rot": "GJR-GARCH",
    "square-shift": "nonlinear asymmetric GARCH",
    "log-rot": "exponential GARCH",
    "abs-rot": "threshold GARCH",
    "abs-both": "absolute-value GARCH",
    "power-sym": "power GARCH",
    "power-rot": "asymmetric power GARCH",
    "free-both": "Hentschel's general model",
    "gjr": "GJR-GARCH",
    "egarch": "Nelson's exponential GARCH",
    "qgarch": "quadratic GARCH",
    "vgarch": "standardised-shock GARCH",
    "pnp": "the partly non-parametric model",
    "feedback": "the volatility feedback model",
    "feedback-free": "the free feedback model",
    "feedback-z": "the standardised feedback model",
    "feedback-z-free": "the free standardised feedback model",
    "realized-garch": "realized GARCH",
    "component": "two-component GARCH",
    "component-gjr": "asymmetric two-component GARCH",
    "mf2": "multi-frequency GARCH",
    "midas": "GARCH-MIDAS",
    "figarch": "long-memory GARCH",
    "igarch": "integrated GARCH",
    "ewma": "the exponentially weighted average",
    # The league's other competitors.
    "historical-10": "the variance of the last 10 returns",
    "historical-25": "the variance of the last 25 returns",
    "har": "the regression on past realized variance",
    "implied": "implied volatility",
    "combination": "the average of the models",
    "outlook": "the outlook",
}
_ERRORS = {
    "t": "Student t",
    "ged": "generalised error",
    "skewt": "skewed t",
    "sged": "skewed generalised error",
    "jsu": "Johnson SU",
    "nig": "normal inverse Gaussian",
}


def plain_name(model: str) -> str:
    """Of a model in the registry or a baseline. One that is not listed above goes by its own name."""
    return _NAMES.get(ALIASES.get(model, model), f"the “{model}” model")


def shocks(dist: str) -> str:
    return f"{_ERRORS.get(dist, dist)} shocks"


def plain_names(specs: Mapping[str, str]) -> dict[str, str]:
    """For fits, from the stored `spec` of each label. Two that would share a name keep their labels too."""
    names = {label: _described(json.loads(spec)) for label, spec in specs.items()}
    uses = Counter(names.values())
    return {label: name if uses[name] == 1 else f"{name} (“{label}”)" for label, name in names.items()}


def _described(spec: dict) -> str:
    extras = [shocks(spec["dist"])] if spec.get("dist", "normal") != "normal" else []
    if "p" in spec or "q" in spec:
        extras.append("other lags")
    if spec.get("exog"):
        extras.append("regressors")
    return plain_name(spec["model"]) + (f" with {words.listed(extras)}" if extras else "")
