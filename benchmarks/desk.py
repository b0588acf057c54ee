"""What a desk waits for, through the real commands: python -m benchmarks.desk [hour|book] [--assets N]

`hour` is an hourly run, whose assets each have 60 days of simulated five-minute bars. `book` is a night's work on one
book that holds every asset, and a what-if on it. The daily prices are those of `benchmarks.night`.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import cyclopts
import numpy as np
import polars as pl

from benchmarks.night import COMMAND, OURS, run, write_assets
from benchmarks.tables import print_table
from data_lake.calendars import sessions
from data_lake.storage.store import Store
from data_lake.tables.market import ASSETS, DELIVERED_PRICES, RETURNS
from data_lake.tables.record import OUTLOOK_ROWS
from flows.server import server_for_run

_SETTINGS = 'models = ["garch"]\nwindows = ["5y"]\nrolling = false\n'
# The variable tells the package, as a deployment's runner does, that the process is the run's own.
_HOURLY = """
import os
os.environ["PREFECT__FLOW_RUN_ID"] = ""
import flows
del os.environ["PREFECT__FLOW_RUN_ID"]
from flows.pipeline import ingest
ingest(intraday_only=True, home="home")
"""


def _seconds(folder: Path, *command: str) -> float:
    began = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def _write_bars(folder: Path, assets: int, hours: int) -> None:
    """Up to so many hours into the session after the last daily close."""
    for number in range(assets):
        daily = pl.read_csv(folder / f"{number}.csv", try_parse_dates=True).tail(61)
        opens = sessions("XNYS", daily["date"][1], daily["date"].dt.offset_by("2d")[-1])["open"]
        times = (opens.to_numpy()[:, None] + np.arange(0, 390, 5).astype("timedelta64[m]")).ravel()
        walks = np.random.default_rng(number).normal(0, 0.001, (61, 78)).cumsum(axis=1)
        moves = np.append(np.diff(np.log(daily["close"])), 0)
        walks += np.outer(moves - walks[:, -1], np.arange(1, 79) / 78)  # each day ends at its daily close
        closes = (daily["close"].to_numpy()[:, None] * np.exp(walks)).ravel()
        bars = pl.DataFrame({"time": times, "close": closes}).head(60 * 78 + 12 * hours)
        bars.write_csv(folder / f"bars-{number}.csv", datetime_format="%F %T")


def hour(folder: Path, assets: int) -> list[list[str]]:
    write_assets(folder, assets, _SETTINGS, across=True)
    config = folder / "volengine.toml"
    text = config.read_text()
    for number in range(assets):
        bars = f'intraday = {{ source = "bars-{number}.csv", timezone = "UTC" }}'
        text = text.replace(f'source = "{number}.csv"', f'source = "{number}.csv"\n{bars}')
    config.write_text(text)
    _write_bars(folder, assets, 0)
    run(folder)
    rows = []
    for hours in (1, 2, 3):
        _write_bars(folder, assets, hours)
        rows.append(
            [f"hour {hours}, {assets} assets", f"{_seconds(folder, sys.executable, '-c', _HOURLY):.1f}"]
        )
    return rows


def _copy_assets(store: Store, originals: int, assets: int) -> None:
    """To have hundreds of assets with their outlooks, without computing each."""
    with store.transaction() as transaction:
        for table in (ASSETS, DELIVERED_PRICES, RETURNS, OUTLOOK_ROWS):
            rows = [transaction.read(table, f"MIX{number}") for number in range(originals)]
            for number in range(originals, assets):
                transaction.update(table, rows[number % originals], f"MIX{number}")


def book(folder: Path, assets: int) -> list[list[str]]:
    write_assets(folder, 4, _SETTINGS)
    run(folder)
    _copy_assets(Store(folder / "home"), 4, assets)
    write_assets(folder, 4, _SETTINGS + 'books = { positions = "positions-*.csv" }')
    dates, rows = pl.read_csv(folder / "0.csv")["date"].tail(251), []
    held = pl.DataFrame(
        {"symbol": [f"MIX{i}" for i in range(assets)], "amount": 1e6 * np.cos(range(assets)) + 5e5}
    )
    for title, days in (("first night, with a year of positions", dates[:-1]), ("next night", dates[-1:])):
        days.to_frame().join(held, how="cross").write_csv(folder / f"positions-{days[-1]}.csv")
        night = run(folder, OURS, "--as-of", days[-1])
        rows.append([f"a book of {assets}, {title}", f"{night.stages['across']:.1f}"])
    what_if = _seconds(folder, *COMMAND, "what-if", "Book", "--trade", "MIX0=5e6", "--home", "home")
    return [*rows, ["what-if", f"{what_if:.1f}"]]


def main(section: Literal["hour", "book"] = "hour", *, assets: int | None = None) -> None:
    with TemporaryDirectory() as name, server_for_run(Path(name)) as address:
        os.environ["PREFECT_API_URL"] = address()
        folder = Path(name, section)
        rows = hour(folder, assets or 20) if section == "hour" else book(folder, assets or 500)
    print_table(["work", "seconds"], rows)


if __name__ == "__main__":
    cyclopts.run(main)
