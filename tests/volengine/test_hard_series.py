"""On series made to be hard, a fit is refused or failed with a cause, or its forecasts make sense."""

import warnings

import numpy as np
import pytest

import volengine as ve
from tests.volengine import plain

MODELS = [
    ("garch", "normal"),
    ("garch", "t"),
    ("gjr", "t"),
    ("egarch", "normal"),
    ("egarch", "t"),
    ("aparch", "ged"),
]


def garch(rng, n, alpha=0.08, beta=0.9):
    p = {"omega": 0.02, "alpha": alpha, "gamma": 0.0, "beta": beta}
    return plain.simulate("gjr", p, n, seed=rng.integers(1e6))[0][:, 0]


def runs_of_zeros(rng, n):
    returns = garch(rng, n)
    for start in rng.integers(n, size=rng.integers(1, 12)):
        returns[start : start + rng.integers(2, 60)] = 0
    return returns


def scattered_zeros(rng, n):
    return garch(rng, n) * (rng.random(n) > rng.uniform(0.2, 0.7))


def huge_shock(rng, n):
    returns = garch(rng, n)
    returns[rng.choice([0, n - 1, *rng.integers(n, size=3)])] = rng.choice([-1, 1]) * 10 ** rng.uniform(
        1.3, 3
    )
    return returns


def scale_break(rng, n):
    return garch(rng, n) * np.where(np.arange(n) < rng.integers(n), 1, 10 ** rng.uniform(-2.5, 2.5))


def near_integrated(rng, n):
    alpha = rng.uniform(0.03, 0.4)
    return garch(rng, n, alpha, 1 - alpha)


def white_noise(rng, n):
    return rng.standard_t(rng.choice([2.5, 4, 100]), n)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "kind", [runs_of_zeros, scattered_zeros, huge_shock, scale_break, near_integrated, white_noise]
)
def test_a_fit_is_refused_with_a_cause_or_forecasts_sensibly(kind, seed):
    rng = np.random.default_rng(seed)
    returns = kind(rng, rng.choice([250, 1000, 2500]))
    for model, dist in MODELS:
        try:
            fit = ve.fit(returns, model, dist=dist)
        except ValueError as refusal:
            assert "returns are zero" in str(refusal)
            continue
        if fit.status == "failed":
            assert "degenerate" in fit.message or "No optimum" in fit.message
            continue
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = fit.forecast(10, paths=2000)
        figures = {name: table[name].to_numpy() for name in table.columns if name != "method"}
        assert all(np.isfinite(values).all() for values in figures.values()), fit
        assert (figures["variance"] > 0).all() and (fit.variance > 0).all()
        assert (figures["es_1pct"] >= figures["var_1pct"]).all()
        assert (figures["var_1pct"] >= figures["var_2_5pct"]).all()
        assert (figures["var_2_5pct"] >= figures["var_5pct"]).all()
        assert (np.diff(figures["var_1pct"] + figures["mean"].cumsum()) >= 0).all()
        assert all("explosive" in str(warning.message) for warning in caught)
        assert caught or figures["variance"].max() < 100 * (returns**2).max()
