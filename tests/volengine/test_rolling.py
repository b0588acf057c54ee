import numpy as np
import pytest

import volengine as ve
from tests.volengine.series import shipped, sp500
from volengine.fitting.samples.windows import Windows
from volengine.fitting.search.strategy import Search
from volengine.forecasting import baselines
from volengine.model.spec import Spec
from volengine.numerics.tables import as_frame

RETURNS, DATES = sp500()[1500:2700], shipped()["date"][1500:2700]


@pytest.mark.parametrize("expanding", [False, True])
def test_each_row_is_the_fit_of_its_window(expanding):
    table = ve.roll(RETURNS, "gjr", window=1000, step=7, expanding=expanding, dates=DATES)
    assert table["end"].to_list() == DATES[999::7].to_list()
    for stop, row in zip(range(1000, 1201, 7), table.iter_rows(named=True), strict=True):
        fit = ve.fit(RETURNS[0 if expanding else stop - 1000 : stop], "gjr")
        assert (row["loglik"], row["status"]) == (pytest.approx(fit.loglik, abs=1e-6), fit.status)
        assert row["beta"] == pytest.approx(fit.params["beta"], abs=1e-5)
        assert row["forecast"] == pytest.approx(fit.forecast(1)["variance"][0], rel=1e-4)


def test_days_between_refits_are_filtered_forward():
    table = ve.roll(RETURNS, "gjr", window=1000, step=50, between=True)
    assert table["end"].to_list() == list(range(999, 1200))
    assert table["refit"].sum() == 5
    expected = ve.fit(RETURNS[:1000], "gjr").filter(RETURNS[1000:1050])["variance"]
    np.testing.assert_allclose(table["forecast"][:50], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "window", "count"), [("garch", 250, 1500), ("egarch", 500, 400), ("aparch", 500, 300)]
)
def test_warm_starts_do_not_trap_a_window(model, window, count):
    returns = sp500()[1000 : 1000 + window + count - 1]
    cold = Search(Windows(returns[:, None].copy(), np.arange(count), window)).solve(Spec(model))
    warm = ve.roll(returns, model, window=window)["loglik"].to_numpy()
    assert np.mean(warm > cold.loglik - 0.05) >= 0.98


def test_a_result_does_not_depend_on_the_windows_in_its_batch():
    data, offsets = sp500()[:, None].copy(), np.arange(0, 4000, 400)
    for spec in (Spec("gjr"), Spec("avgarch")):
        together = Search(Windows(data, offsets, 600)).solve(spec).climbs.x
        apart = [
            Search(Windows(data, offsets[[i]], 600)).solve(spec).climbs.x[0] for i in range(len(offsets))
        ]
        np.testing.assert_array_equal(together, apart)


def with_another_future(values, day):
    return np.concatenate([values[: day + 1], 50 * values[day + 1 :][::-1]])


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("gjr", {"step": 1}),
        ("avgarch", {"step": 9, "between": True}),
        ("pnp", {"step": 40, "between": True}),
        ("garch", {"step": 40, "between": True, "prefilter": True, "mean": "zero"}),
        ("garch", {"step": 40, "between": True, "expanding": True}),
    ],
    ids=str,
)
def test_no_forecast_looks_ahead(model, options):
    day = 1093
    before, after = (
        ve.roll(returns, model, window=1000, dates=DATES, **options)
        for returns in (RETURNS, with_another_future(RETURNS, day))
    )
    known = (before["end"] <= DATES[day]).sum()
    assert before[:known].equals(after[:known])
    assert before["forecast"][known] != after["forecast"][known]


def test_no_baseline_looks_ahead():
    def forecasts(returns):
        tables = baselines.forecasts(
            returns, [1, 22], realized=returns**2 + 0.1, implied=np.abs(returns) + 10
        )
        return {name: as_frame(table) for name, table in tables.items()}

    before, after = forecasts(RETURNS), forecasts(with_another_future(RETURNS, 700))
    assert set(before) == {"historical-10", "historical-25", "ewma", "implied", "har"}
    for name, table in before.items():
        known = (table["origin"] <= 700).sum()
        assert table[:known].equals(after[name][:known]), name
        assert table["variance"][known] != after[name]["variance"][known]
