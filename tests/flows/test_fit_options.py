"""The options of `volengine fit` reach the engine."""

import json

import numpy as np
import polars as pl
import pytest

import volengine as ve
from flows.cli import main
from tests.volengine.series import shipped


@pytest.fixture
def prices(tmp_path):
    table = shipped().head(1500).select("date", close=100 * (pl.col("r").cum_sum() / 100).exp())
    table.write_csv(tmp_path / "prices.csv")
    return str(tmp_path / "prices.csv"), np.diff(np.log(table["close"]))


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--ar 2 --ma 1 --p 2 --q 0", {"ar": 2, "ma": 1, "p": 2, "q": 0}),
        ("--ar 1,5,22 --target", {"ar": [1, 5, 22], "target": True}),
        ("--model mf2 --m 40 --ar 5,", {"model": "mf2", "m": 40, "ar": [5]}),
    ],
)
def test_the_answer_is_the_engines(prices, capsys, flags, options):
    expected = ve.fit(prices[1], **options)
    assert main(["fit", prices[0], *flags.split(), "--horizon", "3", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["params"] == pytest.approx(expected.params, rel=1e-4)
    variances = [row["variance"] for row in answer["forecasts"]]
    assert variances == pytest.approx(expected.forecast(3)["variance"].to_list(), rel=1e-4)
    assert answer["forecast"] == answer["forecasts"][0]


def test_a_horizon_prints_a_row_per_period(prices, capsys):
    assert main(["fit", prices[0], "--horizon", "5"]) == 0
    ahead, _, _, value_at_risk, _ = map(float, capsys.readouterr().out.splitlines()[-1].split())
    assert (ahead, value_at_risk) == pytest.approx(
        (5, ve.fit(prices[1]).forecast(5)["var_1pct"][-1]), rel=1e-3
    )


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ("--ar 1-5", "such as 1,5,22"),
        ("--horizon 0", "at least 1"),
        ("--dist nigg", "Did you mean 'nig'"),
        ("--m 40", "no use for m"),
    ],
)
def test_bad_options_name_the_remedy(prices, capsys, flags, remedy):
    assert main(["fit", prices[0], *flags.split()]) == 1
    assert remedy in capsys.readouterr().err
