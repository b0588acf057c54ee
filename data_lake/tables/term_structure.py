"""What is published beside an outlook: other levels and sides, volatility to a date, and the variance risk premium."""

import polars as pl

from data_lake.tables.record import FORECAST, of_the_newest_outlook
from data_lake.tables.schema import Column, Table, View

_SYMBOL, _DATE, _HORIZON = FORECAST[:3]

OUTLOOK_LEVELS = Table(
    "outlook_levels",
    "VaR and expected shortfall at the `levels` and the `side` of the settings, as published with an outlook. "
    "The plain view shows the newest.",
    (
        _SYMBOL,
        _DATE,
        _HORIZON,
        Column("side", pl.String, "`long`, or `short` for the loss that a rise brings.", required=True),
        Column("level", pl.Float64, "The chance of a loss beyond the VaR: 0.001 for a 99.9% VaR.", True),
        Column("var", pl.Float64, "Value at Risk, as a positive loss over the horizon."),
        Column("es", pl.Float64, "Expected shortfall, likewise."),
        Column("exposure", pl.Float64, "For a portfolio of amounts, what these are fractions of."),
    ),
    key=("date", "side", "level", "horizon"),
    versioned=True,
    latest=of_the_newest_outlook("outlook_levels"),
)

TERM_STRUCTURE = Table(
    "term_structure",
    "An asset's forecast to each session of the coming year, as published with an outlook. "
    "The plain view shows the newest.",
    (
        _SYMBOL,
        _DATE,
        _HORIZON,
        Column("target_date", pl.Date, "The session, such as an option's expiry.", required=True),
        Column("cumulative_variance", pl.Float64, "The expected variance up to its close."),
        Column(
            "annual_volatility", pl.Float64, "The same as a volatility a year, by periods, as in `outlook`."
        ),
        Column(
            "calendar_volatility", pl.Float64, "The same by calendar days over 365, as options are quoted."
        ),
    ),
    key=("date", "horizon"),
    versioned=True,
    latest=of_the_newest_outlook("term_structure"),
)

_VARIANCES = (
    _SYMBOL,
    Column("date", pl.Date, "The day at whose close the 30 calendar days begin.", required=True),
    Column("implied_variance", pl.Float64, "The square of the implied volatility, as a fraction a year."),
    Column(
        "forecast_variance", pl.Float64, "The outlook's for the same days, made without implied volatility."
    ),
    Column(
        "realized_variance", pl.Float64, "Their summed squared returns, for a year; null until they are over."
    ),
)
_PREMIUMS = {
    "premium": ("`implied_variance` less `forecast_variance`.", "implied_variance - forecast_variance"),
    "realized_premium": (
        "`implied_variance` less `realized_variance`.",
        "implied_variance - realized_variance",
    ),
    **{
        f"{name}_volatility": (f"The square root of `{name}_variance`.", f"sqrt({name}_variance)")
        for name in ("implied", "forecast", "realized")
    },
}

VARIANCE_PREMIUM = Table(
    "variance_premium",
    "The variance risk premium: what options charge for the next 30 days' variance, above its forecast.",
    _VARIANCES,
    key=("date",),
    versioned=True,
    history=View(
        (*_VARIANCES, *(Column(name, pl.Float64, meaning) for name, (meaning, _) in _PREMIUMS.items())),
        f"""SELECT *, {", ".join(f"{formula} AS {name}" for name, (_, formula) in _PREMIUMS.items())}
        FROM stored.variance_premium""",
    ),
)

TABLES = (OUTLOOK_LEVELS, TERM_STRUCTURE, VARIANCE_PREMIUM)
