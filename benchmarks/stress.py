"""How often the best known optimum is reached, on real windows of 500 to 5,000 days.

The windows are drawn at random from the files of $VOLENGINE_TEST_DATA: indices (after one window around each
crash), single stocks, currencies and Bitcoin. The best known optimum is the better of the usual search and one
with at least 200 starts per model. For a peer it is the best known value of the peer's own likelihood.
"""

import argparse
import os
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl

import volengine as ve
from benchmarks.peers import CASES, SCIVOL, fit_arch, fit_scivol
from benchmarks.tables import print_table
from data_lake.market import read_returns
from volengine.fitting.samples.windows import Windows
from volengine.fitting.search.strategy import Effort, Search, nested_specs

SEED, WITHIN = 1, 0.02
WINDOWS = {"indices": 210, "stocks": 150, "currencies": 36, "Bitcoin": 24}
PLAIN = ("garch", "gjr", "egarch")
LENGTHS = (500, 750, 1000, 1500, 2500, 5000)
INDICES = ("dax", "ftse100", "hangseng", "nasdaq", "nikkei225", "sp100", "sp500")
CRASHES = (date(1929, 10, 28), date(1987, 10, 19), date(2008, 10, 10), date(2020, 3, 16))
EXHAUSTIVE = Effort(spread=23, scatter=16, patience=5, eager=True, scouts=100)
REACHED = (pl.col("gap").fill_nan(np.inf) <= WITHIN).mean().mul(100).round(1).cast(pl.String) + "%"


def index_windows(folder: Path, count: int) -> Iterator[np.ndarray]:
    indices = [read_returns(next(folder.glob(f"{name}_*"))).rows for name in INDICES]
    crashes = [
        (rows, rows["date"].search_sorted(day))
        for rows in indices
        for day in CRASHES
        if rows["date"][0] < day < rows["date"][-1]
    ]
    random = np.random.default_rng(SEED)
    for i in range(count):
        rows, inside = crashes[i] if i < len(crashes) else (indices[i % len(indices)], None)
        length = min(LENGTHS[i % len(LENGTHS)], len(rows))
        first = (
            random.integers(len(rows) - length + 1) if inside is None else inside - random.integers(length)
        )
        first = int(np.clip(first, 0, len(rows) - length))
        yield 100 * rows["return"][first : first + length].to_numpy()


def random_windows(series: list[np.ndarray], count: int) -> Iterator[np.ndarray]:
    random = np.random.default_rng(SEED)
    for i in range(count):
        returns = series[random.integers(len(series))]
        length = min(LENGTHS[i % len(LENGTHS)], len(returns))
        first = random.integers(len(returns) - length + 1)
        yield returns[first : first + length]


def windows(folder: Path, share: float) -> list[tuple[str, np.ndarray]]:
    """Percent returns, each with its market."""

    def hard(name: str) -> np.ndarray:
        closes = pl.read_csv(next(folder.glob(f"hard/{name}_*")), infer_schema_length=None)["Close"]
        return 100 * np.diff(np.log(closes.to_numpy()))

    def columns(name: str) -> list[np.ndarray]:
        return list(pl.read_csv(folder / "benchmarks" / name, infer_schema_length=None).to_numpy().T)

    counts = {market: round(share * count) for market, count in WINDOWS.items()}
    series = {
        "stocks": [*columns("dow29.csv"), *[hard("amd")] * 4],  # AMD's history is the longest by far
        "currencies": [hard("eurchf"), columns("dmbp.csv")[0]],
        "Bitcoin": [hard("bitcoin")],
    }
    drawn = {"indices": index_windows(folder / "daily", counts["indices"])}
    drawn |= {market: random_windows(returns, counts[market]) for market, returns in series.items()}
    return [(market, returns) for market, found in drawn.items() for returns in found]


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


def plain_models(returns: np.ndarray) -> list[dict[str, object]]:
    search, rows = Search(Windows.whole(returns[:, None].copy()), EXHAUSTIVE), []
    for model, dist in product(PLAIN, ("normal", "t")):
        fit = ve.fit(returns, model, dist=dist)
        gap = exhaustive(search, fit) - fit.loglik
        rows.append({"fits": f"`{model}`, {dist} errors", "gap": gap, "failed": fit.status == "failed"})
    return rows


def family_and_peers(returns: np.ndarray) -> list[dict[str, object]]:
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


def print_plain(table: pl.DataFrame) -> None:
    fits = table.group_by("fits", maintain_order=True)
    shares = table.group_by("fits", "market", maintain_order=True).agg(REACHED).pivot("market", index="fits")
    worst = fits.agg(pl.col("gap").max().clip(0).round(2).alias("largest gap"), pl.sum("failed"))
    summary = shares.join(worst, "fits", maintain_order="left")
    print_table(summary.columns, summary.iter_rows())


def print_family_and_peers(table: pl.DataFrame) -> None:
    summary = table.group_by("market", "fits", maintain_order=True).agg(
        pl.len(), REACHED, pl.sum("failed"), pl.sum("below_nested")
    )
    print_table(
        ["market", "fits", "count", f"within {WITHIN}", "failed", "below a nested cell"], summary.iter_rows()
    )
    cells = (
        table.filter(market="indices")
        .drop_nulls("cell")
        .with_columns(
            days=pl.when(pl.col("days") < 1000)
            .then(pl.lit("under 1,000"))
            .when(pl.col("days") < 2000)
            .then(pl.lit("1,000 to 1,999"))
            .otherwise(pl.lit("2,000 or more")),
            asymmetry=pl.col("cell").str.split("-").list.last(),
        )
    )
    for key in ("days", "asymmetry"):
        parts = cells.group_by(key, "fits", maintain_order=True).agg(REACHED).pivot("fits", index=key)
        print_table(parts.columns, parts.iter_rows())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plain", action="store_true", help=f"only {', '.join(PLAIN)}, without the peers")
    parser.add_argument(
        "--share", type=float, default=1.0, help="of the usual number of windows, such as 0.2"
    )
    parser.add_argument("--market", choices=WINDOWS, help="only this one")
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    options = parser.parse_args()
    folder = os.environ.get("VOLENGINE_TEST_DATA")
    if not folder:
        print("Skipped: set VOLENGINE_TEST_DATA to the folder of real market files.")
        return
    drawn = [pair for pair in windows(Path(folder), options.share) if options.market in (None, pair[0])]
    markets, samples = zip(*drawn, strict=True)
    parts = [(plain_models, print_plain), (family_and_peers, print_family_and_peers)]
    with ProcessPoolExecutor(options.workers, mp_context=get_context("spawn")) as pool:
        for measure, show in parts[:1] if options.plain else parts:
            results = zip(markets, pool.map(measure, samples), strict=True)
            rows = [row | {"market": market} for market, found in results for row in found]
            show(pl.DataFrame(rows, infer_schema_length=None))


if __name__ == "__main__":
    main()
