"""What fitting produces. Returns are log fractions, so 0.01 is 1% and variances are in its square."""

import polars as pl

from data_lake.tables.runs import RESULT_KEY, result_table
from data_lake.tables.schema import SYMBOL, Column, Table

# How the keys of the results in `SERIES_TABLES` begin.
SERIES_KIND = "series"
NO_MODEL = "raw-returns"

MODEL = Column("model", pl.String, "The model's name; for Hentschel's family, the cell's.", required=True)
P_VALUE = Column("p_value", pl.Float64, "The chance of so large a statistic if the null is true.")


def _mean_option(name: str, stop: str = '"', closing: str = "") -> str:
    """SQL for such as ", ma 1", or nothing. `spec` is cut as text, since a client may lack DuckDB's JSON extension."""
    value = f"""rtrim(split_part(split_part(spec, '"{name}": ', 2), '{stop}', 1), ', }}')"""
    return f"CASE WHEN {value} <> '' THEN ', {name} ' || {value} || '{closing}' ELSE '' END"


_SAME_OBSERVATIONS = "run_id, symbol, window_name, observations"
_PEER_GROUP = " || ".join(
    (
        "dist || ' shocks, ' || mean || ' mean'",
        _mean_option("ar"),
        _mean_option("ma"),
        _mean_option("mean_exog", "]", "]"),
    )
)


def _rank(criterion: str, among: str) -> str:
    window = f"PARTITION BY {among}, {criterion} IS NULL ORDER BY {criterion}"
    return f"CASE WHEN {criterion} IS NOT NULL THEN rank() OVER ({window}) END"


FITS = result_table(
    "fits",
    "One row per model and window.",
    (
        MODEL,
        Column(
            "alias", pl.String, "The cell's common name, such as `garch` for `square-sym`; else as `model`."
        ),
        Column("form", pl.String, "`log`, `abs`, `square`, `power` or `free`; null outside a fitted family."),
        Column("asymmetry", pl.String, "`sym`, `shift`, `rot` or `both`; null outside a fitted family."),
        Column("mean", pl.String, "The mean equation: `zero`, `constant`, `variance` or `volatility`."),
        Column("dist", pl.String, "The shocks' distribution, such as `normal` or `t`."),
        Column(
            "status", pl.String, "`converged`, `boundary` (a valid optimum on a bound) or `failed`.", True
        ),
        Column("message", pl.String, "Why the fit has that status."),
        Column("bounds_hit", pl.String, "The bounds that bind, such as `c = 1`."),
        Column(
            "nobs", pl.Int64, "Number of returns in the likelihood, which skips halts and filled weekends."
        ),
        Column("nparams", pl.Int64, "Number of estimated parameters."),
        Column("loglik", pl.Float64, "The log-likelihood; null if the fit failed."),
        Column(
            "aic", pl.Float64, "Akaike's criterion. Compare it only within one window and `observations`."
        ),
        Column("bic", pl.Float64, "Schwarz's criterion, likewise."),
        Column(
            "observations",
            pl.String,
            "What the likelihood is of: `returns`, or words for how it differs, such as `prefiltered returns`.",
        ),
        Column("persistence", pl.Float64, "The share of a shock to volatility that is left a period later."),
        Column("half_life", pl.Float64, "Periods until half of a shock is gone."),
        Column("long_run_volatility", pl.Float64, "The unconditional volatility of one period."),
        Column("stationarity_note", pl.String, "Why any of the three above is null."),
        Column("spec", pl.String, "The arguments of `volengine.fit` that give this fit, as JSON.", True),
    ),
    key=("model",),
    derived=(
        *(
            Column(
                f"{criterion}_rank",
                pl.Int64,
                f"1 for the lowest `{criterion}` among the window's fits to the same `observations`.",
                formula=_rank(criterion, _SAME_OBSERVATIONS),
            )
            for criterion in ("aic", "bic")
        ),
        Column(
            "peer_group",
            pl.String,
            "The distribution and the whole mean equation, such as `t shocks, constant mean, ma 1`. Fits with the "
            "same group and `observations` are peers: they differ only in how they model the variance.",
            formula=_PEER_GROUP,
        ),
        Column(
            "peer_rank",
            pl.Int64,
            "1 for the lowest `bic` among the window's peers: the fair ranking of variance equations.",
            formula=_rank("bic", f"{_SAME_OBSERVATIONS}, {_PEER_GROUP}"),
        ),
    ),
    added=(
        Column(
            "rejection_p_value",
            pl.Float64,
            "For a cell of the family, the p-value of its being the true model: the robust tests of its asymmetry "
            "and its form, combined by Bonferroni's rule. Null if the fit failed or has no such test.",
        ),
        Column(
            "variance_ratio",
            pl.Float64,
            "For `midas`, the share that its driver explains: the variance of the log of `long_run_variance`, over "
            "that of the log of `variance`.",
        ),
    ),
)

PARAMETERS = result_table(
    "parameters",
    "One row per parameter of each fit that did not fail.",
    (
        MODEL,
        Column("parameter", pl.String, "Its name, such as `omega` or `beta`.", required=True),
        Column("position", pl.Int32, "Its place in the model's own order of parameters, from 1."),
        Column("estimate", pl.Float64, "The estimate, for returns as fractions."),
        Column("std_error", pl.Float64, "The robust (Bollerslev-Wooldridge) standard error."),
        Column("hessian_std_error", pl.Float64, "The standard error from the Hessian."),
        Column("opg_std_error", pl.Float64, "The standard error from the outer product of the scores."),
        Column("note", pl.String, "Why there is no standard error: `fixed`, `on a bound` or `singular`."),
    ),
    key=("model", "position"),
    derived=(
        Column("statistic", pl.Float64, "The robust t-ratio against zero.", formula="estimate / std_error"),
    ),
)

LR_TESTS = result_table(
    "lr_tests",
    "Likelihood-ratio tests: Hentschel's 31 within the family, and Campbell and Hentschel's of feedback.",
    (
        Column("kind", pl.String, "`asymmetry` (Hentschel's Table 3), `form` (Table 4) or `feedback`."),
        Column("null_model", pl.String, "The restricted model.", required=True),
        Column("alternative_model", pl.String, "The model that nests it.", required=True),
        Column("statistic", pl.Float64, "Twice the difference in log-likelihood."),
        Column("df", pl.Int64, "Number of restrictions."),
        Column("p_value", pl.Float64, "The papers' χ² p-value, which rejects too often under fat tails."),
        Column("robust_p_value", pl.Float64, "The p-value that holds under fat tails. Prefer this one."),
        Column("bootstrap_p_value", pl.Float64, "From a residual bootstrap, if `bootstrap` is set."),
        Column("note", pl.String, "Bounds that affect the test, or why there is none."),
    ),
    key=("null_model", "alternative_model"),
)

_BIAS_COLUMNS = (
    Column("test", pl.String, "`sign`, `negative_size`, `positive_size`, `joint`, or a variant's own.", True),
    Column("statistic", pl.Float64, "A signed t-ratio; for `joint`, the F statistic."),
    P_VALUE,
    Column("t_r_squared", pl.Float64, "For `joint`, the T·R² form of the test."),
)

BIAS_TESTS = result_table(
    "bias_tests",
    "Engle and Ng's four tests of each fit: does yesterday's shock still predict today's squared residual?",
    (MODEL, *_BIAS_COLUMNS),
    key=("model", "test"),
)

BIAS_TEST_VARIANTS = result_table(
    "bias_test_variants",
    f"Engle and Ng's other versions of the bias tests, for fixed windows. Model `{NO_MODEL}` is the returns with "
    "no model.",
    (
        MODEL,
        Column(
            "variant",
            pl.String,
            "`single` (each regressor alone), `deciles`, `ventiles`, `squares` (extended regressions), "
            f"`lm` (exactly sized; `joint` is T·R²), or for `{NO_MODEL}` also `joint`, the usual regression.",
            required=True,
        ),
        *_BIAS_COLUMNS,
    ),
    key=("model", "variant", "test"),
)

DIAGNOSTICS = result_table(
    "diagnostics",
    f"Tests of the standardised residuals, for fixed windows. Model `{NO_MODEL}` is the returns with no model.",
    (
        MODEL,
        Column(
            "test",
            pl.String,
            "`ljung_box`, `ljung_box_squares`, `arch_lm` (12 lags each), `mean`, `variance`, `skewness`, `kurtosis`.",
            required=True,
        ),
        Column("statistic", pl.Float64, "The test statistic, or the moment."),
        P_VALUE,
    ),
    key=("model", "test"),
)

STABILITY_TESTS = result_table(
    "stability_tests",
    "Nyblom's test of each fit, for fixed windows: did its parameters stay the same through the window?",
    (
        MODEL,
        Column("parameter", pl.String, "An estimated parameter, or `joint` for all together.", required=True),
        Column(
            "statistic", pl.Float64, "Null for a parameter that is on a bound or follows from the others."
        ),
        Column("df", pl.Int64, "Number of parameters tested."),
        P_VALUE,
    ),
    key=("model", "parameter"),
)

GOODNESS_OF_FIT = result_table(
    "goodness_of_fit",
    "Pearson's test of each fit, for fixed windows: do its standardised residuals follow its distribution?",
    (
        MODEL,
        Column("bins", pl.Int64, "The number of equally likely bins: 20, 30, 40 or 50.", required=True),
        Column("statistic", pl.Float64, "Pearson's χ²."),
        Column("df", pl.Int64, "One less than `bins`."),
        P_VALUE,
    ),
    key=("model", "bins"),
)

VOLATILITY = result_table(
    "volatility",
    "Each fit's conditional volatility, day by day, for fixed windows. Kept for each asset's newest results only.",
    (
        MODEL,
        Column("date", pl.Date, "The day of the return.", required=True),
        Column("variance", pl.Float32, "The variance of that day's news, as known the day before."),
        Column("residual", pl.Float32, "That day's news."),
        Column("periods_per_year", pl.Int32, "252 for daily data, 52 for weekly, 12 for monthly."),
        Column("discount", pl.Float32, "Feedback models: how far volatility lowers the log price."),
        Column("return_variance", pl.Float32, "Feedback models: the return's conditional variance."),
        Column("skewness", pl.Float32, "Feedback models: the return's conditional skewness."),
        Column("excess_kurtosis", pl.Float32, "Feedback models: the return's conditional excess kurtosis."),
        Column("correlation", pl.Float32, "Feedback models: of the return with the next period's variance."),
        Column(
            "discarded_root", pl.Float32, "Feedback models: the chance of news that the likelihood ignores."
        ),
        Column(
            "reason",
            pl.String,
            "Why `residual` is null (there was no trading) or the other figures are (the variance means nothing).",
        ),
        Column(
            "long_run_variance",
            pl.Float32,
            "`component`, `mf2` and `midas`: the slowly moving part of `variance`.",
        ),
    ),
    key=("model", "date"),
    derived=tuple(
        Column(
            name,
            pl.Float64,
            description,
            formula=formula.format(h="CAST(coalesce(return_variance, variance) AS DOUBLE)"),
        )
        for name, description, formula in (
            (
                "volatility",
                "The square root of `variance`; for feedback models, of `return_variance`.",
                "sqrt({h})",
            ),
            ("annual_volatility", "The same for a year: 0.2 is 20%.", "sqrt({h} * periods_per_year)"),
            (
                "standardized_residual",
                "`residual` over the square root of `variance`.",
                "residual / sqrt(CAST(variance AS DOUBLE))",
            ),
        )
    ),
)

NEWS_IMPACT = result_table(
    "news_impact",
    "Each fit's news impact curve at the sample variance, for fixed windows. Kept like `volatility`.",
    (
        MODEL,
        Column("z", pl.Float64, "Today's shock in standard deviations, from −5 to 5.", required=True),
        Column("shock", pl.Float32, "The same as a return."),
        Column("variance", pl.Float32, "Tomorrow's variance after that shock."),
        Column("volatility_surprise", pl.Float32, "Tomorrow's volatility less its expectation."),
        Column("unexpected_return", pl.Float32, "The return it causes; differs from `shock` under feedback."),
    ),
    key=("model", "z"),
)

LOCAL_OPTIMA = Table(
    "local_optima",
    "The best optima that a full search found. On the nights until the next, the optimiser starts from them.",
    (
        SYMBOL,
        RESULT_KEY,
        Column("spec", pl.String, "The model and its options, as JSON.", required=True),
        Column("optimum", pl.Int32, "From 0, the highest.", required=True),
        Column("position", pl.Int32, "Which of the search's coordinates, from 0.", required=True),
        Column("value", pl.Float64, "Its value.", required=True),
    ),
    key=("symbol", "result_key", "spec", "optimum", "position"),
    public=False,
    recomputable=True,
)

# Too large to keep for every run, and easy to make again from the parameters.
SERIES_TABLES = (VOLATILITY, NEWS_IMPACT)
FIT_TABLES = (
    FITS,
    PARAMETERS,
    LR_TESTS,
    BIAS_TESTS,
    BIAS_TEST_VARIANTS,
    DIAGNOSTICS,
    STABILITY_TESTS,
    GOODNESS_OF_FIT,
)
TABLES = (*FIT_TABLES, *SERIES_TABLES, LOCAL_OPTIMA)
