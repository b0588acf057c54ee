"""Market data, what is derived from it, and the record of how it came in. All are stored per symbol."""

from dataclasses import replace

import polars as pl

from data_lake.tables.schema import SYMBOL, TIMESTAMP, Column, Table

DATE = Column("date", pl.Date, "The trading day.", required=True)
INPUT = Column(
    "input",
    pl.String,
    "The kind of data: `prices`, `returns`, `intraday`, `realized`, `implied`, `risk_free` or `driver`; for the "
    "symbol `[books]`, `positions` or `pnl`.",
    required=True,
)
BATCH = (
    SYMBOL,
    INPUT,
    Column("checked_at", TIMESTAMP, "When the batch came in. With `symbol` and `input`, names it.", True),
    Column("run_id", pl.String, "The run that brought it in; null for `volengine ingest`."),
)
OHLCV = (
    Column("open", pl.Float64, "First price."),
    Column("high", pl.Float64, "Highest price."),
    Column("low", pl.Float64, "Lowest price."),
    Column("close", pl.Float64, "Last price.", required=True),
    Column("volume", pl.Float64, "Volume, in the source's unit."),
)

ASSETS = Table(
    "assets",
    "One row per asset, with the settings that its derived tables follow.",
    (
        SYMBOL,
        Column("name", pl.String, "A longer name, if one was given."),
        Column("frequency", pl.String, "Period of its returns: `daily`, `weekly` or `monthly`."),
        Column("chosen_frequency", pl.String, "The `frequency` in its settings; null for the data's own."),
        Column("uses_rate", pl.Boolean, "Whether a bill rate is attached to it."),
        Column("calendar", pl.String, "The exchange's code, such as `XNYS`."),
        Column("timezone", pl.String, "The zone in which bars are cut into days when there is no calendar."),
        Column("is_sample", pl.Boolean, "Whether this is the sample data that comes with the install."),
        Column("is_excess", pl.Boolean, "Whether models are fitted to returns in excess of a bill rate."),
        Column("state", pl.String, "Digest of its data files, by which an ingest notices a lost one."),
        Column("implied_calendar", pl.String, "The exchange of its implied volatility, if not its own."),
        Column(
            "driver_delay_days",
            pl.Int32,
            "If it has a driver, the days from a value's date to its publication.",
        ),
        Column(
            "driver_is_growth", pl.Boolean, "Whether models read that driver's growth, and not its level."
        ),
    ),
    key=("symbol",),
    versioned=True,
)

ADJ_CLOSE = Column(
    "adj_close", pl.Float64, "The close adjusted for splits and dividends, if the source has it."
)
_FROM_BARS = Column("from_bars", pl.Boolean, "Whether the row was built from the day's regular-hours bars.")
_CAUSE = Column("cause", pl.String, "`held` if the close is contradicted; `set` or `drop` by a person.", True)
_EVIDENCE = Column("evidence", pl.String, "What contradicts a held close.")

DELIVERED_PRICES = Table(
    "delivered_prices",
    "Daily prices as the vendor gave them.",
    (SYMBOL, DATE, *OHLCV, ADJ_CLOSE),
    key=("date",),
    public=False,
    versioned=True,
)

BAR_CLOSES = Table(
    "bar_closes",
    "Daily prices built from bars, for the days on which none was delivered.",
    (SYMBOL, DATE, *OHLCV),
    key=("date",),
    public=False,
    versioned=True,
)

PRICE_OVERRIDES = Table(
    "price_overrides",
    "The days on which the vendor's row is not used. One whose close was set has the row that takes its place.",
    (
        SYMBOL,
        DATE,
        *(replace(column, required=False) for column in OHLCV),
        ADJ_CLOSE,
        _FROM_BARS,
        _CAUSE,
        _EVIDENCE,
    ),
    key=("date",),
    public=False,
    versioned=True,
)

VENDOR_PRICES = Table(
    "vendor_prices",
    "The daily prices as they would be without any hold or correction.",
    (*DELIVERED_PRICES.columns, _FROM_BARS),
    key=("date",),
    public=False,
    query="""
        SELECT *, false AS from_bars FROM stored.delivered_prices UNION ALL BY NAME
        SELECT *, true AS from_bars FROM stored.bar_closes ANTI JOIN stored.delivered_prices USING (symbol, date)""",
)

DAILY_PRICES = Table(
    "daily_prices",
    "One row per asset and day with a close. Weekly and monthly files keep their own spacing.",
    VENDOR_PRICES.columns,
    key=("date",),
    query="""
        SELECT * FROM stored.vendor_prices ANTI JOIN stored.price_overrides USING (symbol, date)
        UNION ALL BY NAME SELECT * FROM stored.price_overrides WHERE cause = 'set'""",
)

WITHHELD_PRICES = Table(
    "withheld_prices",
    "The vendor's rows that `daily_prices` leaves out or overrules, as the vendor last gave them.",
    (*DAILY_PRICES.columns, _CAUSE, _EVIDENCE),
    key=("date",),
    query="""
        SELECT v.*, cause, evidence FROM stored.vendor_prices v JOIN stored.price_overrides USING (symbol, date)""",
)

CORRECTIONS = Table(
    "corrections",
    "Prices that a person set, dropped or accepted. The plain view shows the decisions in force.",
    (
        SYMBOL,
        DATE,
        Column("corrected_at", TIMESTAMP, "When the decision was made.", required=True),
        Column("action", pl.String, "`set`, `drop` or `accept`; in the history also `undo`.", required=True),
        Column("close", pl.Float64, "The close that was set."),
        Column("vendor_close", pl.Float64, "The vendor's close at that time; null if none was stored."),
        Column("reason", pl.String, "The reason that the person gave."),
        Column("level_before", pl.Float64, "Median of the five closes before, by which a later split shows."),
        Column("corrected_by", pl.String, "Who made it: the name they gave, or else their login."),
    ),
    key=("date", "corrected_at"),
    time="corrected_at",
    latest="""
        SELECT * FROM history.corrections
        QUALIFY corrected_at = max(corrected_at) OVER (PARTITION BY symbol, date) AND action <> 'undo'""",
)

INTRADAY_BARS = Table(
    "intraday_bars",
    "One row per asset and bar, extended hours included.",
    (
        SYMBOL,
        Column("timestamp", TIMESTAMP, "The start of the bar in UTC, however the source labels it.", True),
        Column("seconds", pl.Int32, "The length of the bar.", required=True),
        *OHLCV,
    ),
    key=("timestamp",),
    versioned=True,
)

SUPPLIED_RETURNS = Table(
    "supplied_returns",
    "Returns that came ready-made.",
    (
        SYMBOL,
        DATE,
        Column("log_return", pl.Float64, "As a fraction.", required=True),
        Column("risk_free", pl.Float64, "The log return on bills, if the same file has it."),
    ),
    key=("date",),
    public=False,
    versioned=True,
)

SUPPLIED_VARIANCE = Table(
    "supplied_variance",
    "Daily realized variance that came ready-made.",
    (
        SYMBOL,
        DATE,
        Column("rv", pl.Float64, "Of returns as fractions.", required=True),
        Column("open", pl.Float64, "First price."),
        Column("close", pl.Float64, "Last price."),
    ),
    key=("date",),
    public=False,
    versioned=True,
)

IMPLIED = Table(
    "implied_volatility",
    "The implied volatility attached to an asset.",
    (SYMBOL, DATE, Column("close", pl.Float64, "In percent a year, as the VIX is quoted.", required=True)),
    key=("date",),
    versioned=True,
)

RISK_FREE = Table(
    "risk_free",
    "The bill rate attached to an asset.",
    (
        SYMBOL,
        DATE,
        Column("rate", pl.Float64, "In percent.", required=True),
        Column("basis", pl.String, "`discount-rate` or `annual-rate` (a year), or `period-rate`.", True),
    ),
    key=("date",),
    versioned=True,
)

DRIVER = Table(
    "drivers",
    "The slow series attached to an asset for the model `midas`, with the dates that its source gives.",
    (SYMBOL, DATE, Column("value", pl.Float64, "In the source's unit.", required=True)),
    key=("date",),
    versioned=True,
)

RETURNS = Table(
    "returns",
    "One row per asset and period, at the asset's frequency. Returns are fractions.",
    (
        SYMBOL,
        Column("date", pl.Date, "The last trading day of the period.", required=True),
        Column("days", pl.Int32, "Calendar days since the period before."),
        Column("log_return", pl.Float64, "From close to close. Null across a long gap in the data."),
        Column("excess_return", pl.Float64, "`log_return` less the log return on bills, if there is a rate."),
        Column("realized", pl.Float64, "`realized.total_variance` over the period, if each day is complete."),
        Column("range_variance", pl.Float64, "Range-based (Garman-Klass) variance, with the night before."),
        Column(
            "implied",
            pl.Float64,
            "Implied volatility, as a fraction a year: the last quote before the asset's next session opens, "
            "or with no calendar that of `date`.",
        ),
        Column("implied_date", pl.Date, "The date of that quote."),
    ),
    key=("date",),
    versioned=True,
)

REALIZED = Table(
    "realized",
    "Measures of each day's variance over regular hours, of returns as fractions. "
    "An asset with only daily prices has range-based rows instead.",
    (
        SYMBOL,
        DATE,
        Column("method", pl.String, "`bars`, `supplied` (ready-made) or `range` (from daily OHLC).", True),
        Column("n_returns", pl.Int32, "The number of intraday returns, N."),
        Column("grid_minutes", pl.Float64, "Their length: 5 minutes, or the bars' own if that is longer."),
        Column("rv", pl.Float64, "Realized variance, Σr². Null in range-based rows."),
        Column("volume_weighted", pl.Float64, "N·Σw(r − Σwr)², w being shares of the day's volume."),
        Column("bipower", pl.Float64, "Bipower variation, (π/2)·Σ|r||r₋₁|."),
        Column("semivariance_up", pl.Float64, "Σr² over the positive returns."),
        Column("semivariance_down", pl.Float64, "Σr² over the negative returns."),
        Column("overnight_return", pl.Float64, "Log return from the previous session's close to the open."),
        Column("total_variance", pl.Float64, "From close to close: `rv` plus the squared overnight return."),
        Column("coverage", pl.Float64, "The share of the session's grid intervals that have a bar."),
        Column("is_complete", pl.Boolean, "Whether the bars reach from open to close and cover 90% of it."),
        Column("open", pl.Float64, "The session's first price; null if the bars begin later."),
        Column("high", pl.Float64, "Its highest price."),
        Column("low", pl.Float64, "Its lowest price."),
        Column("close", pl.Float64, "Its last price; null if the bars end earlier."),
        Column("volume", pl.Float64, "Its volume."),
    ),
    key=("date",),
    versioned=True,
    latest="""
        SELECT * FROM history.realized UNION ALL BY NAME
        SELECT symbol, date, 'range' AS method, range_variance AS total_variance, true AS is_complete
        FROM stored.returns JOIN stored.assets USING (symbol)
        WHERE range_variance IS NOT NULL AND frequency = 'daily'
            AND symbol NOT IN (SELECT symbol FROM stored.realized)""",
)

INPUTS = Table(
    "inputs",
    "Every file or download that differed from the one before it, and what became of it.",
    (
        *BATCH,
        Column("source", pl.String, "The path or address, without any keys.", required=True),
        Column(
            "status",
            pl.String,
            "`stored`, `unchanged`, `rejected`, `stale` (it was down) or `lost` (to be read again).",
            True,
        ),
        Column("raw_file", pl.String, "The compressed copy of its bytes, relative to the home folder."),
        Column("fingerprint", pl.String, "Digest of the bytes and of the options they were read with."),
        Column("decisions", pl.String, "How it was read, as JSON."),
    ),
    time="checked_at",
)

VALIDATIONS = Table(
    "validations",
    "One row per check of a batch. The plain view shows the newest batch of each asset and input.",
    (
        *BATCH,
        Column("check", pl.String, "The name of the check.", required=True),
        Column("severity", pl.String, "`blocking` or `warning`.", required=True),
        Column(
            "status",
            pl.String,
            "`passed`; `warning`; `quarantined` if a few rows were set aside; `failed` if the batch was.",
            required=True,
        ),
        Column("checked_rows", pl.Int64, "Rows in the batch."),
        Column("failed_rows", pl.Int64, "Rows that did not meet the check."),
        Column("message", pl.String, "What was found, with examples."),
    ),
    time="checked_at",
    latest="""
        SELECT * FROM history.validations
        QUALIFY checked_at = max(checked_at) OVER (PARTITION BY symbol, input)""",
)

QUARANTINE = Table(
    "quarantine",
    "Rows that were set aside from a batch that was otherwise stored.",
    (
        *BATCH,
        Column("source", pl.String, "The path or address, without any keys."),
        Column("line", pl.Int64, "The line of the file, or the row of the sheet, from 1."),
        Column("date", pl.Date, "The row's date, if it could be read."),
        Column("reason", pl.String, "The check that it failed.", required=True),
        Column("content", pl.String, "The row's values."),
    ),
    time="checked_at",
)

# The table that holds each kind of input.
DELIVERED = {
    "prices": DELIVERED_PRICES,
    "returns": SUPPLIED_RETURNS,
    "intraday": INTRADAY_BARS,
    "realized": SUPPLIED_VARIANCE,
    "implied": IMPLIED,
    "risk_free": RISK_FREE,
    "driver": DRIVER,
}
DATA_TABLES = (*DELIVERED.values(), BAR_CLOSES, PRICE_OVERRIDES, RETURNS, REALIZED)
TABLES = (
    ASSETS,
    DAILY_PRICES,
    WITHHELD_PRICES,
    VENDOR_PRICES,
    *DATA_TABLES,
    INPUTS,
    VALIDATIONS,
    QUARANTINE,
    CORRECTIONS,
)
