"""A fit that an earlier release pickled still opens."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import volengine as ve
from tests.volengine.series import shipped


def test_a_fit_pickled_by_the_first_release_works():
    old = pickle.loads(Path(__file__).with_name("release_1_fit.pickle").read_bytes())
    returns = shipped()[:300]
    new = ve.fit(returns["r"], "gjr", dist="t", prefilter=True, dates=returns["date"])
    assert old.params == pytest.approx(new.params, rel=1e-4, abs=1e-6)
    assert old.std_errors()["beta"] == pytest.approx(new.std_errors()["beta"], rel=1e-3)
    np.testing.assert_allclose(old.forecast(5)["variance"], new.forecast(5)["variance"], rtol=1e-4)
    assert "log-likelihood" in repr(pickle.loads(pickle.dumps(old)))


def test_a_fit_with_a_halt_pickled_by_the_second_release_works():
    old = pickle.loads(Path(__file__).with_name("release_2_fit.pickle").read_bytes())
    rows = shipped()[:300]
    returns = rows["r"].to_numpy().copy()
    returns[100:110] = 0
    new = ve.fit(returns, "gjr", dist="t", stationary=True, dates=rows["date"])
    assert old.nobs == new.nobs == 290
    assert old.params == pytest.approx(new.params, rel=1e-4, abs=1e-6)
    np.testing.assert_allclose(old.forecast(5)["variance"], new.forecast(5)["variance"], rtol=1e-4)
