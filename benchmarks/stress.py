"""How often the best known optimum is reached, on real windows of 500 to 5,000 days.

The windows are drawn at random from the index files in the folder `daily` of $VOLENGINE_TEST_DATA, after one
around each crash. The best known optimum is the better of the usual search and one with at least 200 starts
per cell. For a peer it is the best known value of the peer's own likelihood.
"""

import os
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl

import volengine as ve
from benchmarks.peers import CASES, SCIVOL, fit_arch, fit_scivol
from benchmarks.tables import print_table
from data_lake.market import read_returns
from volengine.fitting.search import Effort, Search, nested_specs
from volengine.fitting.windows import Windows

WINDOWS, SEED, WITHIN = 210, 1, 0.02
LENGTHS = (500, 750, 1000, 1500, 2500, 5000)
INDICES = ("dax", "ftse100", "hangseng", "nasdaq", "nikkei225", "sp100", "sp500")
CRASHES = (date(1929, 10, 28), date(1987, 10, 19), date(2008, 10, 10), date(2020, 3, 16))
EXHAUSTIVE = Effort(spread=23, scatter=16, patience=5, eager=True)


def windows(folder: Path) -> Iterator[np.ndarray]:
    indices = [read_returns(next(folder.glob(f"{name}_*"))).rows for name in INDICES]
    crashes = [
        (rows, rows["date"].search_sorted(day))
        for rows in indices
        for day in CRASHES
        if rows["date"][0] < day < rows["date"][-1]
    ]
    random = np.random.default_rng(SEED)
    for i in range(WINDOWS):
        rows, inside = crashes[i] if i < len(crashes) else (indices[i % len(indices)], None)
        length = min(LENGTHS[i % len(LENGTHS)], len(rows))
        first = (
            random.integers(len(rows) - length + 1) if inside is None else inside - random.integers(length)
        )
        first = int(np.clip(first, 0, len(rows) - length))
        yield 100 * rows["return"][first : first + length].to_numpy()


def exhaustive(search: Search, fit: ve.Fit) -> float:
    solution = search.solve(fit.spec, nested=True)
    return float(solution.loglik[0]) if solution.status[0] != "failed" else -np.inf


def our_family(returns: np.ndarray, search: Search) -> Iterator[dict[str, object]]:
    for mean in ("constant", "variance"):
        family = ve.fit_family(returns, mean=mean)
        for cell, fit in family.items():
            yield {
                "fits": f"volengine, 20 cells, mean `{mean}`",
                "cell": cell,
                "gap": exhaustive(search, fit) - fit.loglik,
                "failed": fit.status == "failed",
                "below_nested": any(
                    fit.loglik < family[s.model].loglik - WITHIN for s in nested_specs(fit.spec)
                ),
            }


def arch_gap(case: str, returns: np.ndarray, ours: ve.Fit) -> tuple[float, bool]:
    """Its default fit against its best from our estimates, from random starts, and from where it stopped."""
    peer = fit_arch(case, returns)
    renamed = {"nu": "df", "delta": "lambda", "gamma": "c" if case == "aparch" else "gamma"}
    names = [renamed.get(stem, stem) for stem in (name.removesuffix("[1]") for name in peer.params.index)]
    estimates = np.array([ours.params[name] for name in names])
    points = [peer.params.to_numpy(), *(estimates * share for share in (1, 0.999, 0.98))]
    points += list(estimates * np.random.default_rng(0).uniform(0.7, 1, (4, len(names))))
    with warnings.catch_warnings(record=True):  # of starts outside its constraints, which it ignores
        others = [fit_arch(case, returns, starting_values=point, tol=1e-10) for point in points]
    best = max(fit.loglikelihood for fit in [peer, *(fit for fit in others if not fit.convergence_flag)])
    return best - peer.loglikelihood, bool(peer.convergence_flag)


def scivol_gap(case: str, returns: np.ndarray) -> tuple[float, bool]:
    """Its likelihood is ours with a zero mean, so our optimum counts wherever it allows those parameters."""
    model, options, _ = CASES[case]
    exact = {"smoothing": 0} if model == "egarch" else {}
    ours = ve.fit(returns - returns.mean(), model, mean="zero", **options, **exact)
    peer = fit_scivol(case, returns)
    allowed = (ours.stationarity.persistence or 1) < 0.999 and ours.params.get("gamma", 0) * (
        model == "gjr"
    ) >= 0
    allowed &= ours.params.get("df", 0) < 100
    return (ours.loglik - peer.log_likelihood if allowed else 0.0), not peer.success


def one_window(returns: np.ndarray) -> list[dict[str, object]]:
    search = Search(Windows.whole(returns[:, None].copy()), EXHAUSTIVE)
    rows = list(our_family(returns, search))
    for case, (model, options, _) in CASES.items():
        fit = ve.fit(returns, model, **options)
        outcomes = {"volengine": (exhaustive(search, fit) - fit.loglik, fit.status == "failed")}
        outcomes["`arch`"] = arch_gap(case, returns, fit)
        if case in SCIVOL:
            outcomes["`scivol`"] = scivol_gap(case, returns)
        rows += [
            {"fits": f"{case}: {who}", "cell": None, "gap": gap, "failed": failed, "below_nested": False}
            for who, (gap, failed) in outcomes.items()
        ]
    return [row | {"days": len(returns)} for row in rows]


def main() -> None:
    folder = os.environ.get("VOLENGINE_TEST_DATA")
    if not folder:
        print("Skipped: set VOLENGINE_TEST_DATA to the folder of real market files.")
        return
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        results = [row for rows in pool.map(one_window, windows(Path(folder) / "daily")) for row in rows]
    table = pl.DataFrame(results, infer_schema_length=None)
    reached = (pl.col("gap").fill_nan(np.inf) <= WITHIN).mean().mul(100).round(1).cast(pl.String) + "%"
    summary = table.group_by("fits", maintain_order=True).agg(
        pl.len(), reached, pl.sum("failed"), pl.sum("below_nested")
    )
    print_table(["fits", "count", f"within {WITHIN}", "failed", "below a nested cell"], summary.iter_rows())
    cells = table.drop_nulls("cell").with_columns(
        days=pl.when(pl.col("days") < 1000)
        .then(pl.lit("under 1,000"))
        .when(pl.col("days") < 2000)
        .then(pl.lit("1,000 to 1,999"))
        .otherwise(pl.lit("2,000 or more")),
        asymmetry=pl.col("cell").str.split("-").list.last(),
    )
    for key in ("days", "asymmetry"):
        parts = cells.group_by(key, "fits", maintain_order=True).agg(reached).pivot("fits", index=key)
        print_table(parts.columns, parts.iter_rows())


if __name__ == "__main__":
    main()
