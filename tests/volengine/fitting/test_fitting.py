"""What users can rely on, whatever they pass."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import volengine as ve
from tests.volengine.series import shipped, sp500
from volengine.fitting.search.strategy import nested_specs
from volengine.model.variance import ALIASES, CELLS

RETURNS = sp500()[-1500:]
DATED = pd.Series(RETURNS, pd.DatetimeIndex(shipped()["date"][-1500:].to_numpy()))


@pytest.fixture(scope="module")
def family():
    return ve.fit_family(RETURNS)


@pytest.mark.parametrize("factor", [0.01, 100])
def test_the_unit_does_not_change_the_family(family, factor):
    for name, fit in ve.fit_family(RETURNS * factor).items():
        assert fit.loglik + len(RETURNS) * math.log(factor) == pytest.approx(family[name].loglik, abs=0.001)
        np.testing.assert_allclose(fit.variance, family[name].variance * factor**2, rtol=1e-3)


@pytest.mark.parametrize("model", ["gjr", "egarch", "qgarch", "vgarch", "pnp", "feedback", "feedback-free"])
def test_the_unit_does_not_change_other_models(model):
    percent, fractions = ve.fit(RETURNS, model), ve.fit(RETURNS / 100, model)
    assert fractions.loglik - len(RETURNS) * math.log(100) == pytest.approx(percent.loglik, abs=0.001)


@pytest.mark.parametrize("first", range(0, 4500, 900))
def test_no_cell_fails_or_ends_below_one_it_nests(first):
    fits = ve.fit_family(shipped("nasdaq")["r"][first : first + 500])
    assert tuple(fits) == CELLS
    for fit in fits.values():
        assert fit.status != "failed"
        assert all(fit.loglik > fits[below.model].loglik - 0.002 for below in nested_specs(fit.spec))


def test_an_alias_alone_is_its_cell_in_the_family(family):
    for alias, cell in ALIASES.items():
        assert ve.fit(RETURNS, alias).loglik == pytest.approx(family[cell].loglik, abs=0.005)
    assert ve.fit(RETURNS, "gjr").loglik == pytest.approx(family["square-rot"].loglik, abs=1e-4)


def test_a_binding_bound_is_named_and_has_no_error():
    fit = ve.fit(sp500(), "aparch")
    assert (fit.status, fit.bounds_hit) == ("boundary", ("c = 1",))
    assert "c = 1" in fit.message
    assert [name for name, error in fit.std_errors().items() if math.isnan(error)] == ["c"]


def test_a_singular_hessian_keeps_the_estimates_and_says_why():
    fit = ve.fit(RETURNS, "nagarch", fixed={"alpha": 0.0})
    assert fit.status != "failed"
    assert all(math.isfinite(value) for value in fit.params.values())
    assert all(math.isnan(error) for error in fit.std_errors().values())
    assert "singular" in fit.message


def test_impossible_parameters_fail_with_a_reason():
    fit = ve.fit(RETURNS, "feedback-free", fixed={"feedback": 5.0, "b": 0.0, "mu": -5.0, "premium": -5.0})
    assert fit.status == "failed"
    assert "not finite" in fit.message


@pytest.mark.parametrize(
    ("model", "name", "value"),
    [
        ("garch", "beta", 0.7),
        ("gjr", "gamma", 0.1),
        ("aparch", "alpha", 0.2),
        ("aparch", "omega", 0.1),
        ("log-both", "alpha", 0.5),
        ("log-both", "omega", -0.1),
        ("hentschel", "lambda", 1.0),
    ],
)
def test_a_fixed_parameter_is_held_and_the_rest_are_optimal(model, name, value):
    free, held = ve.fit(RETURNS, model), ve.fit(RETURNS, model, fixed={name: value})
    assert held.params[name] == value
    assert held.status != "failed"
    assert held.nparams == free.nparams - 1
    assert ve.filter(RETURNS, model, held.params).loglik == pytest.approx(held.loglik, abs=1e-6)
    assert ve.filter(RETURNS, model, free.params | {name: value}).loglik < held.loglik < free.loglik + 1e-6


def test_user_bounds_narrow_and_widen():
    narrow = ve.fit(RETURNS, "garch", bounds={"alpha": (None, 0.05)})
    assert narrow.params["alpha"] == pytest.approx(0.05)
    assert narrow.bounds_hit == ("alpha = 0.05",)
    wide = ve.fit(sp500(), "log-rot", bounds={"c": (-3, 3)})
    assert wide.params["c"] > 1
    assert wide.loglik == pytest.approx(ve.fit(sp500(), "egarch").loglik, abs=0.001)


def test_poor_starting_values_do_no_harm():
    poor = ve.fit(RETURNS, "gjr", initial={"alpha": 0.9, "beta": 0.01, "omega": 5.0})
    assert poor.loglik == pytest.approx(ve.fit(RETURNS, "gjr").loglik, abs=1e-6)


def test_every_container_gives_the_same_fit():
    inputs = [list(RETURNS), pl.Series(RETURNS), DATED, DATED.to_frame(), np.append(np.nan, RETURNS)]
    assert {ve.fit(values).loglik for values in inputs} == {ve.fit(RETURNS).loglik}


@pytest.mark.parametrize(
    ("returns", "cause"),
    [
        (RETURNS[:20], "Too few"),
        ([], "Too few"),
        (np.zeros(500), "constant"),
        (np.insert(RETURNS, 7, np.nan), "position 7 is missing"),
        (np.insert(RETURNS, 7, np.inf), "position 7 is infinite"),
        (100 * np.exp(RETURNS.cumsum() / 100), "prices"),
        (["a"] * 100, "numbers"),
        (np.ones((100, 2)), "one column"),
        (DATED[::-1], "oldest to newest"),
    ],
)
def test_unusable_returns_are_refused_with_the_cause(returns, cause):
    with pytest.raises(ValueError, match=cause):
        ve.fit(returns)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("agarch", {}, "avgarch.*qgarch"),
        ("egrach", {}, "Did you mean 'egarch'"),
        ("feedback", {"mean": "zero"}, "needs mean='variance'"),
        ("garch", {"rho": 0.9}, "no use for rho"),
        ("garch", {"p": 0}, "whole number"),
        ("garch", {"fixed": {"gamma": 0}}, "does not estimate 'gamma'"),
        ("garch", {"bounds": {"beta": (0.9, 0.1)}}, "lower < upper"),
        ("garch", {"prefilter": True}, "weekday"),
        ("pnp", {"p": 2}, "one shock lag"),
        ("realized-garch", {}, "realized="),
    ],
)
def test_senseless_options_are_refused_with_the_reason(model, options, cause):
    with pytest.raises(ValueError, match=cause):
        ve.fit(RETURNS, model, **options)


def test_pnp_drops_knots_that_few_returns_reach():
    fit = ve.fit(np.clip(RETURNS, -2.5 * RETURNS.std(), None), "pnp")
    assert fit.params["neg3"] == fit.params["neg4"] == 0
    assert "neg3" in fit.message
    assert fit.variance.min() > 0


def test_in_a_notebook():
    fit = ve.fit(DATED, "gjr", dist="t")
    assert fit.volatility.index.equals(DATED.index)
    assert fit.series()["date"].to_list() == [moment.date() for moment in DATED.index]
    assert f"{fit.params['gamma']:.6g}" in str(fit)
    assert f"<td>{fit.params['gamma']:.6g}</td>" in fit._repr_html_()
    np.testing.assert_allclose(fit.plot().axes[0].lines[1].get_ydata(), 2 * fit.volatility)
    assert pickle.loads(pickle.dumps(fit)).std_errors()["df"] == fit.std_errors()["df"]


def test_importing_loads_no_pipeline_library():
    script = (
        "import sys, volengine; print({'prefect', 'duckdb', 'great_expectations', 'arch'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
