"""Books: their positions and actual P&L as facts, and what a desk reads from their record."""

import polars as pl

from data_lake.tables.record import OUTLOOK_BACKTESTS, of_the_newest_outlook
from data_lake.tables.runs import RUN
from data_lake.tables.schema import Column, Table, View

# The `source` of the lines of a `[[portfolios]]` entry.
SETTINGS = "settings"

_BOOK = Column("symbol", pl.String, "The book's or the portfolio's name.", required=True)
_DATE = Column("date", pl.Date, "The date of the outlook.", required=True)
_HELD_FROM = Column("date", pl.Date, "The book holds this from that day's close until its next date.", True)

POSITION_LINES = Table(
    "position_lines",
    "What a back office or the settings say that a book holds. Lines of one instrument are added up.",
    (
        _BOOK,
        _HELD_FROM,
        Column("instrument", pl.String, "Tells the lines of one book and date apart.", required=True),
        Column("identifier", pl.String, "The ticker or symbol, as written."),
        Column("isin", pl.String, "Or another code."),
        Column("description", pl.String, "As written."),
        Column("is_cash", pl.Boolean, "Whether it is a cash balance."),
        Column("amount", pl.Float64, "Its value in `currency`; negative if short."),
        Column("quantity", pl.Float64, "Its units. They count only without an `amount`."),
        Column("weight", pl.Float64, "In place of both, a fraction of the capital."),
        Column("currency", pl.String, "If the file gives one."),
        Column("fx", pl.String, "The exchange rate that the settings name."),
        Column("invert_fx", pl.Boolean, "Whether that is quoted the other way round."),
        Column("problem", pl.String, "Why the line could not be read."),
        Column("source", pl.String, "The file.", required=True),
    ),
    key=("date", "instrument"),
    public=False,
    versioned=True,
)

ACTUAL_PNL = Table(
    "actual_pnl",
    "What a desk really made.",
    (
        _BOOK,
        Column("date", pl.Date, "The day.", True),
        Column("pnl", pl.Float64, "In the books' currency.", True),
    ),
    key=("date",),
    public=False,
    versioned=True,
)

_VALUED = (
    Column("amount", pl.Float64, "Its value on that date in the book's currency; negative if short."),
    Column("quantity", pl.Float64, "Its units, if the file gives them."),
    Column("weight", pl.Float64, "For a portfolio of weights, its fraction of the capital."),
    Column("currency", pl.String, "The currency of the line, if it names one."),
    Column("identifier", pl.String, "What the file calls it."),
    Column("left_out", pl.String, "Why it is not in the book's risk; null if it is."),
    Column("source", pl.String, "The file, or `settings`."),
)
_ASSET = "The asset; null for cash, and for a line that could not be mapped."

POSITIONS = Table(
    "positions",
    "What each book held on each date for which it has positions. A firm holds the sum of its desks' rows.",
    (_BOOK, _HELD_FROM, POSITION_LINES.columns[2], Column("asset", pl.String, _ASSET), *_VALUED),
    key=("date", "instrument"),
    versioned=True,
    history=View(
        (
            _HELD_FROM,
            Column("book", pl.String, "The book.", True),
            Column("symbol", pl.String, _ASSET),
            *_VALUED,
        ),
        "SELECT * EXCLUDE (symbol), symbol AS book, asset AS symbol FROM stored.positions",
    ),
)

RISK_CHANGES = Table(
    "risk_changes",
    "How a book's one-period 1% VaR changed since its date before. The figures are in money, or for a portfolio of "
    "weights in fractions.",
    (
        _BOOK,
        _DATE,
        Column("previous_var", pl.Float64, "The VaR of the date before."),
        Column("var", pl.Float64, "This date's."),
        Column("change", pl.Float64, "The difference, which is `market` plus `trades`."),
        Column("market", pl.Float64, "What it would have been without a trade."),
        Column("trades", pl.Float64, "What the new positions added to that."),
        Column("book", pl.String, "The same as `symbol`."),
    ),
    key=("date",),
    query="""
        SELECT *, symbol AS book, var - previous_var AS change, untraded_var - previous_var AS market,
            var - untraded_var AS trades
        FROM (
            SELECT symbol, date, untraded_var, var_1pct * coalesce(exposure, 1) AS var,
                lag(var) OVER (PARTITION BY symbol, frequency ORDER BY date) AS previous_var
            FROM stored.outlook_rows WHERE horizon = 1 AND symbol IN (SELECT symbol FROM stored.portfolios)
        ) WHERE untraded_var IS NOT NULL AND previous_var IS NOT NULL""",
)

PNL = Table(
    "pnl",
    "Each day's profit or loss of a book of amounts, beside the VaR that the record held for it.",
    (
        _BOOK,
        Column("date", pl.Date, "The day of the profit or loss.", required=True),
        Column("var_1pct_amount", pl.Float64, "The one-period 1% VaR of the date before."),
        Column("hypothetical", pl.Float64, "What that date's positions would have made if left alone."),
        Column(
            "actual",
            pl.Float64,
            "What the book really made; for a firm, the sum of its desks if all have one.",
        ),
        Column("hypothetical_breached", pl.Boolean, "Whether the first was a loss beyond the VaR."),
        Column("actual_breached", pl.Boolean, "Whether the second was."),
    ),
    key=("date",),
    query="""
        SELECT symbol, outcome_date AS date, var_1pct * exposure AS var_1pct_amount,
            outcome_return * exposure AS hypothetical, actual_pnl AS actual,
            -outcome_return > var_1pct AS hypothetical_breached, -actual_pnl > var_1pct_amount AS actual_breached
        FROM stored.portfolio_outcomes JOIN stored.outlook_rows USING (symbol, frequency, horizon, date)
        WHERE horizon = 1 AND exposure IS NOT NULL""",
)

ACTUAL_BACKTESTS = Table(
    "actual_backtests",
    "Like `outlook_backtests`, against a book's actual P&L, on the days that have one.",
    OUTLOOK_BACKTESTS.columns,
    key=OUTLOOK_BACKTESTS.key,
    latest="""
        SELECT * FROM stored.actual_backtests
        SEMI JOIN (SELECT run_id, symbol FROM main.outlook_backtests) USING (run_id, symbol)""",
)

SCENARIO_LOSSES = Table(
    "scenario_losses",
    "What a book would lose under each scenario of the settings. The plain view shows the newest.",
    (
        _BOOK,
        _DATE,
        Column("scenario", pl.String, "Its name.", required=True),
        Column("shocks", pl.String, "Its moves, in words. Other assets move as their correlations imply."),
        Column("loss", pl.Float64, "As a fraction; negative for a gain."),
        Column("loss_amount", pl.Float64, "The same in money."),
    ),
    key=("date", "scenario"),
    versioned=True,
    latest=of_the_newest_outlook("scenario_losses"),
)

BOOKS = Table(
    "books",
    "Each book and portfolio of amounts today, in money: its risk over one period, its change, and its limit.",
    (
        _BOOK,
        _DATE,
        Column("currency", pl.String, "Of every amount; null for a portfolio of the settings."),
        Column("positions_date", pl.Date, "The newest date of its positions."),
        Column("exposure", pl.Float64, "The long and the short amounts added up."),
        Column("var_1pct_amount", pl.Float64, "The 1% VaR."),
        Column("es_1pct_amount", pl.Float64, "The 1% expected shortfall."),
        *RISK_CHANGES.columns[4:7],
        Column(
            "stressed_var_amount", pl.Float64, "The ten-day 1% VaR of its positions over their worst year."
        ),
        Column("var_limit", pl.Float64, "Its limit on the VaR."),
        Column("limit_use", pl.Float64, "The VaR over that limit: 0.8 is 80%."),
        Column("limit_state", pl.String, "`within`, `near` or `over`."),
        Column(
            "left_out_amount", pl.Float64, "The long and short amounts of the lines that could not be used."
        ),
        Column(
            "proxy_share",
            pl.Float64,
            "The share of its positions' standalone shortfall that rests on proxies.",
        ),
    ),
    key=("date",),
    query="""
        SELECT *, var_1pct * exposure AS var_1pct_amount, es_1pct * exposure AS es_1pct_amount,
            var_1pct_amount / var_limit AS limit_use,
            CASE WHEN limit_use > 1 THEN 'over' WHEN limit_use >= near_limit THEN 'near'
                WHEN limit_use IS NOT NULL THEN 'within' END AS limit_state
        FROM stored.outlook_rows JOIN stored.outlook_dates USING (symbol, frequency, date)
        JOIN (
            SELECT symbol, currency, positions_date, var_limit, near_limit, left_out_amount, proxy_share
            FROM stored.attempts WHERE is_portfolio AND has_returns
        ) USING (symbol)
        LEFT JOIN (SELECT symbol, date, change, market, trades FROM stored.risk_changes) USING (symbol, date)
        LEFT JOIN (
            SELECT symbol, date, loss_amount AS stressed_var_amount FROM stored.portfolio_stress
            WHERE kind = 'stressed_var'
        ) USING (symbol, date)
        WHERE horizon = 1 AND exposure IS NOT NULL""",
)

BOOK_INPUTS = Table(
    "book_inputs",
    "What the last night's books read of each asset, in one file, so that a what-if need not open a thousand.",
    (
        Column("symbol", pl.String, "The asset.", required=True),
        RUN,
        *(Column(name, pl.String, "As in `assets`.") for name in ("frequency", "calendar")),
        Column("is_sample", pl.Boolean, "As in `assets`."),
        *(
            Column(name, pl.Binary, "An array.")
            for name in ("dates", "returns", "periods", "variances", "figures")
        ),
    ),
    key=("symbol",),
    public=False,
    recomputable=True,
)

TABLES = (
    BOOK_INPUTS,
    BOOKS,
    POSITIONS,
    RISK_CHANGES,
    PNL,
    ACTUAL_BACKTESTS,
    SCENARIO_LOSSES,
    POSITION_LINES,
    ACTUAL_PNL,
)
