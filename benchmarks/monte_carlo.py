"""Size and power of the tests at 5%, on simulated samples of 2,500 days: python -m benchmarks.monte_carlo [SAMPLES]

For size the null is true; for power the tested parameter is moved a little. Bias tests are of a fitted GARCH.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import volengine as ve
from benchmarks.tables import print_table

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


def main(samples: int = SAMPLES) -> None:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:

        def rejections(p_values: partial[list[float]]) -> list[str]:
            table = np.array(list(pool.map(p_values, range(samples), chunksize=25)), dtype=float)
            return [f"{share:.1%}" for share in (table <= LEVEL).sum(axis=0) / np.isfinite(table).sum(axis=0)]

        def size_and_power(size: partial[list[float]], power: partial[list[float]]) -> list[str]:
            return [f"{a} / {b}" for a, b in zip(rejections(size), rejections(power), strict=True)]

        print(f"{samples:,} samples; each cell is size / power.")
        ratio_rows = (
            [
                f"`{null}` in `{larger}`",
                ", ".join(f"{name} = {value}" for name, value in change.items()),
                shocks,
                *size_and_power(
                    partial(ratio_p_values, null, larger, null, params | tails),
                    partial(ratio_p_values, null, larger, larger, params | tails | change),
                ),
            ]
            for null, larger, params, change in RATIO_TESTS
            for shocks, tails in SHOCKS.items()
        )
        print_table(["test", "power at", "shocks", "plain", "robust", "bootstrap"], ratio_rows)
        bias_rows = (
            [
                shocks,
                *size_and_power(
                    partial(bias_p_values, "garch", GARCH | tails), partial(bias_p_values, "gjr", GJR | tails)
                ),
            ]
            for shocks, tails in SHOCKS.items()
        )
        print_table(["shocks", "sign", "negative size", "positive size", "joint F", "joint, `lm`"], bias_rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
