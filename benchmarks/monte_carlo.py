"""Size and power of the tests at 5%, on simulated samples of 2,500 days.

    python -m benchmarks.monte_carlo [SAMPLES] [PART ...]

The parts are `ratio`, `bias`, `stability` and `league`; without any, all run. For size the null is true; for power the
tested parameter is moved a little. Bias and stability tests are of a fitted GARCH.
"""

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import volengine as ve
from benchmarks.tables import print_table
from volengine.forecasting import scoring
from volengine.forecasting.confidence_set import confidence_set_p_values
from volengine.numerics.averages import summed_ahead

SAMPLES, DAYS, LEVEL = 1000, 2500, 0.05
RESAMPLES = 19  # the fewest that can reject at 5%: the level is right, and the power a little low
BOOTSTRAPPED = 400  # of the samples
GARCH = {"mu": 0.03, "omega": 0.03, "alpha": 0.08, "beta": 0.89}
GJR = GARCH | {"alpha": 0.0, "gamma": 0.2, "beta": 0.87}
# Null, alternative, the null's parameters, and what changes for the power.
RATIO_TESTS = (
    ("square-sym", "square-shift", GARCH, {"b": 0.25}),
    ("square-sym", "square-rot", GARCH, {"c": 0.15}),
    ("square-sym", "square-both", GARCH, {"b": 0.15, "c": 0.1}),
    ("square-sym", "power-sym", GARCH, {"lambda": 1.0}),
    ("abs-sym", "abs-rot", GARCH | {"beta": 0.91}, {"c": 0.2}),
)
SHOCKS = {"normal": {}, "t(6)": {"df": 6.0}}
STEADY = {"mu": 0.03, "omega": 0.05, "alpha": 0.08, "beta": 0.87}
BREAKS = {
    "no change": {},
    "μ rises by 0.2": {"mu": 0.23},
    "ω doubles": {"omega": 0.1},
    "ω triples": {"omega": 0.15},
}
NOISE = np.random.default_rng(0).standard_normal(100)


def simulated(model: str, params: dict[str, float], seed: int) -> np.ndarray:
    return ve.filter(NOISE, model, params, dist="t" if "df" in params else "normal").simulate(DAYS, seed=seed)


def ratio_p_values(null: str, larger: str, source: str, params: dict[str, float], seed: int) -> list[float]:
    returns = simulated(source, params, seed)
    resamples = RESAMPLES if seed < BOOTSTRAPPED else 0
    test = ve.lr_test(ve.fit(returns, null), ve.fit(returns, larger), bootstrap=resamples, seed=seed)
    return [test.row(0, named=True).get(f"{kind}p_value") for kind in ("", "robust_", "bootstrap_")]


def bias_p_values(source: str, params: dict[str, float], seed: int) -> list[float]:
    fit = ve.fit(simulated(source, params, seed), "garch")
    return [*ve.bias_tests(fit)["p_value"], ve.bias_tests(fit, "lm")["p_value"][-1]]


def stability_p_values(params: dict[str, float], change: dict[str, float], seed: int) -> list[float]:
    """Of the joint test and of ω's. Both paths have the same shocks, and the sample moves to the second halfway."""
    before, after = (simulated("garch", each, seed) for each in (params, params | change))
    test = ve.stability_test(ve.fit(np.append(before[: DAYS // 2], after[DAYS // 2 :]), "garch"))
    p_values = dict(test["parameter", "p_value"].rows())
    return [p_values.get(name, np.nan) for name in ("joint", "omega")]


def league_p_values(horizon: int, seed: int) -> list[float]:
    """Of one of five equally good forecasts, and of a sixth that is a hundred times too low for a month.

    First by plain QLIKE, then as the league does it.
    """
    returns, rng = simulated("garch", GARCH, seed), np.random.default_rng([seed, 1])
    expected = ve.filter(returns, "garch", GARCH).variance[1:]
    persistence = GARCH["alpha"] + GARCH["beta"]
    usual = GARCH["omega"] / (1 - persistence)
    truth = horizon * usual + (expected - usual) * (persistence ** np.arange(horizon)).sum()
    outcome = summed_ahead(returns**2, horizon)[:-horizon]
    forecasts = truth[: len(outcome), None] * rng.lognormal(0, 0.2, (len(outcome), 6))
    forecasts[1000:1022, -1] /= 100
    losses = scoring.qlike(forecasts, outcome[:, None]), scoring.tamed_losses(forecasts, outcome)
    return [p for each in losses for p in confidence_set_p_values(each, horizon, seed)[[0, -1]]]


Rejections = Callable[..., list[str]]


def size_and_power(size: list[str], power: list[str]) -> list[str]:
    return [f"{a} / {b}" for a, b in zip(size, power, strict=True)]


def ratio(rejections: Rejections) -> None:
    rows = (
        [
            f"`{null}` in `{larger}`",
            ", ".join(f"{name} = {value}" for name, value in change.items()),
            shocks,
            *size_and_power(
                rejections(partial(ratio_p_values, null, larger, null, params | tails)),
                rejections(partial(ratio_p_values, null, larger, larger, params | tails | change)),
            ),
        ]
        for null, larger, params, change in RATIO_TESTS
        for shocks, tails in SHOCKS.items()
    )
    print("\nLikelihood-ratio tests: size / power.")
    print_table(["test", "power at", "shocks", "plain", "robust", "bootstrap"], rows)


def bias(rejections: Rejections) -> None:
    rows = (
        [
            shocks,
            *size_and_power(
                rejections(partial(bias_p_values, "garch", GARCH | tails)),
                rejections(partial(bias_p_values, "gjr", GJR | tails)),
            ),
        ]
        for shocks, tails in SHOCKS.items()
    )
    print("\nBias tests: size / power.")
    print_table(["shocks", "sign", "negative size", "positive size", "joint F", "joint, `lm`"], rows)


def stability(rejections: Rejections) -> None:
    rows = (
        [
            shocks,
            *(
                " / ".join(rejections(partial(stability_p_values, STEADY | tails, change)))
                for change in BREAKS.values()
            ),
        ]
        for shocks, tails in SHOCKS.items()
    )
    print("\nNyblom's test: rejected by the joint test / by that of ω.")
    print_table(["shocks", *BREAKS], rows)


def league(rejections: Rejections) -> None:
    rows = (
        [horizon, *rejections(partial(league_p_values, horizon), scoring.CONFIDENCE_SET_SIZE)]
        for horizon in (1, 22)
    )
    print("\nLeft out of the 90% model confidence set.")
    print_table(["horizon", "plain: a best", "plain: the wild", "ours: a best", "ours: the wild"], rows)


PARTS = {part.__name__: part for part in (ratio, bias, stability, league)}


def main(arguments: Sequence[str]) -> None:
    samples = next((int(each) for each in arguments if each.isdigit()), SAMPLES)
    names = [each for each in arguments if not each.isdigit()] or list(PARTS)
    if unknown := [name for name in names if name not in PARTS]:
        sys.exit(f"There is no part {unknown[0]}. Choose from {', '.join(PARTS)}.")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:

        def rejections(p_values: partial[list[float]], level: float = LEVEL) -> list[str]:
            table = np.array(list(pool.map(p_values, range(samples), chunksize=25)), dtype=float)
            return [f"{share:.1%}" for share in (table <= level).sum(axis=0) / np.isfinite(table).sum(axis=0)]

        print(f"{samples:,} samples.")
        for name in names:
            PARTS[name](rejections)


if __name__ == "__main__":
    main(sys.argv[1:])
