"""Parameters for every model, in percent, away from all bounds and with a finite fourth moment."""

from volengine.model.variance import CELLS

_FORMS = {
    "log": {"omega": -0.14, "alpha": 0.16, "beta": 0.95, "lambda": 0.0, "nu": 1.0},
    "abs": {"omega": 0.05, "alpha": 0.1, "beta": 0.86, "lambda": 1.0, "nu": 1.0},
    "square": {"omega": 0.06, "alpha": 0.07, "beta": 0.83, "lambda": 2.0, "nu": 2.0},
    "power": {"omega": 0.06, "alpha": 0.09, "beta": 0.83, "lambda": 1.5, "nu": 1.5},
    "free": {"omega": 0.07, "alpha": 0.08, "beta": 0.82, "lambda": 1.2, "nu": 1.6},
}
_SHAPES = {"sym": (0.0, 0.0), "shift": (0.4, 0.0), "rot": (0.0, 0.4), "both": (0.3, 0.25)}
_QUADRATIC = {"omega": 0.06, "alpha": 0.08, "b": 0.5, "beta": 0.83}
_COMPONENTS = {"omega": 0.02, "beta": 0.6, "rho": 0.98, "phi": 0.04}
_SLOPES = [0.05, 0.05, 0.05, 0.0, 0.0, -0.1, -0.15, -0.1, 0.0, 0.0]


def _cell(name):
    form, shape = name.split("-")
    return _FORMS[form] | dict(zip("bc", _SHAPES[shape], strict=True))


def _tied(persistence):
    """Campbell and Hentschel's eq. 11."""
    return _QUADRATIC | {"premium": 0.04, "feedback": 0.04 * 0.9998 * 0.08 / (1 - 0.9998 * persistence)}


_VARIANCE_PARAMETERS = {name: _cell(name) for name in CELLS} | {
    "gjr": {"omega": 0.05, "alpha": 0.03, "gamma": 0.1, "beta": 0.86},
    "egarch": {"omega": 0.0, "alpha": 0.15, "gamma": -0.1, "beta": 0.95},
    "qgarch": _QUADRATIC,
    "vgarch": _QUADRATIC,
    "pnp": {"omega": 0.1, "beta": 0.8}
    | dict(zip([f"{side}{i}" for side in ("pos", "neg") for i in range(5)], _SLOPES, strict=True)),
    "feedback": _tied(0.08 + 0.83),
    "feedback-free": _QUADRATIC | {"premium": 0.04, "feedback": 0.02},
    "feedback-z": _tied(0.08 * 1.25 + 0.83),
    "feedback-z-free": _QUADRATIC | {"premium": 0.04, "feedback": 0.02},
    "component": _COMPONENTS | {"alpha": 0.1},
    "component-gjr": _COMPONENTS | {"alpha": 0.04, "gamma": 0.12},
    "mf2": {"alpha": 0.02, "gamma": 0.12, "beta": 0.8, "lambda0": 0.1, "lambda1": 0.3, "lambda2": 0.6},
    "figarch": {"omega": 0.05, "phi": 0.15, "d": 0.4, "beta": 0.45},
    "igarch": {"omega": 0.02, "alpha": 0.06, "beta": 0.94},
    "ewma": {"alpha": 0.02, "beta": 0.98, "omega": 0.0},
    "realized-garch": {"omega": 0.1, "gamma": 0.35, "beta": 0.6, "xi": -0.3, "phi": 1.0}
    | {"tau1": -0.1, "tau2": 0.08, "sigma_u": 0.4},
}
EXAMPLES = {name: {"mu": 0.03} | values for name, values in _VARIANCE_PARAMETERS.items()}
