"""The registry of variance models. A new model is one file in this folder and one line here."""

from volengine.model.variance import (
    component,
    egarch,
    family,
    feedback,
    figarch,
    gjr,
    igarch,
    mf2,
    midas,
    pnp,
    qgarch,
    realized,
    vgarch,
)
from volengine.model.variance.base import VarianceModel

MODELS: dict[str, type[VarianceModel]] = {
    **family.CELLS,
    "gjr": gjr.Gjr,
    "egarch": egarch.Egarch,
    "qgarch": qgarch.Qgarch,
    "vgarch": vgarch.Vgarch,
    "pnp": pnp.Pnp,
    "feedback": feedback.Feedback,
    "feedback-free": feedback.FreeFeedback,
    "feedback-z": feedback.StandardisedFeedback,
    "feedback-z-free": feedback.StandardisedFreeFeedback,
    "realized-garch": realized.RealizedGarch,
    "component": component.Component,
    "component-gjr": component.AsymmetricComponent,
    "mf2": mf2.Mf2,
    "midas": midas.Midas,
    "figarch": figarch.Figarch,
    "igarch": igarch.Igarch,
    "ewma": igarch.Ewma,
}

ALIASES = {
    "garch": "square-sym",
    "nagarch": "square-shift",
    "tgarch": "abs-rot",
    "avgarch": "abs-both",
    "narch": "power-sym",
    "aparch": "power-rot",
    "hentschel": "free-both",
}

# What `arch`, `rugarch` and the literature call our models, in lower case and without punctuation.
OTHER_NAMES = {
    "sgarch": "garch",
    "garch11": "garch",
    "gjrgarch": "gjr",
    "tarch": "tgarch",
    "zarch": "tgarch",
    "csgarch": "component",
    "cgarch": "component",
    "componentgarch": "component",
    "allgarch": "power-both",
    "fgarch": "hentschel",
    "realgarch": "realized-garch",
    "mf2garch": "mf2",
    "garchmidas": "midas",
    "mfgarch": "midas",
    "ewmavariance": "ewma",
    "riskmetrics": "ewma",
}

CELLS = tuple(family.CELLS)
