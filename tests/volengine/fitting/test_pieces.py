"""A long series is cut among the lanes, and gives what it gives whole."""

import numpy as np
import pytest

from tests.volengine.series import sp500
from volengine.fitting.samples.windows import Windows
from volengine.fitting.search import starts
from volengine.fitting.search.problem import Problem
from volengine.model.process import process_for
from volengine.model.spec import Spec
from volengine.numerics.optimiser import lanes

WINDOWS = Windows.whole(sp500()[:, None].copy())


def cut_and_whole(model):
    return [Problem(process_for(Spec(model)), WINDOWS, in_pieces) for in_pieces in (True, False)]


@pytest.mark.parametrize(
    ("alpha", "beta"), [(0.2, 0.3), (0.1, 0.88), (0.05, 0.94), (0.01, 0.988), (0.0, 0.99), (0.0, 1.2)]
)
def test_a_record_is_the_same_however_long_the_memory(alpha, beta):
    """Without α the variance stays at 1, though its derivatives still remember. The last one explodes."""
    x = np.array([[0.03, 1 - alpha - beta, alpha, beta]])
    cut, whole = (problem.evaluate(x).records for problem in cut_and_whole("garch"))
    np.testing.assert_allclose(cut[:, 0], whole[:, 0], rtol=1e-12)
    if beta < 1:
        np.testing.assert_allclose(cut, whole, rtol=1e-9)


@pytest.mark.parametrize("model", ["gjr", "egarch", "aparch"])
def test_a_climb_ends_on_the_same_exact_record_in_fewer_rows(model, monkeypatch):
    rows, maximize = [], lanes.maximize
    monkeypatch.setattr(lanes, "maximize", lambda *arguments: rows.append(maximize(*arguments)))
    problems = cut_and_whole(model)
    cut, whole = (problem.climb(starts.opening(problem), problem.everyone, 50.0) for problem in problems)
    assert rows[0] < 0.9 * rows[1]
    np.testing.assert_allclose(cut.x, whole.x, atol=1e-6)
    np.testing.assert_allclose(cut.records, problems[1].evaluate(cut.x).records, rtol=1e-9, atol=1e-6)
