"""Fadda (2018): GARCH against GJR-MA(1)-M on the S&P 500, and both against realized volatility."""

import math
from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np
import polars as pl

import volengine as ve
from tasks.replication.comparison import Claim, PaperTable, Part, Row, failures, number, pairs, probability
from tasks.replication.sample import StandIn
from volengine.forecasting import baselines, scoring

DOWNLOAD = "Download the daily history of the S&P 500 (^GSPC) for 2009-2016 from Yahoo Finance"
_MODELS: dict[str, dict[str, Any]] = {
    "garch": {"model": "garch"},
    "gjr-ma-m": {"model": "gjr", "mean": "volatility", "ma": 1},
    "gjr-ma-m-t": {"model": "gjr", "mean": "volatility", "ma": 1, "dist": "t"},
}
_POWERS_OF_TEN = {"mu": 4, "premium": 0, "theta1": 0, "omega": 6, "alpha": 0, "gamma": 0, "beta": 0, "df": 0}
_ESTIMATES = {
    "garch": (2.316, None, None, 4.0148, 0.1412, None, 0.81947, None),
    "gjr-ma-m": (-1.8514, 0.08365, -0.0378, 3.91879, 0.01411, 0.20879, 0.8338, None),
    "gjr-ma-m-t": (-0.22873, 0.09945, -0.0403, 3.45467, 0.020274, 0.24188, 0.8227, None),
}
# Observed less normal percentages for the S&P 100, from the lowest bin up.
_BINS = {
    "gjr-ma-m": (
        0.51,
        1.14,
        -1.09,
        -2.94,
        -2.54,
        -0.14,
        2.28,
        3.19,
        2.03,
        -0.75,
        -0.39,
        -0.94,
        -0.35,
        -0.021,
    ),
    "gjr-ma-m-t": (
        0.55,
        1.21,
        -0.40,
        -2.44,
        -1.81,
        -0.06,
        2.62,
        2.92,
        1.23,
        -0.29,
        -1.49,
        -1.51,
        -0.54,
        0.017,
    ),
}
_DAYS_A_YEAR, _WINDOW, _REFIT_EVERY = 252, 1000, 21


def replicate(data: StandIn) -> Iterator[Part]:
    sample, which = data.require("daily").covering(date(2009, 7, 1), date(2016, 9, 28))
    yield (
        "Fadda (2018) used 1,825 daily S&P 500 closes from mid-2009, without giving the dates, and fitted them in "
        f"a spreadsheet. {which} Our fits maximise the likelihood, so the estimates can differ on the same data."
    )
    fits = {name: ve.fit(sample.returns, **options) for name, options in _MODELS.items()}
    if failed := failures(fits.values()):
        yield from failed
        return
    yield from _estimates(fits)
    if "realized" not in data.rows.columns:
        yield (
            "To compare with realized volatility, add --realized with a file of daily realized variance (such as "
            "the Oxford-Man library's) or --intraday with a file of bars; --implied adds the VIX."
        )
        return
    yield from _first_quarter(sample, fits)
    yield from _all_years(data)


def _estimates(fits: dict[str, ve.Fit]) -> Iterator[PaperTable]:
    def scaled(fit: ve.Fit) -> list[float]:
        return [fit.params.get(name, math.nan) * 10**power for name, power in _POWERS_OF_TEN.items()]

    yield PaperTable(
        "Equations 40-44: estimates",
        [f"{name} x 1e{power}" if power else name for name, power in _POWERS_OF_TEN.items()],
        [(name, *pairs(_ESTIMATES[name], scaled(fit))) for name, fit in fits.items()],
    )
    rows: list[Row] = []
    for name, fit in fits.items():
        omega, alpha, gamma, beta = (value or 0.0 for value in _ESTIMATES[name][3:7])
        persistence, state = alpha + gamma / 2 + beta, fit.stationarity
        paper = _summary(persistence, math.sqrt(omega * 1e-6 / (1 - persistence)), alpha, gamma)
        ours = _summary(
            state.persistence, state.long_run_volatility, fit.params["alpha"], fit.params.get("gamma", 0)
        )
        rows.append((name, *pairs(paper, ours)))
    yield PaperTable(
        "What they imply (with alpha on its bound 0, the asymmetry ratio does not exist)",
        ["persistence", "long-run volatility, % a day", "% a year", "(alpha + gamma)/alpha"],
        rows,
    )
    bins = [ve.residual_bins(fits[name]) for name in _BINS]
    yield PaperTable(
        "Table 3: percent of residuals in each bin, less the normal's (the paper's are for the S&P 100)",
        list(_BINS),
        [
            (
                f"{low:g} to {high:g}",
                *pairs((p[i] for p in _BINS.values()), (b["difference"][i] for b in bins), 2),
            )
            for i, (low, high) in enumerate(bins[0].select("lower", "upper").iter_rows())
        ],
    )


def _summary(
    persistence: float | None, daily: float | None, alpha: float, gamma: float
) -> list[float | None]:
    percent = 100 * (daily or math.nan)
    return [
        persistence,
        percent,
        percent * math.sqrt(_DAYS_A_YEAR),
        1 + gamma / alpha if alpha > 1e-8 else None,
    ]


def _with_baselines(data: StandIn, variances: dict[str, np.ndarray]) -> pl.DataFrame:
    """A row per day that has a realized variance and every forecast of it from the day before."""
    known = {f"historical-{days}": baselines.historical(data.returns, days) for days in (10, 25)}
    if "implied" in data.rows.columns:
        known["implied"] = data.rows["implied"].to_numpy() ** 2 / _DAYS_A_YEAR
    columns = variances | {name: np.append(np.nan, values[:-1]) for name, values in known.items()}
    return data.rows.select("date", "realized").hstack(pl.DataFrame(columns, nan_to_null=True)).drop_nulls()


def _losses(days: pl.DataFrame, name: str) -> np.ndarray:
    return scoring.qlike(days[name].to_numpy(), days["realized"].to_numpy())


def _first_quarter(sample: StandIn, fits: dict[str, ve.Fit]) -> Iterator[Part]:
    days = _with_baselines(sample, {name: fit.variance for name, fit in fits.items()})
    days = days.filter(pl.col("date").is_between(date(2016, 1, 1), date(2016, 3, 31)))
    if len(days) < scoring.FEWEST_OUTCOMES:
        yield "The realized variances miss the first quarter of 2016, where the paper makes its comparison."
        return
    annual = {name: 100 * np.sqrt(_DAYS_A_YEAR * days[name].to_numpy()) for name in days.columns[1:]}
    realized = annual.pop("realized")
    errors = {name: math.sqrt(np.mean((values - realized) ** 2)) for name, values in annual.items()}
    above = {name: np.mean(values > realized) for name, values in annual.items()}
    yield PaperTable(
        f"Figure 7 in numbers: {len(days)} days of 2016, in sample, against realized volatility of "
        f"{realized.mean():.1f}% a year (overnight included)",
        ["mean volatility", "days above realized", "RMSE", "QLIKE"],
        [
            (
                name,
                f"{values.mean():.1f}%",
                f"{above[name]:.0%}",
                number(errors[name], 2),
                number(_losses(days, name).mean()),
            )
            for name, values in annual.items()
        ],
    )
    yield "The paper's conclusions, which it drew by eye:"
    yield Claim(
        "On most days realized volatility lies below all three models.",
        all(above[name] > 0.5 for name in fits),
        f"it does on {min(above[name] for name in fits):.0%} of the days or more for each",
    )
    evidence = "the RMSE is " + ", ".join(f"{errors[name]:.2f} for {name}" for name in fits)
    yield Claim(
        "GARCH is closer to it than either GJR model.", min(fits, key=errors.__getitem__) == "garch", evidence
    )
    yield Claim("Normal errors do better than t errors.", errors["gjr-ma-m"] < errors["gjr-ma-m-t"], evidence)


def _all_years(data: StandIn) -> Iterator[Part]:
    measured = np.flatnonzero(data.rows["realized"].is_not_null())
    if len(measured):
        data = StandIn(data.name, data.rows[max(0, measured[0] - _WINDOW) : measured[-1] + 1], data.frequency)
    if not len(measured) or len(data) < _WINDOW + 2 * scoring.FEWEST_OUTCOMES:
        yield f"A comparison out of sample needs {_WINDOW:,} returns before the realized variances end."
        return
    variances = {}
    for name, options in _MODELS.items():
        rolled = ve.roll(data.returns, window=_WINDOW, step=_REFIT_EVERY, between=True, **options)
        variances[name] = np.append(np.full(_WINDOW, np.nan), rolled["forecast"].to_numpy()[:-1])
    days = _with_baselines(data, variances)
    rivals = days.columns[3:]
    years = {
        str(year): part for (year,), part in days.group_by(pl.col("date").dt.year(), maintain_order=True)
    }
    gaps = {
        label: [float(np.mean(_losses(part, name) - _losses(part, "garch"))) for name in rivals]
        for label, part in (years | {"all": days}).items()
    }
    yield PaperTable(
        f"Beyond the paper: QLIKE less that of garch (below 0 is better), out of sample, refitted every "
        f"{_REFIT_EVERY} days to the last {_WINDOW:,}",
        rivals,
        [(label, *(f"{gap:+.3f}" for gap in row)) for label, row in gaps.items()],
    )
    statistic, p_value = scoring.diebold_mariano(_losses(days, "gjr-ma-m") - _losses(days, "garch"), 1)
    yield Claim(
        "The asymmetric model fails to beat GARCH.",
        not (gaps["all"][0] < 0 and p_value is not None and p_value < 0.05),
        f"over {len(days):,} days gjr-ma-m is better in {sum(gaps[year][0] < 0 for year in years)} of {len(years)} "
        f"years, with a Diebold-Mariano statistic of {number(statistic, 1)} (p is {probability(p_value)})",
    )
