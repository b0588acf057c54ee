"""Portfolios, and the correlations of assets. A portfolio's outlook is in the same views as an asset's."""

import polars as pl

from data_lake.tables.record import of_the_newest_outlook
from data_lake.tables.runs import BOOK_COLUMNS, NEWEST_FIRST, RUN, attempts_table
from data_lake.tables.schema import Column, Table, View

_PORTFOLIO = Column("symbol", pl.String, "The portfolio's name.", required=True)
_DATE = Column("date", pl.Date, "The date of the outlook that the row was published with.", required=True)
_HORIZON = Column("horizon", pl.Int32, "Periods ahead: one, or ten trading days.", required=True)


PORTFOLIOS = attempts_table(
    "portfolios",
    "How each book and portfolio fared in a nightly run. The plain view shows each one's newest attempt.",
    (
        RUN,
        _PORTFOLIO,
        Column(
            "status",
            pl.String,
            "`ok` if the run has its outlook, else `failed`. In the history, `removed` once the settings lack it.",
            required=True,
        ),
        Column("message", pl.String, "Why it failed, or what to know about its positions."),
        Column(
            "data_verdict",
            pl.String,
            "`incomplete` if lines were left out; else the worst among its files and assets.",
        ),
        Column("is_sample", pl.Boolean, "Whether it holds the sample data that comes with the install."),
        Column("frequency", pl.String, "`daily`, `weekly` or `monthly`: the length of one period."),
        Column("first_date", pl.Date, "The first date of its record."),
        Column("last_date", pl.Date, "The last."),
        Column("nobs", pl.Int64, "Number of dates."),
        *BOOK_COLUMNS,
    ),
)

RISK_CONTRIBUTIONS = Table(
    "risk_contributions",
    "A position's share of its portfolio's risk, as published with an outlook. The plain view shows the newest.",
    (
        _PORTFOLIO,
        _DATE,
        _HORIZON,
        Column("position", pl.String, "The asset held, or cash in a foreign currency.", required=True),
        Column("weight", pl.Float64, "Its weight, or its amount over `exposure`; negative if short.", True),
        Column("amount", pl.Float64, "Its amount, if the portfolio has amounts."),
        Column("fx", pl.String, "The asset that is its exchange rate, if any."),
        Column(
            "invert_fx", pl.Boolean, "Whether that is quoted as foreign money for one of the portfolio's."
        ),
        Column("volatility_share", pl.Float64, "Its share of the volatility. The shares sum to 1."),
        Column("volatility_contribution", pl.Float64, "That share of the outlook's `annual_volatility`."),
        Column("standalone_volatility", pl.Float64, "The same volatility if nothing else were held."),
        Column("es_share", pl.Float64, "Its share of the expected shortfall. The shares sum to 1."),
        Column("es_contribution", pl.Float64, "That share of the outlook's `es_1pct`."),
        Column("es_contribution_amount", pl.Float64, "The same in money."),
        Column("standalone_es", pl.Float64, "`es_1pct` if nothing else were held."),
        Column(
            "volatility_diversification",
            pl.Float64,
            "The share of the summed `standalone_volatility` that holding the positions together removes. "
            "It is the same in all the portfolio's rows.",
        ),
        Column("es_diversification", pl.Float64, "Likewise for the expected shortfall."),
        RUN,
        Column("holding", pl.String, "The asset and its exchange rates with their signs, as JSON."),
        Column("proxy", pl.String, "The asset whose outlook it borrows, having none of its own yet."),
    ),
    key=("date", "horizon", "position"),
    versioned=True,
    latest=of_the_newest_outlook("risk_contributions"),
)

PORTFOLIO_STRESS = Table(
    "portfolio_stress",
    "What the positions of an outlook would have lost in the past. The plain view shows the newest.",
    (
        _PORTFOLIO,
        _DATE,
        Column(
            "kind",
            pl.String,
            "`day` (one period), `fortnight` (ten trading days), `year` (the most stressed one), "
            "or `stressed_var` (the ten-day 1% VaR over the worst year).",
            required=True,
        ),
        Column("rank", pl.Int32, "1 is the worst of its kind.", required=True),
        Column("first_date", pl.Date, "Date of the first return in it."),
        Column("last_date", pl.Date, "Date of the last."),
        Column("loss", pl.Float64, "As a fraction. For `year`, its 2.5% expected shortfall of one period."),
        Column("loss_amount", pl.Float64, "The same in money."),
        RUN,
    ),
    key=("date", "kind", "rank"),
    versioned=True,
    latest=of_the_newest_outlook("portfolio_stress"),
)

PORTFOLIO_OUTCOMES = Table(
    "portfolio_outcomes",
    "What came of each outlook of a portfolio, for the positions that it was made for.",
    (
        _PORTFOLIO,
        _DATE,
        _HORIZON,
        Column("frequency", pl.String, "The length of one period.", required=True),
        Column("outcome_return", pl.Float64, "Over the horizon.", required=True),
        Column("outcome_date", pl.Date, "The date of the horizon's last return.", required=True),
        Column("actual_pnl", pl.Float64, "Over one period, what the book really made."),
    ),
    key=("frequency", "horizon", "date"),
    versioned=True,
    public=False,
)

_PAIR = (
    RUN,
    Column("date", pl.Date, "The date of the last returns that the forecast saw.", required=True),
    Column("horizon", pl.Int32, "Trading days ahead: 1 or 10.", required=True),
    Column("symbol", pl.String, "One asset.", required=True),
    Column("other", pl.String, "The other.", required=True),
    Column("correlation", pl.Float64, "Expected of their returns over the whole horizon."),
    Column("change", pl.Float64, "Less what the same model gives for the day before."),
    Column("month_change", pl.Float64, "Less what it gives for 21 days before."),
)
_BOTH_WAYS = """
    SELECT * FROM stored.correlations UNION ALL BY NAME
    SELECT * EXCLUDE (symbol, other), other AS symbol, symbol AS other FROM stored.correlations"""

CORRELATIONS = Table(
    "correlations",
    "A pair of assets' forecast correlation. Each pair is there both ways round. "
    "The plain view shows the newest run that has any.",
    _PAIR,
    key=("run_id", "horizon", "symbol", "other"),
    history=View(_PAIR, _BOTH_WAYS),
    recomputable=True,
    latest=f"""
        SELECT * FROM history.correlations WHERE run_id = (
            SELECT run_id FROM stored.runs r WHERE run_id IN (SELECT run_id FROM stored.correlations)
            ORDER BY {NEWEST_FIRST} LIMIT 1
        )""",
)

TABLES = (PORTFOLIOS, RISK_CONTRIBUTIONS, PORTFOLIO_STRESS, CORRELATIONS, PORTFOLIO_OUTCOMES)
