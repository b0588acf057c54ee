"""Forecasts, what then happened, and how the models compare out of sample."""

import polars as pl

from data_lake.tables.results import MODEL
from data_lake.tables.runs import result_table
from data_lake.tables.schema import SYMBOL, Column, Table

COMBINATION = "combination"
OUTLOOK = "outlook"
SERIES_BASELINES = ("har", "implied")  # those that read a series other than the returns
BASELINES = ("historical-10", "historical-25", "ewma", *SERIES_BASELINES, COMBINATION)
# As SQL. Rows stored by the first release have no `scored_variance`.
SCORED = "coalesce(scored_variance, cumulative_variance)"

_DATE = Column("date", pl.Date, "The day at whose close the forecast is made.", required=True)
_HORIZON = Column("horizon", pl.Int32, "Periods ahead: trading days, for daily data.", required=True)
_OUTCOME = (
    Column(
        "proxy",
        pl.String,
        "What measures the variance: `realized`, `range` or `squared_return`. The first two are scaled to the mean "
        "squared return of the last 500 periods.",
    ),
    Column(
        "outcome_variance", pl.Float64, "The measured variance, summed over the horizon; null until known."
    ),
    Column("outcome_return", pl.Float64, "The return over the horizon; null until known."),
)
RISK = tuple(
    Column(f"{measure}_{suffix}", pl.Float32, f"{name} at {level}, as a positive loss over the horizon.")
    for measure, name in (("var", "Value at Risk"), ("es", "Expected shortfall"))
    for suffix, level in (("1pct", "1%"), ("2_5pct", "2.5%"), ("5pct", "5%"))
)

OUTCOMES = Table(
    "outcomes",
    "What happened over each horizon after each day.",
    (SYMBOL, _DATE, _HORIZON, *_OUTCOME),
    key=("symbol", "horizon", "date"),
    public=False,
    recomputable=True,
)

FORECASTS = result_table(
    "forecasts",
    "A fixed window forecasts from its last day, for every horizon up to 22 and those in the settings. A moving "
    "window forecasts from each day until the next refit, beside the baselines, with risk for horizon 1 only.",
    (
        MODEL,
        _DATE,
        _HORIZON,
        Column("variance", pl.Float32, "The expected variance of the horizon's last period."),
        Column("cumulative_variance", pl.Float32, "The same, summed over the horizon."),
        Column("mean", pl.Float32, "The expected return of the horizon's last period."),
        *RISK,
        Column(
            "scored_variance",
            pl.Float32,
            "What the league scores: the unexpected returns' variances, summed over the horizon. It differs from "
            "`cumulative_variance`, which is of the news, only for feedback models.",
        ),
        Column(
            "return_variance",
            pl.Float32,
            "The variance of the return summed over the horizon, with ARMA terms and feedback. Moving windows have "
            "it for horizon 1 only.",
        ),
        Column(
            "reason",
            pl.String,
            "Why the forecast means nothing, and its figures are null. Null if it stands.",
        ),
    ),
    key=("model", "horizon", "date"),
    derived=(
        *_OUTCOME,
        Column(
            "qlike",
            pl.Float64,
            "The forecast's loss, once the outcome is known: ln f + outcome/f, with f the `scored_variance`.",
            formula=f"CASE WHEN {SCORED} > 0 THEN ln(CAST({SCORED} AS DOUBLE)) + outcome_variance / {SCORED} END",
        ),
    ),
    join="LEFT JOIN stored.outcomes USING (symbol, date, horizon)",
)

FORECAST_SCORES = result_table(
    "forecast_scores",
    "The out-of-sample league: one row per competitor and horizon. Those with a `rank` are all scored on the same "
    "days. One without is a short rival, which covers only some of them: compare it by `qlike_gap`, not by `qlike`.",
    (
        MODEL,
        _HORIZON,
        Column(
            "proxy",
            pl.String,
            "What measures the variance on most of the days: `realized`, `range` or `squared_return`. "
            "`forecasts.proxy` has each day's.",
        ),
        Column("first_date", pl.Date, "The first forecast scored."),
        Column("last_date", pl.Date, "The last forecast scored."),
        Column("nobs", pl.Int64, "Number of forecasts scored."),
        Column("rank", pl.Int64, "1 for the lowest `qlike`. Null for a short rival."),
        Column("qlike", pl.Float64, "Mean QLIKE loss; lower is better."),
        Column("qlike_gap", pl.Float64, "How far `qlike` is above the best model's on the same days."),
        Column("mse", pl.Float64, "Mean squared error of the cumulative variance."),
        Column("mz_intercept", pl.Float64, "Mincer-Zarnowitz regression of outcome on forecast: ideally 0."),
        Column("mz_slope", pl.Float64, "Its slope: ideally 1."),
        Column("mz_r_squared", pl.Float64, "Its R²."),
        Column("mz_p_value", pl.Float64, "Of intercept 0 and slope 1 together, with HAC errors."),
        Column("dm_statistic", pl.Float64, "Diebold-Mariano test of QLIKE against the best model."),
        Column("dm_p_value", pl.Float64, "Its p-value."),
        Column("mcs_p_value", pl.Float64, "The model's p-value in the model confidence set."),
        Column(
            "in_mcs", pl.Boolean, "Whether it is in the 90% model confidence set. Null for a short rival."
        ),
        Column("versus", pl.String, "The best model, with which `qlike_gap` and `dm_statistic` compare."),
        Column(
            "missing",
            pl.Int64,
            "Of `nobs`, the days on which it failed to forecast. Each counts as that day's worst.",
        ),
        Column(
            "carried",
            pl.Int64,
            "Of `nobs`, the days in short gaps of its series, on which its last forecast stood.",
        ),
        Column("proxy_nobs", pl.Int64, "Of `nobs`, the days measured by `proxy`."),
    ),
    key=("horizon", "model"),
)

VAR_BACKTESTS = result_table(
    "var_backtests",
    "Backtests of one-period Value at Risk and expected shortfall: one row per model and level.",
    (
        MODEL,
        Column("level", pl.Float64, "The intended chance of a breach: 0.01, 0.025 or 0.05.", required=True),
        Column("nobs", pl.Int64, "Number of days tested."),
        Column("breaches", pl.Int64, "Days whose loss exceeded the Value at Risk."),
        Column("kupiec_statistic", pl.Float64, "Kupiec's test of the number of breaches."),
        Column("kupiec_p_value", pl.Float64, "Its p-value."),
        Column("independence_statistic", pl.Float64, "Christoffersen's test that breaches do not cluster."),
        Column("independence_p_value", pl.Float64, "Its p-value."),
        Column("christoffersen_statistic", pl.Float64, "Both together: conditional coverage."),
        Column("christoffersen_p_value", pl.Float64, "Its p-value."),
        Column(
            "traffic_light", pl.String, "The Basel zone of the last 250 days: `green`, `yellow` or `red`."
        ),
        Column(
            "es_ratio", pl.Float64, "Loss over expected shortfall, averaged over the breaches: ideally 1."
        ),
        Column(
            "es_statistic",
            pl.Float64,
            "McNeil and Frey's t-test that the ratio is at most 1; needs 5 breaches.",
        ),
        Column("es_p_value", pl.Float64, "Its one-sided p-value."),
        Column("first_date", pl.Date, "The first forecast tested."),
        Column("last_date", pl.Date, "The last forecast tested."),
        Column(
            "missing",
            pl.Int64,
            "Of `nobs`, the days on which it failed to forecast. Each is tested with that day's lowest Value at Risk.",
        ),
    ),
    key=("level", "model"),
    derived=(
        Column("expected_breaches", pl.Float64, "What a right model would average.", formula="nobs * level"),
    ),
)

TABLES = (OUTCOMES, FORECASTS, FORECAST_SCORES, VAR_BACKTESTS)
