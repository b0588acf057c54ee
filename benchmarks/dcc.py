"""`fit_dcc` beside `multiarch` on the Dow's stocks, and how often its 95% intervals cover the truth.

It reads the folder $VOLENGINE_TEST_DATA.
"""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from time import thread_time
from typing import Any

import multiarch
import numpy as np
import polars as pl

import volengine as ve
from benchmarks.tables import print_table

# Our options and the peer's.
MODELS: dict[str, tuple[dict[str, str], dict[str, str]]] = {
    "DCC": ({}, {}),
    "asymmetric, t": ({"correlation": "asymmetric", "dist": "t"}, {"model": "adcc", "dist": "t"}),
    "normal copula, t margins": ({"copula": "normal", "dist": "t"},) * 2,
    "t copula, t margins": ({"copula": "t", "dist": "t"},) * 2,
}
SAMPLES = 400


def compared(
    ours: Callable[[], Any], theirs: Callable[[], Any], turns: int = 3
) -> tuple[list[str], Any, Any]:
    """Our time, the ratio, and both results."""
    times, results = np.empty((turns, 2)), [None, None]
    for turn, side in np.ndindex(times.shape):
        began = thread_time()
        results[side] = (ours, theirs)[side]()
        times[turn, side] = thread_time() - began
    own, peer = np.median(times, axis=0)
    return [f"{own:.3f}", f"{peer / own:.1f}"], *results


def with_errors(estimates: Any, errors: Any) -> str:
    return ", ".join(f"{value:.4g} ({error:.2g})" for value, error in zip(estimates, errors, strict=True))


def fit_row(returns: np.ndarray, name: str) -> list[str]:
    own, peer = MODELS[name]
    times, (fit, errors), theirs = compared(
        lambda: (dcc := ve.fit_dcc(returns, **own), dcc.std_errors()),
        lambda: multiarch.DCC(returns, **peer).fit(),
        turns=3 if returns.shape[1] < 10 else 1,
    )
    last = slice(-len(errors), None)
    found = (
        with_errors(fit.params.values(), errors.values()),
        with_errors(theirs.params[last], theirs.std_err[last]),
    )
    return [f"{name}, {returns.shape[1]} series", *times, *found]


def other_rows(returns: np.ndarray) -> Iterator[list[str]]:
    times, ours, theirs = compared(
        lambda: ve.fit_dcc(returns, correlation="constant").constant_correlation_test(),
        lambda: multiarch.constant_correlation_test(returns),
    )
    yield [
        "the test of constant correlation",
        *times,
        f"{ours['statistic'][0]:.1f}",
        f"{theirs['statistic']:.1f}",
    ]
    fit, peer = ve.fit_dcc(returns), multiarch.DCC(returns).fit(se=None)
    times, *paths = compared(
        lambda: fit.simulate(22, 0, paths=10_000, start="end"),
        lambda: peer.simulate(22, 10_000, start="end", seed=0)["returns"],
    )
    spreads = (f"{each.sum(axis=(1, 2)).std():.1f}" for each in paths)
    yield ["10,000 paths of 22 days: their spread", *times, *spreads]


def coverage_row(returns: np.ndarray, name: str) -> list[str]:
    """Samples of 2,500 days from the model as it fits these returns."""
    truth = ve.fit_dcc(returns, **MODELS[name][0])
    covered = np.zeros(len(truth.params))
    for seed in range(SAMPLES):
        fit = ve.fit_dcc(truth.simulate(2500, seed), **MODELS[name][0])
        errors = fit.std_errors()
        covered += [abs(fit.params[k] - value) < 1.96 * errors[k] for k, value in truth.params.items()]
    return [
        name,
        ", ".join(f"{k} {share:.0%}" for k, share in zip(truth.params, covered / SAMPLES, strict=True)),
    ]


def main() -> None:
    if not (setting := os.environ.get("VOLENGINE_TEST_DATA")):
        print("Skipped: set VOLENGINE_TEST_DATA to the folder of real market files.")
        return
    dow = pl.read_csv(Path(setting, "benchmarks/dow29.csv")).select(pl.col(pl.Float64)).to_numpy()
    rows = [*(fit_row(dow[:, :5], name) for name in MODELS), fit_row(dow, "DCC"), *other_rows(dow[:, :5])]
    print_table(["work", "seconds", "times faster than `multiarch`", "ours", "its"], rows)
    print_table(["model", "95% intervals that cover"], (coverage_row(dow[:, :4], name) for name in MODELS))


if __name__ == "__main__":
    main()
