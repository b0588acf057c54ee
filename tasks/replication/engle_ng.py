"""Engle and Ng (1991), "Measuring and testing the impact of news on volatility": sections V and VI."""

from collections.abc import Iterator
from datetime import date

import volengine as ve
from tasks.replication.comparison import Claim, Pair, PaperTable, Part, Row, failures, pairs
from tasks.replication.sample import StandIn

DOWNLOAD = "Download the daily history of the Nikkei 225 (^N225) for 1980-1988 from Yahoo Finance"
_PARAMETERS = ("omega", "alpha", "beta", "gamma", "b")
_BIAS = ("sign", "negative size", "positive size", "joint F")
_RAW = {"variance": 0.6397, "skewness": -1.8927, "kurtosis": 71.3511, "ljung_box": 1.3251}
_RAW |= {"ljung_box_squares": 406.67}
_RAW_BIAS = (-6.26, -20.3, 1.56, 139.0)
_ESTIMATES = {
    "garch": (0.0238, 0.3299, 0.6860, None, None),
    "egarch": (-0.0668, 0.4927, 0.9012, -0.1450, None),
    "qgarch": (0.0216, 0.3174, 0.6896, None, 0.1108),
    "vgarch": (0.0192, 0.1508, 0.6754, None, 0.1458),
    "nagarch": (0.0199, 0.2515, 0.7253, None, 0.2683),
    "gjr": (0.0241, 0.1672, 0.7053, 0.2636, None),
    "pnp": (0.0039, None, 0.8015, None, None),
}
# The paper misprints qgarch's as 345.12.
_LOGLIKS = (-2356.03, -2344.03, -2345.12, -2424.63, -2335.34, -2333.11, -2310.72)
_BIAS_TESTS = {
    "garch": (-0.34, -2.79, -1.54, 4.70),
    "egarch": (-0.10, -1.92, -0.62, 1.36),
    "qgarch": (-1.49, -2.77, -1.49, 3.38),
    "vgarch": (-1.49, -5.20, -0.09, 9.33),
    "nagarch": (-1.49, -3.12, -0.99, 3.63),
    "gjr": (-1.08, -0.99, -0.99, 1.59),
}
_VARIANCES = {
    "garch": (0.7483, 3.124, 0.0842, 90.83, 21.173, 523.20),
    "egarch": (0.8669, 10.555, 0.0491, 485.27, 40.843, 1799.19),
    "qgarch": (0.7367, 3.047, 0.0807, 87.78, 21.014, 515.64),
    "vgarch": (0.5243, 0.674, 0.0943, 20.16, 15.279, 373.39),
    "nagarch": (0.6961, 2.574, 0.0847, 64.47, 18.215, 392.61),
    "gjr": (0.7561, 3.492, 0.0885, 104.21, 21.950, 559.01),
}
_NEWS_IMPACT = {
    -10.0: (33.45, 1225.1, 32.91, 24.58, 26.73, 43.55, 12.793),
    -5.0: (8.71, 22.739, 8.753, 6.623, 7.323, 11.245, 4.061),
    -2.0: (1.782, 2.079, 1.877, 1.507, 1.717, 2.198, 2.470),
    0.0: (0.463, 0.422, 0.467, 0.454, 0.495, 0.475, 0.517),
    2.0: (1.782, 1.007, 1.596, 1.287, 1.286, 1.144, 1.235),
    5.0: (8.710, 3.710, 8.050, 6.073, 6.243, 4.655, 1.038),
    10.0: (33.453, 32.616, 31.503, 23.480, 24.566, 17.195, 5.579),
}


def replicate(data: StandIn) -> Iterator[Part]:
    data, which = data.require("daily").covering(date(1980, 1, 1), date(1988, 12, 31))
    yield (
        "Engle and Ng (1991) used 2,532 daily TOPIX returns for 1980-1988, Saturdays included, which are not "
        f"public. {which} It is another index, so conclusions can carry over and digits cannot. Returns are in "
        "percent, net of weekday means and six lags; qgarch is the paper's AGARCH, nagarch its NGARCH."
    )
    fits = {
        model: ve.fit(100 * data.returns, model, mean="zero", prefilter=True, dates=data.rows["date"])
        for model in _ESTIMATES
    }
    if failed := failures(fits.values()):
        yield from failed
        return
    yield from _before_any_model(fits["garch"])
    rows: list[Row] = []
    for (model, printed), loglik in zip(_ESTIMATES.items(), _LOGLIKS, strict=True):
        params = fits[model].params
        ours = (
            None if paper is None else params[name] for name, paper in zip(_PARAMETERS, printed, strict=True)
        )
        rows.append((model, *pairs(printed, ours), Pair(loglik, fits[model].loglik, 2)))
    yield PaperTable("Estimates", [*_PARAMETERS, "log-likelihood"], rows)

    bias = {model: ve.bias_tests(fits[model]) for model in _BIAS_TESTS}
    yield PaperTable(
        "Bias tests",
        _BIAS,
        [(m, *pairs(printed, bias[m]["statistic"], 2)) for m, printed in _BIAS_TESTS.items()],
    )
    summary = ve.variance_summary({model: fits[model] for model in _VARIANCES})
    yield PaperTable(
        "The conditional variances",
        summary.columns[1:],
        [(model, *pairs(_VARIANCES[model], ours, 2)) for model, *ours in summary.iter_rows()],
    )
    curves = ve.news_impact_table(fits, list(_NEWS_IMPACT))
    yield PaperTable(
        "Tomorrow's variance after a shock, from the sample variance",
        list(fits),
        [
            (f"{shock:+.0f}%", *pairs(printed, ours))
            for printed, (shock, *ours) in zip(_NEWS_IMPACT.values(), curves.iter_rows(), strict=True)
        ],
    )

    yield "The paper's conclusions, judged at 5%:"
    ranked = sorted(_BIAS_TESTS, key=lambda model: -fits[model].loglik)
    yield Claim("GJR is the best parametric model.", ranked[0] == "gjr", f"the order is {', '.join(ranked)}")
    yield Claim("VGARCH is the worst.", ranked[-1] == "vgarch", f"the worst is {ranked[-1]}")
    passing = [model for model, table in bias.items() if (table["p_value"][-1] or 0) >= 0.05]
    evidence = f"it is passed by {', '.join(passing) or 'none'}"
    yield Claim("GARCH fails the joint bias test.", "garch" not in passing, evidence)
    yield Claim("Only EGARCH and GJR pass it.", passing == ["egarch", "gjr"], evidence)


def _before_any_model(fit: ve.Fit) -> Iterator[PaperTable]:
    checks = ve.diagnostics(fit.residuals)
    figures = dict(zip(checks["test"], checks["statistic"], strict=True)) | {"variance": fit.residuals.var()}
    ours = [*(figures[name] for name in _RAW), *ve.bias_tests(fit.residuals)["statistic"]]
    yield PaperTable(
        "The filtered returns, before any model",
        ["variance", "skewness", "kurtosis", "Q(12)", "Q²(12)", *_BIAS],
        [("", *pairs([*_RAW.values(), *_RAW_BIAS], ours, 2))],
    )
