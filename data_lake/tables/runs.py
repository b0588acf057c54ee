"""Runs, and which stored results belong to each.

A result is stored once, under a key made from its data, its settings and the declared versions. A run lists its
results by key. The list of a few windows, a listing, is also stored once, so that a night costs space only for what
is new. Two rows of `listings`:

    symbol  listing  result_key     window_name  window_start
    SPX     3f9a...  fit-81c2...    full         1999-01-05
    SPX     3f9a...  series-0b7...  full         1999-01-05
"""

import polars as pl

from data_lake.tables.schema import SYMBOL, TIMESTAMP, Column, Table, View

# The statuses of a run that has not ended: before it has published its results, and after.
RUNNING, REPORTING = "running", "reporting"
# The status of a portfolio in the first nightly run whose settings no longer have it.
REMOVED = "removed"

RUN = Column("run_id", pl.String, "The run.", required=True)
RESULT_KEY = Column("result_key", pl.String, "Digest of everything that determines the rows.", required=True)
LISTING = Column("listing", pl.String, "Digest of a list of results.", required=True)

WINDOW_COLUMNS = (
    Column(
        "window_name",
        pl.String,
        "`full`, `10y`, a name from the settings, or for a moving window its kind and last day, "
        "such as `rolling:2018-06-29`.",
    ),
    Column("window_kind", pl.String, "`fixed`, or `rolling` or `expanding` for a moving window."),
    Column("window_start", pl.Date, "Date of the window's first return."),
    Column("window_end", pl.Date, "Date of the window's last return."),
)

_RUN_COLUMNS = (
    RUN,
    Column("flow", pl.String, "`nightly`, `fit`, `backfill` or `ingest`.", required=True),
    Column(
        "status",
        pl.String,
        "`succeeded`; `partial` if an asset, the report or a notification failed; `failed`; `cancelled`; "
        "`crashed` if the process was killed; or `reporting` between storing its results and sending its alerts.",
        required=True,
    ),
    Column("message", pl.String, "What went wrong, if anything did."),
    Column("as_of", pl.Date, "The last day of data the run could see.", required=True),
    Column("started_at", TIMESTAMP, "When the run began.", required=True),
    Column("finished_at", TIMESTAMP, "When its outcome was published.", required=True),
    Column("fits_computed", pl.Int64, "Fits estimated by this run."),
    Column("fits_reused", pl.Int64, "Fits taken from earlier runs."),
    Column("config", pl.String, "The settings as JSON, without the keys in URLs."),
    Column("versions", pl.String, "Versions of volengine, its engine and the libraries, as JSON."),
    Column("timings", pl.String, "Seconds spent in each stage, as JSON."),
    Column("prefect_run_id", pl.String, "The flow run's id in Prefect."),
    Column(
        "data_read_at",
        TIMESTAMP,
        "When it read the stored data that it fitted. Of two runs with one `as_of`, the later is the newer.",
    ),
    Column("pruned_at", TIMESTAMP, "When its fits, tests and scores were deleted; null while they are kept."),
    Column(
        "is_experiment",
        pl.Boolean,
        "Whether it is a `fit` or a `backfill` with its own models or windows. It leaves the team's report alone.",
    ),
)

RUNS = Table(
    "runs",
    "One row per run, whatever its outcome.",
    _RUN_COLUMNS,
    key=("run_id",),
    time="finished_at",
    history=View(_RUN_COLUMNS, f"SELECT * FROM stored.runs WHERE status <> '{RUNNING}'"),
)

# A run never outranks one that saw later data, whenever it was made and however late it finished.
NEWEST_FIRST = "r.as_of DESC, coalesce(r.data_read_at, r.finished_at) DESC"
IS_EXPERIMENT = "coalesce(r.is_experiment, false)"


def attempts_table(name: str, description: str, columns: tuple[Column, ...]) -> Table:
    """A row per run and symbol. Those of pruned runs are no longer shown, but stay for queries about the past."""
    return Table(
        name,
        description,
        columns,
        key=("run_id", "symbol"),
        history=View(
            columns,
            f"SELECT a.* FROM stored.{name} a JOIN stored.runs r USING (run_id) WHERE r.pruned_at IS NULL",
        ),
        latest=f"""
            SELECT a.* FROM stored.{name} a JOIN stored.runs r USING (run_id)
            QUALIFY row_number() OVER (
                PARTITION BY a.symbol ORDER BY {IS_EXPERIMENT} AND a.status = 'failed', {NEWEST_FIRST}
            ) = 1
                AND a.status <> '{REMOVED}'""",
    )


RUN_ASSETS = attempts_table(
    "run_assets",
    "How each asset fared in a run that fitted models. The plain view shows each asset's newest attempt.",
    (
        RUN,
        SYMBOL,
        Column("status", pl.String, "`ok` if the run has results for the asset, else `failed`.", True),
        Column("message", pl.String, "Why it failed, or what to know about its data and windows."),
        Column(
            "data_status",
            pl.String,
            "`stored`, `unchanged`, `stale` (the source was down) or `rejected` (new data was held back); "
            "null if the run read no source.",
        ),
        Column(
            "data_verdict",
            pl.String,
            "`ok`; `suspect` (in use, but worth a look); `stale` (late, or the source is down); "
            "`held` (the newest price is held back); or `rejected` (a whole batch is). "
            "Null if the asset failed before its data was judged, and in older runs.",
        ),
        Column("data_message", pl.String, "Why the verdict is not `ok`, and what to do."),
        Column("is_sample", pl.Boolean, "Whether this is the sample data that comes with the install."),
        Column("frequency", pl.String, "`daily`, `weekly` or `monthly`: the length of one period."),
        Column("first_date", pl.Date, "Date of the first return."),
        Column("last_date", pl.Date, "Date of the last return."),
        Column("nobs", pl.Int64, "Number of returns."),
        Column("data_fingerprint", pl.String, "Digest of the series the models were given."),
        Column(
            "outlook_message", pl.String, "Why the run has no outlook for the last return, if it has none."
        ),
        Column("leader_message", pl.String, "Why the newest outlook was made without its leader, if it was."),
    ),
)

BOOK_COLUMNS = (
    Column("currency", pl.String, "Of a book's amounts."),
    Column("positions_date", pl.Date, "The newest date of the positions that it used."),
    Column("left_out_amount", pl.Float64, "The long and short amounts of the lines that could not be used."),
    Column(
        "proxy_share", pl.Float64, "The share of its positions' standalone shortfall that rests on proxies."
    ),
    Column("var_limit", pl.Float64, "Its limit on the one-period 1% VaR, in money."),
    Column("near_limit", pl.Float64, "The share of that limit from which it is near."),
    Column(
        "replay_breaches", pl.Int64, "The breaches that today's positions would have had in `replay_nobs`."
    ),
    Column("replay_nobs", pl.Int64, "The last 250 periods, or fewer. These move no traffic light."),
)

ATTEMPTS = Table(
    "attempts",
    "The rows of `run_assets` and `portfolios` that count today. They differ after a run that failed.",
    (
        *RUN_ASSETS.columns,
        *BOOK_COLUMNS,
        Column("is_portfolio", pl.Boolean, "Whether the row is from `portfolios`."),
        Column("as_of", pl.Date, "The run's."),
        Column("read_at", TIMESTAMP, "When the run read its data."),
        Column("is_newest", pl.Boolean, "Whether it is the symbol's newest attempt."),
        Column("is_teams", pl.Boolean, "Whether it is the newest, with experiments ranked last."),
        Column("has_results", pl.Boolean, "Whether it is the newest that succeeded."),
        Column("has_returns", pl.Boolean, "Whether it is the newest that had returns, as an outlook needs."),
    ),
    key=("symbol", "read_at"),
    public=False,
    query=f"""
        SELECT a.*, r.as_of, coalesce(r.data_read_at, r.finished_at) AS read_at,
            row_number() OVER newest_first = 1 AS is_newest,
            row_number() OVER (PARTITION BY a.symbol ORDER BY {IS_EXPERIMENT}, {NEWEST_FIRST}) = 1 AS is_teams,
            a.status = 'ok' AND count_if(a.status = 'ok') OVER newest_first = 1 AS has_results,
            coalesce(nobs > 0 AND count_if(nobs > 0) OVER newest_first = 1, false) AS has_returns
        FROM (
            SELECT *, false AS is_portfolio FROM stored.run_assets UNION ALL BY NAME
            SELECT *, true AS is_portfolio FROM stored.portfolios ANTI JOIN stored.run_assets USING (symbol)
        ) a JOIN stored.runs r USING (run_id)
        WINDOW newest_first AS (PARTITION BY a.symbol ORDER BY {NEWEST_FIRST} ROWS UNBOUNDED PRECEDING)
        QUALIFY first(a.status) OVER newest_first <> '{REMOVED}'
            AND (is_newest OR is_teams OR has_results OR has_returns)""",
)

RUN_LISTINGS = Table(
    "run_listings",
    "The listings that make up a run's results.",
    (RUN, SYMBOL, LISTING),
    key=("run_id", "symbol", "listing"),
    public=False,
)

LISTINGS = Table(
    "listings",
    "The results in a listing, and the window each belongs to.",
    (SYMBOL, LISTING, RESULT_KEY, *WINDOW_COLUMNS),
    key=("symbol", "listing", "window_name", "result_key"),
    public=False,
    recomputable=True,
)

RESULT_KEYS = Table(
    "result_keys",
    "The results whose rows are in the same partition of the result tables.",
    (SYMBOL, RESULT_KEY),
    key=("symbol", "result_key"),
    public=False,
    recomputable=True,
)

_NEWEST_RESULTS = "(SELECT run_id, symbol FROM stored.attempts WHERE has_results)"


def result_table(
    name: str,
    description: str,
    columns: tuple[Column, ...],
    key: tuple[str, ...],
    derived: tuple[Column, ...] = (),
    join: str = "",
    added: tuple[Column, ...] = (),
) -> Table:
    """A table stored by result and shown by run and window.

    `derived` columns come from formulas or from `join`.
    Stored columns that were `added` after a release come last, so that the others keep their places.
    """
    formulas = "".join(f', {column.formula} AS "{column.name}"' for column in derived if column.formula)
    every_run = f"""
        SELECT *{formulas} FROM stored.run_listings
        JOIN stored.listings USING (symbol, listing) JOIN stored.{name} USING (symbol, result_key) {join}"""
    return Table(
        name,
        description,
        (SYMBOL, RESULT_KEY, *columns, *added),
        key=("symbol", "result_key", *key),
        recomputable=True,
        history=View((RUN, SYMBOL, *WINDOW_COLUMNS, *columns, *derived, *added), every_run),
        # Narrowed before the joins, so that a year of runs is not put together only to be thrown away.
        latest=every_run.replace(
            "stored.run_listings", f"stored.run_listings JOIN {_NEWEST_RESULTS} USING (run_id, symbol)"
        ),
    )


TABLES = (RUNS, RUN_ASSETS, ATTEMPTS, RUN_LISTINGS, LISTINGS, RESULT_KEYS)
