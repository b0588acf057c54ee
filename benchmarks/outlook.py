"""The outlook's losses on real indices, against a GJR with t errors refitted every 126 days to the last 1,000.

It reads the folder $VOLENGINE_TEST_DATA. Days are scored from an index's 1,251st return since 1990 to its 23rd from
last. Each loss is given as 100 times its difference from the GJR's, so lower is better.
"""

import os
import time
from collections.abc import Iterable, Iterator
from datetime import date
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import volengine as ve
from benchmarks.tables import print_table
from volengine.fitting.samples.inputs import as_sample
from volengine.forecasting.backtesting import backtest_record
from volengine.forecasting.forward import forecast_forward
from volengine.forecasting.outlook import outlook_rows
from volengine.forecasting.outlook.term_structure import term_structure
from volengine.numerics.averages import summed_ahead
from volengine.numerics.tables import as_frame

INDICES = {
    "S&P 500": "sp500_yfinance_1927-2026.csv",
    "NASDAQ": "nasdaq_yahoo_1971-2019.csv",
    "DAX": "dax_yahoo_1987-2019.csv",
    "Nikkei 225": "nikkei225_yahoo_1965-2019.csv",
    "Hang Seng": "hangseng_yahoo_1986-2019.csv",
}
OTHERS = {"AMD": "amd_1990-2018.csv", "EUR/CHF": "eurchf_1999-2024.csv", "Bitcoin": "bitcoin_2013-2021.csv"}
HORIZONS, FIRST_SCORED, LEVEL = (1, 5, 22), 1250, 0.01
HEADINGS = ["QLIKE, 1 day", "5 days", "22 days", "FZ0", "breaches, 1 day", "10 days"]


def prices(path: Path, since: int = 1990) -> pl.DataFrame:
    table = pl.read_csv(path, null_values="null", try_parse_dates=True, infer_schema_length=None)
    table = table.rename(str.lower).filter(pl.col("close") > 0, pl.col("date") >= date(since, 1, 1))
    table = table.unique("date", keep="first").sort("date")
    return table.select(pl.col("^(date|high|low|close)$"), r=100 * pl.col("close").log().diff())[1:]


def outlook(days: pl.DataFrame, *series: str, **options: Any) -> pl.DataFrame:
    return ve.outlook(days["r"], **{name: days[name] for name in series if name in days.columns}, **options)


def dated(days: pl.DataFrame, leader: pl.DataFrame | None) -> pl.DataFrame:
    """A file's own dates stand in for its exchange's calendar."""
    return outlook(days, "high", "low", "close", dates=days["date"], sessions=days["date"], leader=leader)


def moving_gjr(returns: np.ndarray) -> pl.DataFrame:
    return pl.concat(
        as_frame(
            forecast_forward(
                ve.fit(returns[stop - 1000 : stop], "gjr", dist="t"),
                as_sample(returns[stop : stop + 125]),
                (*HORIZONS, 10),
            )
        ).with_columns(end=pl.col("origin") + stop - 1)
        for stop in range(FIRST_SCORED, len(returns), 126)
    )


def losses(table: pl.DataFrame, returns: np.ndarray, first: int = FIRST_SCORED) -> np.ndarray:
    """QLIKE at each horizon, the joint loss of the 1% VaR and expected shortfall, and the breach rates."""
    days = np.arange(first, len(returns) - 22)

    def ahead(values: np.ndarray, horizon: int) -> np.ndarray:
        total = np.append(0, values.cumsum())
        return total[days + horizon] - total[days]

    def column(name: str, horizon: int) -> np.ndarray:
        return table.filter(pl.col("end").is_between(days[0] - 1, days[-1] - 1), horizon=horizon)[
            name
        ].to_numpy()

    variances = {horizon: column("cumulative_variance", horizon) for horizon in HORIZONS}
    qlike = [np.log(f) + ahead(returns**2, horizon) / f for horizon, f in variances.items()]
    loss, var, es = -returns[days], column("var_1pct", 1), column("es_1pct", 1)
    fz0 = np.maximum(loss - var, 0) / (LEVEL * es) + var / es + np.log(es) - 1
    return 100 * np.mean([*qlike, fz0, loss > var, -ahead(returns, 10) > column("var_1pct", 10)], axis=1)


def against(ours: np.ndarray, rival: np.ndarray) -> np.ndarray:
    return np.append((ours - rival)[:4], ours[4:])


def cells(name: str, figures: np.ndarray) -> list[str]:
    return [name, *(f"{x:+.1f}" for x in figures[:4]), *(f"{x:.2f}%" for x in figures[4:])]


def scores(indices: dict[str, pl.DataFrame], new_york: pl.DataFrame) -> Iterator[list[str]]:
    figures = []
    for name, days in indices.items():
        returns = days["r"].to_numpy()
        rival = losses(moving_gjr(returns), returns)
        tables = (
            dated(days, new_york),
            dated(days, None),
            outlook(days, "high", "low", "close"),
            outlook(days),
        )
        figures.append([against(losses(table, returns), rival) for table in tables])
        yield cells(name, figures[-1][0])
    names = "mean", "mean, without the leader", "mean, without sessions too", "mean, from returns alone"
    yield from map(cells, names, np.mean(figures, axis=0))


def other_assets(folder: Path, new_york: pl.DataFrame) -> Iterator[list[str]]:
    """Against the outlook without sessions or a leader. The end of the franc's floor would outweigh all other days."""
    for name, file in OTHERS.items():
        days = prices(folder / "hard" / file).filter(
            (pl.col("date") != date(2015, 1, 15)) | (name != "EUR/CHF")
        )
        tables = dated(days, new_york), outlook(days, "high", "low", "close")
        yield cells(name, against(*(losses(table, days["r"].to_numpy()) for table in tables)))


def far_tails(name: str, markets: Iterable[pl.DataFrame]) -> list[str]:
    """How often the 0.1% VaR was breached on each side, then the 1% VaR of a short position; at one day and at ten."""
    breached: list[list[np.ndarray]] = [[] for _ in range(6)]
    for days in markets:
        bars = {column: days[column] for column in ("high", "low", "close") if column in days.columns}
        table = outlook_rows(days["r"], horizons=(1, 10), levels=[0.001], short_levels=[0.001, 0.01], **bars)
        columns = (-1, "var_0_1pct"), (1, "short_var_0_1pct"), (1, "short_var_1pct")
        for seen, ((sign, column), horizon) in zip(breached, product(columns, (1, 10)), strict=True):
            rows = table.filter(horizon=horizon)[:-horizon]
            seen.append(
                sign * summed_ahead(days["r"].to_numpy(), horizon)[rows["end"]] > rows[column].to_numpy()
            )
    return [
        name,
        f"{sum(map(len, breached[0])):,}",
        *(f"{np.concatenate(seen).mean():.2%}" for seen in breached),
    ]


def simulated(df: float) -> Iterator[pl.DataFrame]:
    parameters = {"mu": 0.0, "omega": 0.02, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "df": df}
    model = ve.filter(np.random.default_rng(0).standard_normal(500), "gjr", parameters, dist="t")
    return (pl.DataFrame({"r": path}) for path in model.simulate(10_000, seed=0, paths=8))


def clustering(name: str, days: pl.DataFrame) -> Iterator[list[str]]:
    """Breaches of the one-day 1% VaR on the day after another, and Christoffersen's test."""
    rows = outlook(days, "high", "low", "close", horizons=[1])[:-1].hstack(days["date", "r"][250:])
    for era, is_in in (
        ("before 1990", pl.col("date").dt.year() < 1990),
        ("since", pl.col("date").dt.year() >= 1990),
    ):
        r, variance, var, es = (
            rows.filter(is_in)["r", "cumulative_variance", "var_1pct", "es_1pct"].to_numpy().T
        )
        hit, z = -r > var, r / np.sqrt(variance)
        p_value = backtest_record(hit, -r, es, LEVEL, 1)["independence_p_value"]
        pairs = f"{np.sum(hit[1:] & hit[:-1])}", f"{hit.sum() ** 2 / len(hit):.1f}"
        yield [f"{name}, {era}", *pairs, f"{p_value:.2g}", f"{np.corrcoef(z[1:], z[:-1])[0, 1]:.2f}"]


def other_series(folder: Path, days: pl.DataFrame) -> Iterator[list[str]]:
    """On the S&P 500 for 2001 to 2019, against the outlook from highs and lows."""
    oxford = pl.read_csv(
        folder / "benchmarks/oxfordman_spx.csv", try_parse_dates=True, infer_schema_length=None
    )
    # This copy is dated a day early in British Summer Time.
    midnight = (pl.col("date") + pl.duration(days=1)).cast(pl.Datetime).dt.replace_time_zone("Europe/London")
    stamp = (
        midnight.dt.dst_offset().dt.total_hours().pipe(lambda early: pl.col("date") + pl.duration(days=early))
    )
    days = days.filter(pl.col("date") <= date(2019, 12, 31))
    days = days.join(oxford.select(date=stamp, realized="rv5"), "date", "left", maintain_order="left")
    returns, first = days["r"].to_numpy(), days["date"].search_sorted(date(2001, 1, 1))
    rival = losses(outlook(days, "high", "low", "close"), returns, first)
    for series in (["realized"], ["implied"], ["realized", "implied"]):
        ours = losses(outlook(days, "high", "low", "close", *series), returns, first)
        yield cells(" and ".join(series), against(ours, rival))


def timings(new_york: pl.DataFrame) -> Iterator[list[str]]:
    days = new_york[-7600:]
    told: dict[str, Any] = {"sessions": days["date"], "leader": new_york}
    for work, count, function in (
        ("thirty years", 7559, outlook_rows),
        ("the next day", 7560, partial(outlook_rows, first=7559)),
        ("a term structure", 7560, term_structure),
    ):
        began, known = time.thread_time(), days[:count]
        function(known["r"], known["date"], **known["high", "low", "close"].to_dict(), **told)
        yield [work, f"{time.thread_time() - began:.2f}"]


def main() -> None:
    if not (folder := os.environ.get("VOLENGINE_TEST_DATA")):
        print("Skipped: set VOLENGINE_TEST_DATA to the folder of real market files.")
        return
    data = Path(folder)
    indices = {name: prices(data / "daily" / file) for name, file in INDICES.items()}
    vix = prices(data / "daily/vix_1990-on.csv").select("date", implied="close")
    new_york = indices["S&P 500"].join(vix, "date", "left", maintain_order="left")
    print_table(["index", *HEADINGS], scores(indices, new_york))
    print_table(["with sessions and New York", *HEADINGS], other_assets(data, new_york))
    print_table(["S&P 500, adding", *HEADINGS], other_series(data, new_york))
    whole = {name: prices(data / "daily" / file, 1900) for name, file in INDICES.items()}
    markets = {
        "five indices, whole files": whole.values(),
        "AMD, EUR/CHF, Bitcoin": [prices(data / "hard" / file) for file in OTHERS.values()],
        **{f"simulated GJR, t with {df} degrees": simulated(df) for df in (4, 8, 100)},
    }
    headings = [
        f"{name}, {days}" for name in ("long 0.1%", "short 0.1%", "short 1%") for days in ("1 day", "10")
    ]
    print_table(["breaches", "days", *headings], map(far_tails, markets, markets.values()))
    eras = (row for name in ("NASDAQ", "S&P 500", "Nikkei 225") for row in clustering(name, whole[name]))
    print_table(["clustering", "pairs", "expected", "p-value", "autocorrelation"], eras)
    print_table(["work", "seconds of one core"], timings(new_york))


if __name__ == "__main__":
    main()
