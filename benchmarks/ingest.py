"""Time and peak memory of `volengine ingest` on simulated minute bars: python -m benchmarks.ingest [BARS...]

Each size is ingested by the real command in a process of its own, start-up and validation included. Then one
more day is added, to show how little of the store is written again.
"""

import os
import subprocess
import sys
import time
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from benchmarks.tables import print_table

SIZES = (1_000_000, 3_000_000, 10_000_000)
LAST_DAY = date(2024, 12, 31)
MINUTES = 24 * 60


def write_bars(path: Path, first: date, days: int, seed: int) -> None:
    """Round-the-clock bars, a year at a time. Each stretch ends at the price it began with, so files join up."""
    random = np.random.default_rng(seed)
    with path.open("wb") as file:
        for start in range(0, days, 365):
            count = min(365, days - start) * MINUTES
            walk = random.normal(0, 2e-4, count + 1).cumsum()
            prices = (100 * np.exp(walk - np.linspace(0, walk[-1], count + 1))).round(4)
            opening, close = prices[:-1], prices[1:]
            bars = {
                "time": np.datetime64(first + timedelta(start), "ms") + np.arange(count) * 60_000,
                "open": opening,
                "high": np.maximum(opening, close),
                "low": np.minimum(opening, close),
                "close": close,
                "volume": random.integers(1, 10_000, count),
            }
            pl.DataFrame(bars).write_csv(file, include_header=not start, datetime_format="%F %T")


def ingest(path: Path, home: Path) -> tuple[float, float]:
    """Seconds, and peak resident memory in GB."""
    command = [sys.executable, "-c", "import sys; from flows.cli import main; sys.exit(main())", "ingest"]
    options = ["--symbol", "SIMULATED", "--timezone", "UTC", "--calendar", "24/7", "--home", str(home)]
    started = time.perf_counter()
    process = subprocess.Popen([*command, str(path), *options], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"The ingest of {path} failed.")
    return time.perf_counter() - started, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def stored_bytes(home: Path) -> int:
    return sum(file.stat().st_size for file in home.glob("data/*/*.parquet"))


def measured(size: int) -> list[str]:
    with TemporaryDirectory() as folder:
        history, next_day, home = (Path(folder) / name for name in ("history.csv", "day.csv", "home"))
        days = -(-size // MINUTES)
        write_bars(history, LAST_DAY - timedelta(days), days, seed=1)
        write_bars(next_day, LAST_DAY, 1, seed=2)
        seconds, memory = ingest(history, home)
        before = stored_bytes(home)
        later, _ = ingest(next_day, home)
        return [
            *(
                f"{days * MINUTES:,}",
                f"{history.stat().st_size / 1e6:.0f}",
                f"{seconds:.1f}",
                f"{memory:.2f}",
            ),
            *(f"{before / 1e6:.0f}", f"{later:.1f}", f"{(stored_bytes(home) - before) / 1e6:.1f}"),
        ]


def main(sizes: tuple[int, ...] = SIZES) -> None:
    headings = ["bars", "CSV, MB", "seconds", "peak GB", "stored MB", "one more day: seconds", "MB written"]
    print_table(headings, map(measured, sizes))


if __name__ == "__main__":
    main(tuple(map(int, sys.argv[1:])) or SIZES)
