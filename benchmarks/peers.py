"""The models that `arch` and `scivol` share with us, fitted as their users would, with standard errors."""

import warnings
from typing import Any

import numpy as np
import scivol
from arch import arch_model

scivol.settings.show_progress = False
warnings.filterwarnings("ignore", module="arch|scivol|scipy")

# Per case: our model and options, and the options of `arch`.
CASES: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "garch": ("garch", {}, {}),
    "gjr": ("gjr", {}, {"o": 1}),
    "gjr, t errors": ("gjr", {"dist": "t"}, {"o": 1, "dist": "t"}),
    "egarch": ("egarch", {}, {"vol": "EGARCH", "o": 1}),
    "aparch": ("aparch", {}, {"vol": "APARCH", "o": 1}),
}
# Its robust errors come from "qmle", which fits another model for t errors and for EGARCH.
SCIVOL = {
    "garch": (scivol.GARCH, scivol.Normal, "qmle"),
    "gjr": (scivol.GJRGARCH, scivol.Normal, "qmle"),
    "gjr, t errors": (scivol.GJRGARCH, scivol.StudentT, "mle"),
    "egarch": (scivol.EGARCH, scivol.Normal, "mle"),
}


def fit_arch(case: str, returns: np.ndarray, **options: Any) -> Any:
    return arch_model(returns, rescale=False, **CASES[case][2]).fit(disp="off", show_warning=False, **options)


def fit_scivol(case: str, returns: np.ndarray) -> Any:
    """On returns less their mean, since it cannot fit a mean with GJR: one parameter fewer than the others."""
    variance, density, method = SCIVOL[case]
    return (variance(1, 1) + density()).fit(returns - returns.mean(), method=method)
