"""Later nights forecast from stored parameters, which must give what the fit itself gave."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from data_lake.assets import sample_assets
from data_lake.market import read_returns
from volengine.model.spec import Spec
from volengine.model.variance import CELLS, MODELS
from volengine.restoring import engine_arguments, restore_fit, spec_from_json, spec_to_json, with_driver_lags
from volengine.univariate import fit_many

SPECS = [
    *(Spec(model) for model in MODELS if model not in CELLS),
    *(Spec(cell) for cell in ("log-both", "power-rot", "free-both")),
    Spec("garch", exog=("realized",)),
    Spec("garch", mean="zero", prefilter=True),
]


@pytest.fixture(scope="module")
def window():
    rows = read_returns(sample_assets()[0].source).rows.tail(1000)
    return (
        with_driver_lags(rows, None, SPECS)
        .tail(700)
        .with_columns(realized=(pl.col("return") ** 2).ewm_mean(alpha=0.5))
    )


@pytest.mark.parametrize("spec", SPECS, ids=str)
def test_a_restored_fit_equals_the_original(window, spec):
    (fit,) = fit_many(window["return"].to_numpy(), [spec], **engine_arguments(window, spec))
    restored = restore_fit(window, spec_from_json(spec_to_json(spec)), fit.params)
    np.testing.assert_allclose(restored.variance, fit.variance, rtol=1e-6)
    assert_frame_equal(
        restored.forecast(5, paths=500), fit.forecast(5, paths=500), rel_tol=1e-6, abs_tol=1e-12
    )
