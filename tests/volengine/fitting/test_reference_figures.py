"""Published benchmarks, and optima found by slow many-start searches, on real market files."""

import json
import math

import numpy as np
import polars as pl
import pytest

import volengine as ve
from tests.volengine.series import excess_returns, log_returns
from volengine.fitting.search.strategy import nested_specs

DAILY_FACTORS = "french/F-F_Research_Data_Factors_daily.csv"
MONTHLY_FACTORS = "french/F-F_Research_Data_Factors.csv"


def column(market_data, file, name):
    return pl.read_csv(market_data / "benchmarks" / file)[name].to_numpy()


def statistics(table):
    return dict(zip(table["test"], table["statistic"], strict=True))


def test_fiorentini_calzolari_panattoni_to_five_digits(market_data):
    fit = ve.fit(column(market_data, "dmbp.csv", "rate"), "garch", start="presample")
    published = {
        "mu": (-0.00619041, 0.00846212, 0.00843359, 0.00918935),
        "omega": (0.0107613, 0.00285271, 0.00132298, 0.00649319),
        "alpha": (0.153134, 0.0265228, 0.0139737, 0.0535317),
        "beta": (0.805974, 0.0335527, 0.0165604, 0.0724614),
    }
    assert fit.loglik == pytest.approx(-1106.607881, abs=1e-6)
    for name, figures in published.items():
        ours = (fit.params[name], *(fit.std_errors(kind)[name] for kind in ("hessian", "opg", "robust")))
        assert ours == pytest.approx(figures, rel=1e-5)


def test_laurent(market_data):
    fit = ve.fit(column(market_data, "nikkei.csv", "value"), "aparch", smoothing=0, start="presample")
    names = ("mu", "omega", "alpha", "c", "beta", "lambda")
    assert fit.loglik == pytest.approx(-6549.457516, abs=1e-5)
    assert [fit.params[name] for name in names] == pytest.approx(
        [0.04016, 0.04028, 0.15189, 0.46892, 0.84713, 1.33403], abs=1e-4
    )
    assert [fit.std_errors("hessian")[name] for name in names] == pytest.approx(
        [0.01408, 0.00558, 0.01188, 0.04969, 0.01096, 0.13814], rel=0.01
    )


def test_rugarch_and_tsgarch(market_data):
    returns = 100 * column(market_data, "sp500ret.csv", "SP500RET")
    peers = {
        "garch": -7539.48,
        "gjr": -7463.60,
        "nagarch": -7444.24,
        "egarch": -7451.33,
        "power-both": -7442.57,
    }
    assert {model: ve.fit(returns, model).loglik for model in peers} == pytest.approx(peers, abs=0.02)
    assert ve.fit(returns, "free-both").loglik > -7439.09 - 0.02
    bias = ve.bias_tests(ve.fit(column(market_data, "dmbp.csv", "rate"), "garch"))
    assert bias["statistic"][:3].abs().to_list() == pytest.approx([1.32, 0.24, 0.67], abs=0.01)


@pytest.mark.parametrize("index", range(5))
def test_every_cell_reaches_the_known_optimum(market_data, index):
    cases = json.loads((market_data / "family_optima.json").read_text())
    case, path = cases[index], market_data / cases[index]["file"]
    if case["file"] == DAILY_FACTORS:
        returns = excess_returns(path, *(int(case[end].replace("-", "")) for end in ("start", "end")))
    else:
        returns = log_returns(path, case["start"], case["end"])["r"].to_numpy()[-case["n"] :]
    family = ve.fit_family(returns, mean=case["mean"])
    assert (len(cases), len(returns)) == (5, case["n"])
    for name, fit in family.items():
        assert fit.status != "failed"
        assert fit.loglik > case["cells"][name]["loglik"] - 0.02, name
        assert all(fit.loglik > family[below.model].loglik - 0.002 for below in nested_specs(fit.spec))
        if name.endswith(("sym", "rot")):
            assert ve.fit(returns, name, mean=case["mean"]).loglik > case["cells"][name]["loglik"] - 0.02


@pytest.mark.parametrize(
    ("file", "first", "mean"),
    [
        ("nikkei225_yahoo_1965-2019.csv", 9000, "constant"),
        ("sp500_yfinance_1927-2026.csv", 13500, "variance"),
        ("sp500_yfinance_1927-2026.csv", 18500, "variance"),
    ],
)
def test_windows_with_ridges_that_have_no_maximum_still_fit_alike_in_any_unit(market_data, file, first, mean):
    returns = log_returns(market_data / "daily" / file)["r"][first : first + 1000]
    fractions, percent = (ve.fit_family(unit * returns, mean=mean) for unit in (1, 100))
    for cell, fit in fractions.items():
        nested = max((fractions[below.model].loglik for below in nested_specs(fit.spec)), default=-math.inf)
        assert fit.status != "failed"
        assert fit.loglik > nested - 0.002
        assert "It is held" not in fit.message or fit.loglik < nested + 0.02
        assert percent[cell].loglik + 1000 * math.log(100) == pytest.approx(fit.loglik, abs=0.001)


def test_hentschel_stand_in(market_data):
    family = ve.fit_family(excess_returns(market_data / DAILY_FACTORS, 19260701, 19901231), mean="variance")
    estimates = {
        "square-sym": {"alpha": 0.106, "beta": 0.884},
        "power-both": {"lambda": 1.671, "b": 0.474, "c": 0.029},
        "free-both": {"lambda": 2.714, "nu": 1.852, "b": 0.489, "c": 0.034},
    }
    for cell, expected in estimates.items():
        assert {name: family[cell].params[name] for name in expected} == pytest.approx(expected, abs=0.003)
    ratios = {(null, larger): value for null, larger, value, *_ in ve.lr_tests(family).iter_rows()}
    forms = ("log", "abs", "square", "power", "free")
    assert [ratios[f"{form}-sym", f"{form}-both"] for form in forms] == pytest.approx(
        [368, 431, 381, 385, 396], abs=0.5
    )
    assert [ratios[f"{form}-both", "free-both"] for form in forms[:4]] == pytest.approx(
        [129.6, 95.3, 20.6, 11.0], abs=0.06
    )


def test_engle_ng_stand_in(market_data):
    days = log_returns(market_data / "daily/nikkei225_yahoo_1965-2019.csv", "1980-01-01", "1988-12-31")
    expected = {
        "garch": (-2447.815, -1.88, 3.69),
        "egarch": (-2419.874, -0.58, 0.44),
        "qgarch": (-2421.419, -1.80, 1.52),
        "vgarch": (-2451.217, -3.85, 5.71),
        "nagarch": (-2417.020, -1.61, 1.22),
        "gjr": (-2411.234, -0.85, 0.90),
        "pnp": (-2387.531,),
    }
    for model, (floor, *tests) in expected.items():
        fit = ve.fit(100 * days["r"], model, mean="zero", prefilter=True, dates=days["date"])
        bias = statistics(ve.bias_tests(fit))
        assert fit.nobs == 2225
        assert fit.loglik > floor - 0.002, model
        assert [bias["negative_size"], bias["joint"]][: len(tests)] == pytest.approx(tests, abs=0.011), model
    raw = ve.bias_tests(fit.residuals)["statistic"].to_list()
    assert raw[:3] == pytest.approx([-3.68, -14.82, 1.65], abs=0.006)
    assert raw[3] == pytest.approx(75.6, abs=0.06)


def feedback_fits(returns, rho, **options):
    fits = {"qgarch": ve.fit(returns, "qgarch", mean="variance", **options)}
    return fits | {name: ve.fit(returns, name, rho=rho, **options) for name in ("feedback", "feedback-free")}


def test_campbell_hentschel_monthly(market_data):
    fits = feedback_fits(excess_returns(market_data / MONTHLY_FACTORS, 192607, 198812), 0.9962)
    units = {"omega": 1e5, "alpha": 1, "b": 100, "beta": 1, "mu": 1000, "premium": 1, "feedback": 1}
    expected = {
        "qgarch": ([7.978, 0.114, 1.716, 0.853, 5.273, 0.261, 0.0], 1193.798),
        "feedback": ([7.804, 0.127, 1.676, 0.835, 5.282, 0.259, 0.784], 1208.303),
        "feedback-free": ([8.691, 0.127, 1.550, 0.832, 2.828, 1.562, 0.870], 1209.034),
    }
    for model, (estimates, loglik) in expected.items():
        ours = [fits[model].params.get(name, 0.0) * unit for name, unit in units.items()]
        assert ours == pytest.approx(estimates, abs=0.002)
        assert fits[model].loglik == pytest.approx(loglik, abs=0.001)
    assert ve.lr_tests(fits)["statistic"].to_list() == pytest.approx([30.47, 1.46], abs=0.006)


def test_campbell_hentschel_finds_the_higher_postwar_maximum(market_data):
    fits = feedback_fits(excess_returns(market_data / MONTHLY_FACTORS, 195201, 198812), 0.9962)
    for model, loglik in {"qgarch": 791.147, "feedback-free": 797.001}.items():
        assert fits[model].loglik == pytest.approx(loglik, abs=0.001)
        assert fits[model].params["beta"] < 0.2


def test_campbell_hentschel_daily(market_data):
    returns = excess_returns(market_data / DAILY_FACTORS, 19260701, 19881230)
    fits = feedback_fits(returns, 0.9998, p=2)
    assert len(returns) == 16832
    assert [fit.loglik for fit in fits.values()] == pytest.approx(
        [57721.618, 57775.737, 57776.161], abs=0.002
    )
    assert [fit.params["alpha2"] for fit in fits.values()] == pytest.approx([-0.06] * 3, abs=0.01)


def test_fadda_stand_in(market_data):
    days = log_returns(market_data / "daily/sp500_yfinance_1927-2026.csv", "2009-07-01", "2016-09-28")
    returns = 100 * days["r"]
    garch = ve.fit(returns, "garch")
    normal, fat = (ve.fit(returns, "gjr", mean="volatility", ma=1, dist=dist) for dist in ("normal", "t"))
    assert len(returns) == 1825
    assert (garch.params["alpha"], garch.params["beta"]) == pytest.approx((0.143, 0.810), abs=0.0006)
    assert [fit.loglik for fit in (garch, normal, fat)] == pytest.approx(
        [-2367.938, -2319.497, -2278.844], abs=0.001
    )
    assert fat.params["df"] == pytest.approx(5.8, abs=0.05)
    for fit in (normal, fat):
        assert (fit.status, fit.bounds_hit) == ("boundary", ("alpha = 0",))
        assert math.isnan(fit.std_errors()["alpha"])
        assert np.isfinite(fit.std_errors()["gamma"])
