"""The whole night, through the real command: python -m benchmarks.night [SECTION] [--against CHECKOUT]

Each asset is a different mix of the real S&P 500 and NASDAQ returns of 1999-2018, so no two share a fit.
The models are the default ones. docs/explanation/performance.md gives the method.
"""

import compileall
import json
import os
import re
import shutil
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import cyclopts
import numpy as np
import polars as pl
import psutil

from benchmarks.ingest import stored_bytes
from benchmarks.object_store import BUCKET, Proxy, seaweed
from benchmarks.tables import print_table
from data_lake.assets import sample_assets
from data_lake.reading.options import ReadOptions
from data_lake.reading.reader import read_file
from data_lake.runs.copying import copy_home
from data_lake.storage.homes import resolve_home
from data_lake.storage.store import Store

STAGES = ("ingest", "verify", "fit", "across", "publish", "report")
COMMAND = (sys.executable, "-P", "-c", "import sys, flows.cli; sys.exit(flows.cli.main())")
OURS = Path(__file__).parents[1]
# The checkouts that take turns, by name.
Contestants = dict[str, Path]


@dataclass(frozen=True)
class Night:
    seconds: float
    core_seconds: float
    stages: dict[str, float]
    fits: int
    peak_gb: float
    stored_mb: float


def _sample_returns() -> pl.DataFrame:
    """Of the S&P 500 and, in the columns that end in `_right`, the NASDAQ. Highs and lows are over the close."""
    ranges = pl.col("high", "low").truediv(pl.col("close")).log()
    first, second = (
        read_file(Path(str(asset.source)), ReadOptions())
        .rows.select("date", ranges, pl.col("close").log().diff().alias("return"))
        .drop_nulls()
        for asset in sample_assets()
    )
    return first.join(second, on="date", maintain_order="left")


def _write_prices(path: Path, rows: pl.DataFrame) -> None:
    close = pl.col("return").cum_sum().exp() * 1000
    prices = rows.select("date", pl.col("^(high|low)$").exp() * close, close=close)
    prices.write_csv(path, float_precision=4)


def write_assets(
    folder: Path, count: int, settings: str, days_withheld: int = 0, across: bool = False
) -> None:
    """With `across`, the first asset leads the rest, and three portfolios hold all, a fifth and a twelfth of them."""
    both = _sample_returns()
    both = both.head(both.height - days_withheld)
    folder.mkdir(parents=True, exist_ok=True)
    entries = [settings]
    for number, weight in enumerate(np.linspace(0, 1, count)):
        mixed = (
            pl.col(name) * weight + (1 - weight) * pl.col(f"{name}_right")
            for name in ("high", "low", "return")
        )
        _write_prices(folder / f"{number}.csv", both.select("date", *mixed))
        entries.append(f'[[assets]]\nsymbol = "MIX{number}"\nsource = "{number}.csv"')
        entries += ['calendar = "XNYS"', 'leader = "MIX0"' if number else ""] if across else []
    if across:
        for number, step in enumerate((1, 5, 12)):
            held = ", ".join(f'{{ symbol = "MIX{i}", amount = 1e6 }}' for i in range(0, count, step))
            entries.append(f'[[portfolios]]\nname = "BOOK{number}"\npositions = [{held}]')
    (folder / "volengine.toml").write_text("\n".join(entries))


def run(
    folder: Path, checkout: Path = OURS, *flags: str, cores: int = 2, bucket: str = "", **variables: str
) -> Night:
    """Processor time and peak memory are those of the command, its workers and its Prefect server together."""
    started, peak, used, home = time.perf_counter(), 0, {}, resolve_home(bucket or folder / "home")
    environment = os.environ | variables | {"PYTHONPATH": str(checkout)}
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "output.txt").open("w") as output:
        command = [*COMMAND, "run", *flags, "--home", bucket or home]
        process = psutil.Popen(command, cwd=folder, env=environment, stdout=output, stderr=output)
        if hasattr(process, "cpu_affinity"):
            process.cpu_affinity(process.cpu_affinity()[:cores])
        while process.poll() is None:
            with suppress(psutil.Error):
                everyone = [process, *process.children(True)]
                peak = max(peak, sum(each.memory_info().rss for each in everyone))
                used |= {each.pid: sum(each.cpu_times()[:2]) for each in everyone}
            time.sleep(0.25)
    seconds = time.perf_counter() - started
    # The checkout reads its own home, which this one would migrate.
    query = ["sql", "SELECT * FROM runs ORDER BY started_at", "--format", "json", "--home", bucket or home]
    record = json.loads(subprocess.check_output([*COMMAND, *query], env=environment))[-1]
    if record["status"] != "succeeded":
        sys.exit((folder / "output.txt").read_text())
    stages, fits = json.loads(record["timings"]), record["fits_computed"]
    return Night(seconds, sum(used.values()), stages, fits, peak / 1e9, stored_bytes(home) / 1e6)


def print_nights(nights: dict[str, Night]) -> None:
    columns = ["run", "fits", "seconds", "core-seconds", "start and end", *STAGES, "peak GB", "store MB"]
    rows = []
    for name, night in nights.items():
        staged = [night.stages.get(stage, 0) for stage in STAGES]
        seconds = [night.seconds, night.core_seconds, night.seconds - sum(staged), *staged]
        sizes = [f"{night.peak_gb:.2f}", f"{night.stored_mb:.0f}"]
        rows.append([name, f"{night.fits:,}", *(f"{value:.1f}" for value in seconds), *sizes])
    print_table(columns, rows)
    print(flush=True)


def first_runs(folder: Path, contestants: Contestants) -> None:
    """The sample with nothing compiled, and then two short commands."""
    rows, seconds = {}, {}
    for name, checkout in contestants.items():
        empty = {variable: str(folder / name / "cache") for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
        rows[f"{name}: the sample, nothing compiled"] = run(folder / name / "sample", checkout, **empty)
    print_nights(rows)
    commands = {"sql": ["SELECT 1", "--home", "home"], "fit": [str(sample_assets()[0].source)]}
    for _, (command, arguments), (name, checkout) in product(range(6), commands.items(), contestants.items()):
        started, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(checkout)}
        subprocess.check_output(
            [*COMMAND, command, *arguments], cwd=folder / name / "sample", env=environment
        )
        seconds.setdefault(command, {}).setdefault(name, []).append(time.perf_counter() - started)
    medians = (
        [command, *(f"{np.median(each):.2f}" for each in times.values())]
        for command, times in seconds.items()
    )
    print_table(["command", *contestants], medians)


def nights(folder: Path, contestants: Contestants, assets: int, step: int) -> None:
    """The next night is then repeated on one core, from a copy of the same home."""
    settings, rows, ours = f"rolling = {{ step = {step} }}", {}, folder / next(iter(contestants))
    for title, withheld in ((f"first run of {assets} assets", 1), ("the next night", 0), ("no new data", 0)):
        if title == "the next night":
            shutil.copytree(ours, folder / "before", symlinks=True)
        for name, checkout in contestants.items():
            write_assets(folder / name, assets, settings, withheld, across=True)
            rows[f"{name}: {title}"] = run(folder / name, checkout)
    shutil.rmtree(ours)  # the store knows its sources by their paths
    shutil.copytree(folder / "before", ours, symlinks=True)
    write_assets(ours, assets, f"{settings}\ncompute = {{ workers = 1 }}", across=True)
    rows["the next night, one core"] = run(ours, cores=1)
    print_nights(rows)


def scaling(folder: Path, assets: int) -> None:
    """With fixed windows only."""
    for count, (title, withheld) in product((assets, 10 * assets), (("first run", 1), ("next night", 0))):
        write_assets(folder / str(count), count, "rolling = false", withheld)
        print_nights({f"{count} assets, {title}": run(folder / str(count))})


def in_a_bucket(folder: Path, assets: int, step: int) -> None:
    """The next night in a folder, and in a bucket with an empty cache. A third one counts its requests."""
    settings = f"rolling = {{ step = {step} }}"
    write_assets(folder, assets, settings, 1, across=True)
    run(folder)
    with seaweed(folder / "seaweed") as server, Proxy(server) as proxy:
        os.environ.update(server.writer, VOLENGINE_CACHE=str(folder / "copying"))
        for name in ("timed", "counted"):
            copy_home(Store(folder / "home"), Store(f"s3://{BUCKET}/{name}"))
        write_assets(folder, assets, settings, across=True)
        rows = {"the next night in a folder": run(folder)}
        os.environ["VOLENGINE_CACHE"] = str(folder / "empty")
        rows["in a bucket"] = run(folder, bucket=f"s3://{BUCKET}/timed")
        os.environ["AWS_ENDPOINT_URL"] = proxy.url
        run(folder, bucket=f"s3://{BUCKET}/counted")
    print_nights(rows)
    print(f"Requests: {dict(Counter(method for method, _ in proxy.requests))}")
    print(f"MB: {proxy.sizes['down'] / 1e6:.0f} down, {proxy.sizes['up'] / 1e6:.0f} up")


def main(
    section: Literal["all", "first", "nights", "scaling", "bucket"] = "all",
    *,
    assets: int = 50,
    step: int = 1000,
    against: Path | None = None,
) -> None:
    """
    Parameters
    ----------
    step
        Returns between the refits of the moving windows, in `nights`.
    against
        A checkout of another release, which takes turns with this one.
    """
    contestants = {"this release": OURS} | ({against.name: against.resolve()} if against else {})
    for checkout in contestants.values():  # as an install has it
        compileall.compile_dir(checkout, quiet=2, rx=re.compile(r"/\.venv"))
    with TemporaryDirectory() as name:
        folder = Path(name)
        if section in ("all", "first"):
            first_runs(folder, contestants)
        for title, checkout in contestants.items() if section != "first" else ():
            write_assets(folder / "compiling" / title, 1, "rolling = { window = 4900 }")
            run(folder / "compiling" / title, checkout)
        if section in ("all", "nights"):
            nights(folder / "nights", contestants, assets, step)
        if section == "bucket":  # not among `all`, since it needs the program `weed`
            in_a_bucket(folder / "bucket", assets, step)
        if section in ("all", "scaling"):
            scaling(folder, assets)


if __name__ == "__main__":
    cyclopts.run(main)
