"""Campbell and Hentschel (1992), "No news is good news": Tables 1, 2 and 3."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np

import volengine as ve
from tasks.replication.comparison import Claim, PaperTable, Part, failures, number, pairs, probability
from tasks.replication.sample import StandIn
from tasks.settings.models import MONTHLY_RHO
from volengine.fitting.samples.windows import DAILY_RHO
from volengine.inference.residuals import skewness_and_kurtosis

_MODELS = ("qgarch", "feedback", "feedback-free")
_PERIODS = ((1926, 1988), (1926, 1951), (1952, 1988))
_FEWEST = 120


@dataclass(frozen=True)
class _Printed:
    """The paper's figures for one frequency; each list has an entry per period."""

    rho: float
    lags: int
    powers_of_ten: dict[str, int]  # by which each parameter is multiplied
    moments: list[tuple[tuple[float, ...], tuple[float, ...]]]  # of the returns, and of qgarch's residuals
    estimates: list[list[tuple[float, ...]]]
    ratios: list[tuple[float, float]]


_MONTHLY = _Printed(
    rho=MONTHLY_RHO,
    lags=1,
    powers_of_ten={"omega": 5, "alpha": 0, "b": 2, "beta": 0, "mu": 3, "premium": 0, "feedback": 0},
    moments=[
        ((4.797, 3.240, -0.443, 6.877), (-0.016, 1.014, -0.865, 2.936)),
        ((5.213, 5.306, -0.342, 4.933), (-0.039, 1.039, -0.903, 2.379)),
        ((4.505, 1.796, -0.648, 3.086), (0.002, 1.003, -0.498, 1.354)),
    ],
    estimates=[
        [
            (8.173, 0.109, 1.694, 0.852, 5.340, 0.306, 0),
            (7.870, 0.120, 1.694, 0.836, 5.366, 0.316, 0.789),
            (8.680, 0.120, 1.567, 0.833, 2.910, 1.669, 0.871),
        ],
        [
            (9.568, 0.113, 2.456, 0.845, 11.119, -0.478, 0),
            (10.865, 0.131, 1.892, 0.823, 9.152, 0.263, 0.695),
            (10.960, 0.132, 1.878, 0.822, 8.956, 0.344, 0.670),
        ],
        [
            (54.389, 0.137, 8.071, 0.087, 12.219, -4.371, 0),
            (8.581, 0.072, 3.480, 0.796, 0.116, 3.717, 1.982),
            (30.155, 0.130, 6.798, 0.113, 11.500, -5.980, 1.675),
        ],
    ],
    ratios=[(29.761, 1.419), (11.780, 0.005), (10.678, 10.771)],
)
_DAILY = _Printed(
    rho=DAILY_RHO,
    lags=2,
    powers_of_ten={
        "omega": 7,
        "alpha1": 0,
        "alpha2": 0,
        "b": 3,
        "beta": 0,
        "mu": 4,
        "premium": 0,
        "feedback": 0,
    },
    moments=[
        ((0.215, 0.128, -0.344, 19.926), (-0.010, 1.005, -0.516, 4.398)),
        ((0.213, 0.204, 0.016, 10.909), (-0.013, 1.006, -0.442, 2.824)),
        ((0.216, 0.066, -1.782, 45.515), (-0.011, 1.010, -0.467, 5.079)),
    ],
    estimates=[
        [
            (2.615, 0.146, -0.078, 2.604, 0.926, 3.531, 0.223, 0),
            (2.229, 0.144, -0.076, 2.626, 0.926, 3.596, 0.094, 1.090),
            (2.220, 0.145, -0.076, 2.624, 0.926, 3.588, 0.116, 1.089),
        ],
        [
            (6.632, 0.113, -0.022, 4.509, 0.893, 3.876, 0.416, 0),
            (5.780, 0.114, -0.024, 4.477, 0.894, 4.088, 0.124, 0.715),
            (5.926, 0.114, -0.024, 4.493, 0.894, 3.605, 0.718, 0.723),
        ],
        [
            (0.959, 0.170, -0.117, 2.431, 0.941, 3.734, -0.282, 0),
            (0.768, 0.156, -0.100, 2.460, 0.938, 3.442, 0.289, 2.398),
            (0.792, 0.156, -0.100, 2.452, 0.937, 3.418, 0.390, 2.340),
        ],
    ],
    ratios=[(70.598, 0.054), (17.206, 0.273), (71.610, 0.013)],
)
_CRITICAL_RATIO = 3.841  # χ²(1) at 5%


def replicate(data: StandIn) -> Iterator[Part]:
    printed = _MONTHLY if data.require("monthly", "daily").frequency == "monthly" else _DAILY
    whole, which = data.covering(date(1926, 1, 1), date(1988, 12, 31))
    yield (
        "Campbell and Hentschel (1992) used CRSP excess returns for 1926-1988, which are not public. "
        f"{which} The paper gives no discount factor; ours is {printed.rho}. Its gamma is our premium, and its "
        "lambda our feedback."
    )
    if printed is _MONTHLY:
        yield "For the daily tables, pass the daily Fama/French 3 Factors file of Kenneth French's data library."
    for index, (first, last) in enumerate(_PERIODS):
        part = data.between(date(first, 1, 1), date(last, 12, 31)) if index else whole
        if len(part) >= _FEWEST:
            yield from _period(part, printed, index, f"{first}-{last}")


def _period(data: StandIn, printed: _Printed, index: int, years: str) -> Iterator[Part]:
    fits = {"qgarch": ve.fit(data.returns, "qgarch", mean="variance", p=printed.lags)}
    fits |= {model: ve.fit(data.returns, model, rho=printed.rho, p=printed.lags) for model in _MODELS[1:]}
    if failed := failures(fits.values()):
        yield from failed
        return
    of_returns, of_residuals = printed.moments[index]
    yield PaperTable(
        f"Table 1, {years}: moments ({len(data):,} returns here)",
        ["mean", "variance", "skewness", "excess kurtosis"],
        [
            ("returns (mean, variance x 1000)", *pairs(of_returns, _moments(data.returns, 1000))),
            ("qgarch residuals", *pairs(of_residuals, _moments(fits["qgarch"].standardized_residuals, 1))),
        ],
    )
    powers = printed.powers_of_ten
    yield PaperTable(
        f"Table 2, {years}: estimates",
        [f"{name} x 1e{power}" if power else name for name, power in powers.items()],
        [
            (model, *pairs(paper, (fits[model].params.get(n, 0) * 10**power for n, power in powers.items())))
            for model, paper in zip(_MODELS, printed.estimates[index], strict=True)
        ],
    )
    tests = ve.lr_tests(fits)
    yield PaperTable(
        f"Table 3, {years}: likelihood ratios against free feedback",
        ["no feedback", "restricted"],
        [
            ("ratio", *pairs(printed.ratios[index], tests["statistic"], 2)),
            ("our p-value", *map(probability, tests["p_value"])),
            ("our robust p-value", *map(probability, tests["robust_p_value"])),
        ],
    )
    yield _implications(fits["feedback"])
    nulls = ("The absence of feedback", "The restriction that ties feedback to the premium")
    for null, paper, row in zip(nulls, printed.ratios[index], tests.iter_rows(named=True), strict=True):
        rejected, plain, robust = paper > _CRITICAL_RATIO, row["p_value"], row["robust_p_value"]
        yield Claim(
            f"{null} is {'rejected' if rejected else 'not rejected'} at 5% in {years}.",
            plain is not None and (plain < 0.05) == rejected,
            f"p is {probability(plain)} by the paper's test, and {probability(robust)} by the robust one",
        )


def _moments(values: np.ndarray, unit: float) -> list[float]:
    skewness, kurtosis = skewness_and_kurtosis(values)
    return [unit * values.mean(), unit * values.var(), skewness, kurtosis - 3]


def _implications(fit: ve.Fit) -> str:
    series = fit.series()
    discount = 100 * series["discount"].fill_null(np.nan).to_numpy()
    return (
        f"In the restricted model the half-life is {number(fit.stationarity.half_life, 1)} periods; the volatility "
        f"discount has a median of {number(np.median(discount), 1)}% (10% in the paper's daily data) and a peak of "
        f"{number(discount.max(), 1)}%; the median conditional skewness is {np.median(series['skewness']):.3f}; "
        f"and the discarded root has a probability of at most {series['discarded_root'].to_numpy().max():.0e} "
        "(the paper: under 1e-07)."
    )
