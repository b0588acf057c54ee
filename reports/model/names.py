"""What models and parameters are called, and each model's colour."""

import re
import zlib

import numpy as np

from reports.model.chart import Series
from reports.model.document import TableCell
from volengine.model.variance import ALIASES

FORMS = {
    "log": "λ = 0, ν = 1",
    "abs": "λ = ν = 1",
    "square": "λ = ν = 2",
    "power": "λ = ν",
    "free": "λ, ν free",
}
ASYMMETRIES = {"sym": "b = c = 0", "shift": "c = 0", "rot": "b = 0", "both": "b, c free"}
STANDARD_MODELS = {
    "square-sym": "GARCH",
    "square-rot": "GJR",
    "square-shift": "NAGARCH",
    "log-rot": "EGARCH",
    "abs-rot": "TGARCH",
    "abs-both": "AVGARCH",
    "power-sym": "NARCH",
    "power-rot": "APARCH",
}
COMMON_NAMES = STANDARD_MODELS | {"free-both": "Hentschel"}
_SYMBOLS = dict(
    zip(
        (
            "omega",
            "alpha",
            "beta",
            "gamma",
            "lambda",
            "nu",
            "mu",
            "phi",
            "theta",
            "xi",
            "tau",
            "feedback",
            "sigma_u",
        ),
        (*"ωαβγλνμφθξτL", "σ(u)"),
        strict=True,
    )
) | {"pos": "up", "neg": "down", "df": "d.f.", "rho": "ρ"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")

# Okabe and Ito's hues for the forms, shaded by asymmetry; Paul Tol's for the rest. Models that the same
# chart shows by default differ in lightness or in their dashes as well as in hue.
_CELL_COLOURS = {
    "log": ("#8A5F00", "#F2C14E", "#E69F00", "#C98B00"),
    "abs": ("#00553E", "#7FCEB9", "#40B696", "#009E73"),
    "square": ("#0072B2", "#003F63", "#56B4E9", "#2E8FCB"),
    "power": ("#7A4864", "#E5BCD3", "#D99BBD", "#CC79A7"),
    "free": ("#803800", "#EAAE80", "#E08640", "#D55E00"),
}
_COLOURS = {
    f"{form}-{asymmetry}": colour
    for form, shades in _CELL_COLOURS.items()
    for asymmetry, colour in zip(ASYMMETRIES, shades, strict=True)
} | {
    "egarch": "#B8860B",
    "gjr": "#66CCEE",
    "qgarch": "#44AA99",
    "vgarch": "#999933",
    "pnp": "#222222",
    "feedback": "#882255",
    "feedback-free": "#4477AA",
    "garch-t": "#332288",
    "gjr-ma-m-t": "#117733",
    "component": "#BB5566",
    "mf2": "#EE3377",
    "midas": "#0077BB",
    "realized-garch": "#AA4499",
    "historical-10": "#9DB0AC",
    "historical-25": "#5F7470",
    "ewma": "#A58A62",
    "har": "#CC6677",
    "implied": "#444444",
    "outlook": "#0B4F79",
    "combination": "#6F4C9B",
}
_SPARE_COLOURS = ("#AA3377", "#228833", "#EE6677", "#5566AA", "#997700", "#225555", "#994455", "#EE7733")
_DASHES: dict[str, tuple[int, ...]] = {
    "shift": (6, 2),
    "rot": (3, 2),
    "pnp": (1, 2),
    "egarch": (6, 2),
    "feedback-free": (3, 2),
}
MEASURED, REFERENCE = "#BCC3CB", "#7A838D"
# The pale ones are for what was worked out afterwards.
OUTLOOK, PALE_OUTLOOK, BREACH, PALE_BREACH = "#0B4F79", "#5FA3D0", "#B2182B", "#E69F00"


def colour(model: str) -> str:
    """The same on every page of every report."""
    spare = _SPARE_COLOURS[zlib.crc32(model.encode()) % len(_SPARE_COLOURS)]
    return _COLOURS.get(ALIASES.get(model, model), spare)


def full_name(model: str) -> str:
    return f"{model} ({COMMON_NAMES[model]})" if model in COMMON_NAMES else model


def model_cell(model: str) -> TableCell:
    return TableCell(full_name(model), swatch=colour(model))


def model_line(model: str, y: np.ndarray, width: float = 1.2) -> Series:
    return Series(full_name(model), y, colour(model), width=width)


def model_curve(model: str, y: np.ndarray) -> Series:
    """A smooth line, which can bear dashes."""
    dash = _DASHES.get(model) or _DASHES.get(model.rpartition("-")[2], ())
    return Series(full_name(model), y, colour(model), dash=dash, width=1.8)


def symbol(parameter: str) -> str:
    """Such as α₂ for `alpha2`."""
    stem = parameter.rstrip("0123456789")
    return _SYMBOLS.get(stem, stem.removeprefix("x_").replace("_", " ")) + parameter[len(stem) :].translate(
        _SUBSCRIPTS
    )


def with_symbols(bounds: str) -> str:
    """Such as "λ = 0" for the stored "lambda = 0"."""
    return re.sub(r"[a-z_]+\d*(?= [=+])", lambda match: symbol(match[0]), bounds).replace("= -", "= −")
