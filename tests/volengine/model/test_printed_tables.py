"""Figures of the papers that follow from their printed parameters, with no data."""

import numpy as np
import pytest
from scipy.stats import norm

import volengine as ve
from tests.volengine import plain
from tests.volengine.examples import EXAMPLES
from volengine.model.distributions.normal import Normal
from volengine.model.variance.cell import news

NOISE = np.random.default_rng(0).standard_normal(5000)
NOISE /= NOISE.std()

# Engle and Ng, section VI: a row per shock.
NEWS_IMPACT = np.array(
    [
        [-10.0, 33.45, 1225.1, 32.91, 24.58, 26.73, 43.55, 12.793],
        [-5.0, 8.71, 22.739, 8.753, 6.623, 7.323, 11.245, 4.061],
        [-2.5, 2.524, 3.098, 2.626, 2.065, 2.337, 3.167, 3.533],
        [-2.0, 1.782, 2.079, 1.877, 1.507, 1.717, 2.198, 2.470],
        [-1.0, 0.793, 0.937, 0.854, 0.745, 0.855, 0.906, 0.736],
        [-0.5, 0.545, 0.629, 0.581, 0.541, 0.612, 0.583, 0.593],
        [0.0, 0.463, 0.422, 0.467, 0.454, 0.495, 0.475, 0.517],
        [0.5, 0.545, 0.525, 0.511, 0.486, 0.504, 0.517, 0.561],
        [1.0, 0.793, 0.652, 0.714, 0.635, 0.639, 0.642, 0.652],
        [2.0, 1.782, 1.007, 1.596, 1.287, 1.286, 1.144, 1.235],
        [2.5, 2.524, 1.251, 2.275, 1.790, 1.797, 1.520, 1.348],
        [5.0, 8.710, 3.710, 8.050, 6.073, 6.243, 4.655, 1.038],
        [10.0, 33.453, 32.616, 31.503, 23.480, 24.566, 17.195, 5.579],
    ]
)
PRINTED = {
    "garch": {"omega": 0.0238, "beta": 0.6860, "alpha": 0.3299},
    "egarch": {"omega": -0.0668, "beta": 0.9012, "alpha": 0.4927, "gamma": -0.1450},
    "qgarch": {"omega": 0.0216, "beta": 0.6896, "alpha": 0.3174, "b": 0.1108},
    "vgarch": {"omega": 0.0192, "beta": 0.6754, "alpha": 0.1508, "b": 0.1458},
    "nagarch": {"omega": 0.0199, "beta": 0.7253, "alpha": 0.2515, "b": 0.2683},
    "gjr": {"omega": 0.0241, "beta": 0.7053, "alpha": 0.1672, "gamma": 0.2636},
    "pnp": {"omega": 0.0039, "beta": 0.8015}
    | {f"pos{i}": slope for i, slope in enumerate((0.0897, 0.2269, 0.6666, -3.7664, 3.6915))}
    | {f"neg{i}": slope for i, slope in enumerate((-0.1536, -0.3312, -3.1194, 7.3481, -5.4904))},
}


def test_engle_and_ngs_news_impact_table():
    returns = NOISE * np.sqrt(0.63966)
    fits = {model: ve.filter(returns, model, p | {"mu": 0.0}) for model, p in PRINTED.items()}
    table = ve.news_impact_table(fits, NEWS_IMPACT[:, 0], variance=0.63966)
    np.testing.assert_allclose(table.to_numpy(), NEWS_IMPACT, rtol=1e-3)


def exact_moments(b, c):
    """E f and E f², from the note to Hentschel's Table 5."""
    density, balance = norm.pdf(b), 2 * norm.cdf(b) - 1
    second = (1 + b**2) * (1 + c**2) + 2 * c * (2 * b * density + (1 + b**2) * balance)
    return b * c + 2 * density + b * balance, second


@pytest.mark.parametrize(
    ("a", "b", "c", "printed"),
    [
        (0.1, 0, 0, (2e-2, 1e-2)),
        (0.01, 0, 0, (3e-4, 1e-4)),
        (0.001, 0, 0, (4e-6, 1e-6)),
        (0.0001, 0, 0, (5e-8, 1e-8)),
        (0.001, 0.5, 0, (3e-6, 8e-7)),
        (0.001, 0, 0.5, (4e-6, 8e-7)),
        (0.001, 0.5, 0.5, (3e-6, 5e-7)),
    ],
)
def test_hentschels_table_5(a, b, c, printed):
    z, weights = Normal().expectation_rule({}, b)
    smoothed = [weights @ news(z, b, c, a) ** order for order in (1, 2)]
    errors = np.divide(smoothed, exact_moments(b, c)) - 1
    assert tuple(float(f"{error:.0e}") for error in errors) == printed


@pytest.mark.parametrize("alpha", [0.05, 0.12, 0.1225, 0.125, 0.13, 0.2])
def test_hentschels_condition_a14(alpha):
    beta, b, c = 0.88, 0.3, 0.25
    given = ve.filter(
        NOISE, "avgarch", {"mu": 0, "omega": 0.02, "alpha": alpha, "beta": beta, "b": b, "c": c}
    )
    left = alpha**2 * (1 + b**2) * (1 + c**2) + beta**2 + 2 * alpha * beta * b * c
    left += 4 * alpha * (beta + alpha * b * c) * norm.pdf(b)
    left += 2 * alpha * (beta * b + alpha * (1 + b**2) * c) * (2 * norm.cdf(b) - 1)
    state = given.stationarity
    assert state.covariance_stationary == (left < 1)
    assert state.persistence == pytest.approx(beta + alpha * exact_moments(b, c)[0], abs=1e-5)
    assert (state.long_run_volatility is None) == (left >= 1) == bool(state.note)


def test_persistence_of_the_square_row():
    p = EXAMPLES["square-both"]
    state = ve.filter(NOISE, "square-both", p).stationarity
    persistence = p["beta"] + p["alpha"] * exact_moments(p["b"], p["c"])[1]
    assert state.persistence == pytest.approx(persistence, abs=1e-9)
    assert state.half_life == pytest.approx(np.log(0.5) / np.log(persistence))
    assert state.long_run_volatility == pytest.approx(np.sqrt(p["omega"] / (1 - persistence)))


def test_faddas_persistence_and_long_run_volatility():
    p = {"mu": 1.0018e-7, "omega": 1.4995e-6, "alpha": 0.04032983, "gamma": 0.05846881, "beta": 0.91356802}
    state = ve.filter(NOISE / 100, "gjr", p).stationarity
    assert state.persistence == pytest.approx(0.983132, abs=1e-6)
    assert state.long_run_volatility == pytest.approx(0.0094286, rel=1e-4)


def test_campbell_and_hentschels_conditional_moments_match_simulation():
    p = EXAMPLES["feedback-free"] | {"feedback": 0.08}
    day = ve.filter(NOISE[:100] / 2, "feedback-free", p).series().row(-1, named=True)
    returns, variances, _ = plain.simulate(
        "feedback-free", p, 2, seed=0, paths=2_000_000, first=day["variance"]
    )
    standard = (returns[0] - returns[0].mean()) / returns[0].std()
    assert day["return_variance"] == pytest.approx(returns[0].var(), rel=0.005)
    assert day["skewness"] == pytest.approx(np.mean(standard**3), abs=0.01)
    assert day["excess_kurtosis"] == pytest.approx(np.mean(standard**4) - 3, abs=0.02)
    assert day["correlation"] == pytest.approx(np.corrcoef(returns[0], variances[1])[0, 1], abs=0.005)


def test_the_volatility_discount_is_the_discounted_sum_of_expected_premia():
    given = ve.filter(NOISE[:100], "feedback", EXAMPLES["feedback"])
    p, day = given.params, given.series().row(-1, named=True)
    h, total = day["variance"], 0.0
    for ahead in range(100_000):
        total += 0.9998**ahead * p["premium"] * h
        h = p["omega"] + p["alpha"] * (h + p["b"] ** 2) + p["beta"] * h
    assert day["discount"] == pytest.approx(total, rel=1e-6)
