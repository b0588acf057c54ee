"""The outlook's losses on real indices, against a GJR with t errors refitted every 126 days to the last 1,000.

It reads the folder $VOLENGINE_TEST_DATA. Days are scored from an index's 1,251st return since 1990 to its 23rd from
last. Each loss is given as 100 times its difference from the GJR's, so lower is better.
"""

import os
import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

import volengine as ve
from benchmarks.tables import print_table
from volengine.fitting.samples.inputs import as_sample
from volengine.forecasting.forward import forecast_forward
from volengine.numerics.tables import as_frame

INDICES = {
    "S&P 500": "sp500_yfinance_1927-2026.csv",
    "NASDAQ": "nasdaq_yahoo_1971-2019.csv",
    "DAX": "dax_yahoo_1987-2019.csv",
    "Nikkei 225": "nikkei225_yahoo_1965-2019.csv",
    "Hang Seng": "hangseng_yahoo_1986-2019.csv",
}
HORIZONS, FIRST_SCORED, LEVEL = (1, 5, 22), 1250, 0.01
HEADINGS = ["QLIKE, 1 day", "5 days", "22 days", "FZ0", "breaches, 1 day", "10 days"]


def prices(path: Path) -> pl.DataFrame:
    table = pl.read_csv(path, null_values="null", try_parse_dates=True, infer_schema_length=None)
    table = table.rename(str.lower).filter(pl.col("close") > 0, pl.col("date") >= date(1990, 1, 1))
    table = table.unique("date", keep="first").sort("date")
    return table.select("date", "high", "low", "close", r=100 * pl.col("close").log().diff())[1:]


def outlook(days: pl.DataFrame, *series: str) -> pl.DataFrame:
    return ve.outlook(days["r"], **{name: days[name] for name in series})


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


def scores(indices: dict[str, pl.DataFrame]) -> Iterator[list[str]]:
    ranged, bare = [], []
    for name, days in indices.items():
        returns = days["r"].to_numpy()
        rival = losses(moving_gjr(returns), returns)
        ranged.append(against(losses(outlook(days, "high", "low", "close"), returns), rival))
        bare.append(against(losses(outlook(days), returns), rival))
        yield cells(name, ranged[-1])
    yield cells("mean", np.mean(ranged, axis=0))
    yield cells("mean, from returns alone", np.mean(bare, axis=0))


def other_series(folder: Path, days: pl.DataFrame) -> Iterator[list[str]]:
    """On the S&P 500 for 2001 to 2019, against the outlook from highs and lows."""
    vix = pl.read_csv(folder / "daily/vix_1990-on.csv", try_parse_dates=True).select(
        date="DATE", implied="CLOSE"
    )
    oxford = pl.read_csv(
        folder / "benchmarks/oxfordman_spx.csv", try_parse_dates=True, infer_schema_length=None
    )
    # This copy is dated a day early in British Summer Time.
    midnight = (pl.col("date") + pl.duration(days=1)).cast(pl.Datetime).dt.replace_time_zone("Europe/London")
    stamp = (
        midnight.dt.dst_offset().dt.total_hours().pipe(lambda early: pl.col("date") + pl.duration(days=early))
    )
    days = days.filter(pl.col("date") <= date(2019, 12, 31)).join(vix, "date", "left", maintain_order="left")
    days = days.join(oxford.select(date=stamp, realized="rv5"), "date", "left", maintain_order="left")
    returns, first = days["r"].to_numpy(), days["date"].search_sorted(date(2001, 1, 1))
    rival = losses(outlook(days, "high", "low", "close"), returns, first)
    for series in (["realized"], ["implied"], ["realized", "implied"]):
        ours = losses(outlook(days, "high", "low", "close", *series), returns, first)
        yield cells(" and ".join(series), against(ours, rival))


def timings(days: pl.DataFrame) -> Iterator[list[str]]:
    for work, count in (("thirty years", 7559), ("the next day", 7560)):
        began = time.thread_time()
        outlook(days[-7600:][:count], "high", "low", "close")
        yield [work, f"{time.thread_time() - began:.2f}"]


def main() -> None:
    if not (folder := os.environ.get("VOLENGINE_TEST_DATA")):
        print("Skipped: set VOLENGINE_TEST_DATA to the folder of real market files.")
        return
    indices = {name: prices(Path(folder) / "daily" / file) for name, file in INDICES.items()}
    print_table(["index", *HEADINGS], scores(indices))
    print_table(["S&P 500, adding", *HEADINGS], other_series(Path(folder), indices["S&P 500"]))
    print_table(["work", "seconds of one core"], timings(indices["S&P 500"]))


if __name__ == "__main__":
    main()
