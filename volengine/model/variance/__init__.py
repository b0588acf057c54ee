"""The registry of variance models. A new model is one file in this folder and one line here."""

from volengine.model.variance import egarch, family, feedback, gjr, pnp, qgarch, realized, vgarch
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

CELLS = tuple(family.CELLS)
