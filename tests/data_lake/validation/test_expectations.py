import sys

import numpy as np
import polars as pl
import pytest

from data_lake.validation import checks
from data_lake.validation.expectations import judge
from data_lake.validation.importing import postponing


@pytest.fixture(scope="module")
def batches():
    import great_expectations as gx

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GX_ANALYTICS_ENABLED", "false")
        asset = gx.get_context(mode="ephemeral").data_sources.add_pandas("a").add_dataframe_asset("b")
        yield asset.add_batch_definition_whole_dataframe("c")


@pytest.mark.parametrize(("odd", "count"), [(-1.0, 0), (0.0, 8), (-1.0, 9), (-1.0, 400), (np.nan, 9)])
def test_the_judgement_is_that_of_the_librarys_usual_route(batches, odd, count):
    from great_expectations.expectations import ExpectColumnValuesToBeBetween

    closes = pl.Series("close", [odd] * count + [5.0] * (400 - count))
    expectation = ExpectColumnValuesToBeBetween(column="close", min_value=0, strict_min=True, mostly=0.98)
    usual = batches.get_batch({"dataframe": closes.to_frame().to_pandas()}).validate(expectation)
    found = judge(checks.POSITIVE, closes)
    assert (found.unexpected, found.is_met) == (usual.result["unexpected_count"], usual.success)


def test_a_postponed_module_is_imported_when_it_is_first_used(tmp_path, monkeypatch):
    (tmp_path / "seldom_used.py").write_text("ANSWER = 42")
    monkeypatch.syspath_prepend(tmp_path)
    with postponing("seldom_used"):
        import seldom_used
    assert "seldom_used" not in sys.modules
    assert seldom_used.ANSWER == 42 and sys.modules.pop("seldom_used") is not seldom_used
