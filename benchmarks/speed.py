"""Warm fits on one core through the public interface, as ratios to `arch` and `scivol` in the same run.

The data are the S&P 500's percent returns for 1999-2018. Each time is the median of its repeats, which are
spread over several rounds so that a slow spell of the machine falls on all contenders alike.
"""

import statistics
import time
from collections.abc import Callable, Iterator

import numpy as np
from arch import arch_model

import volengine as ve
from benchmarks.peers import CASES, SCIVOL, fit_arch, fit_scivol
from benchmarks.tables import print_table
from data_lake.assets import shipped_file
from data_lake.market import read_returns
from volengine.model.distributions import DISTRIBUTIONS

RETURNS = 100 * read_returns(shipped_file("sp500")).rows["return"].to_numpy()
ROUNDS, SECONDS_A_ROUND = 7, 0.15


def milliseconds(
    *contenders: Callable[[], object], clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    times: list[list[float]] = [[] for _ in contenders]
    for contender in contenders:
        contender()
    for _ in range(ROUNDS):
        for contender, own in zip(contenders, times, strict=True):
            until = clock() + SECONDS_A_ROUND
            while (began := clock()) < until:
                contender()
                own.append(clock() - began)
    return [1000 * statistics.median(own) for own in times]


def single_fit(case: str) -> tuple[str, ...]:
    model, options, _ = CASES[case]
    contenders = [
        lambda: ve.fit(RETURNS, model, **options).std_errors(),
        lambda: fit_arch(case, RETURNS).std_err,
    ]
    if case in SCIVOL:
        contenders.append(lambda: fit_scivol(case, RETURNS).std_errors)
    ours, *peers = milliseconds(*contenders)
    cells = [f"{peer:.1f} ms, {peer / ours:.1f}x" for peer in peers]
    return case, f"{ours:.2f} ms", *cells, *["none"] * (2 - len(cells))


def larger_jobs() -> Iterator[tuple[str, ...]]:
    ours, peer = milliseconds(
        lambda: [fit.std_errors() for fit in ve.fit_family(RETURNS).values()],
        lambda: fit_arch("aparch", RETURNS).std_err,
    )
    yield "all 20 cells", f"{ours:.0f} ms", f"{ours / peer:.2f} times one `arch` APARCH fit"

    recent = RETURNS[-1999:]
    (ours,) = milliseconds(lambda: ve.roll(recent, "gjr", window=1000))
    began = time.perf_counter()
    for first in range(1000):
        fit_arch("gjr", recent[first : first + 1000]).forecast()
    peer = 1000 * (time.perf_counter() - began)
    yield "1,000 daily GJR refits of 1,000 days", f"{ours:.0f} ms", f"{peer / ours:.0f}x a loop over `arch`"

    longer = np.tile(RETURNS, 10)
    for name, job in {"gjr": lambda r: ve.fit(r, "gjr").std_errors(), "all 20 cells": ve.fit_family}.items():
        short, long = milliseconds(lambda job=job: job(RETURNS), lambda job=job: job(longer))
        yield (
            f"{name}, the same returns ten times over",
            f"{long:.0f} ms",
            f"{long / short:.1f} times the time",
        )


def distributions() -> Iterator[tuple[str, ...]]:
    """In processor time, on 5,500 returns: the last 470 come twice."""
    returns, names = np.append(RETURNS, RETURNS[-470:]), list(DISTRIBUTIONS)
    fits = [lambda name=name: ve.fit(returns, "gjr", dist=name).std_errors() for name in names]
    times = dict(zip(names, milliseconds(*fits, clock=time.thread_time), strict=True))
    return ((name, f"{own:.2f} ms", f"{own / times['t']:.1f}") for name, own in times.items())


def long_memory() -> Iterator[tuple[str, ...]]:
    """In processor time, on the same 5,500 returns."""
    returns, names = np.append(RETURNS, RETURNS[-470:]), ("gjr", "component", "mf2", "figarch")
    fits = [lambda name=name: ve.fit(returns, name).std_errors() for name in names]
    gjr, *ours, peer = milliseconds(
        *fits, lambda: arch_model(returns, vol="FIGARCH").fit(disp="off").std_err, clock=time.thread_time
    )
    for name, own in zip(names[1:], ours, strict=True):
        against_arch = f"{peer / own:.0f}" if name == "figarch" else "has none"
        yield name, f"{own:.1f} ms", f"{own / gjr:.1f}", against_arch


def targeting() -> Iterator[tuple[str, ...]]:
    """In processor time."""
    for name in ("garch", "gjr", "egarch", "component", "aparch", "mf2"):
        fits = [
            lambda name=name, on=on: ve.fit(RETURNS, name, target=on).std_errors() for on in (False, True)
        ]
        free, targeted = milliseconds(*fits, clock=time.thread_time)
        yield name, f"{targeted:.1f} ms", f"{targeted / free:.1f}"


if __name__ == "__main__":
    print_table(["one fit with errors", "volengine", "`arch`", "`scivol`"], map(single_fit, CASES))
    print_table(["work", "volengine", "ratio"], larger_jobs())
    print_table(["`gjr` with errors", "volengine", "times `t`"], distributions())
    print_table(
        ["one fit with errors", "volengine", "times `gjr`", "times faster than `arch`"], long_memory()
    )
    print_table(["`target=True`, with errors", "volengine", "times the fit without"], targeting())
