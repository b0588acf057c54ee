"""The whole night, through the real command: python -m benchmarks.night [SECTION] [--against CHECKOUT]

Each asset is a different mix of the real S&P 500 and NASDAQ returns of 1999-2018, so no two share a fit.
The models are the default ones. docs/explanation/performance.md gives the method.
"""

import json
import os
import shutil
import sys
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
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
from data_lake.market import read_returns
from data_lake.runs.copying import copy_home
from data_lake.storage import catalog
from data_lake.storage.homes import resolve_home
from data_lake.storage.store import Store

STAGES = ("ingest", "verify", "fit", "across", "publish", "report")
COMMAND = (sys.executable, "-P", "-c", "import sys, flows.cli; sys.exit(flows.cli.main())", "run")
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
    first, second = (read_returns(str(asset.source)).rows for asset in sample_assets())
    return first.join(second, on="date", maintain_order="left")


def _write_prices(path: Path, dates: pl.Series, returns: pl.Series) -> None:
    pl.DataFrame({"date": dates, "close": (1000 * returns.cum_sum().exp()).round(4)}).write_csv(path)


def write_assets(
    folder: Path, count: int, settings: str, days_withheld: int = 0, across: bool = False
) -> None:
    """With `across`, three portfolios hold every asset, every fifth and every twelfth."""
    both = _sample_returns()
    both = both.head(both.height - days_withheld)
    folder.mkdir(parents=True, exist_ok=True)
    entries = [settings]
    for number, weight in enumerate(np.linspace(0, 1, count)):
        mixed = weight * both["return"] + (1 - weight) * both["return_right"]
        _write_prices(folder / f"{number}.csv", both["date"], mixed)
        entries.append(f'[[assets]]\nsymbol = "MIX{number}"\nsource = "{number}.csv"')
    if across:
        for number, step in enumerate((1, 5, 12)):
            held = ", ".join(f'{{ symbol = "MIX{i}", amount = 1e6 }}' for i in range(0, count, step))
            entries.append(f'[[portfolios]]\nname = "BOOK{number}"\npositions = [{held}]')
    (folder / "volengine.toml").write_text("\n".join(entries))


def run(
    folder: Path, checkout: Path = OURS, *files: str, cores: int = 2, bucket: str = "", **variables: str
) -> Night:
    """Processor time and peak memory are those of the command, its workers and its Prefect server together."""
    started, peak, used, home = time.perf_counter(), 0, {}, resolve_home(bucket or folder / "home")
    environment = os.environ | variables | {"PYTHONPATH": str(checkout)}
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "output.txt").open("w") as output:
        command = [*COMMAND, *files, "--home", bucket or home]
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
    record = catalog.query(Store(home), "SELECT * FROM runs ORDER BY started_at").row(-1, named=True)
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
    """The thirty years are the S&P 500's returns followed by the NASDAQ's, on consecutive weekdays."""
    both = _sample_returns()
    returns = pl.concat([both["return"], both["return_right"]]).head(30 * 252)
    dates = pl.Series(np.busday_offset("1990-01-01", np.arange(len(returns))))
    _write_prices(index := folder / "index.csv", dates, returns)
    rows = {}
    for name, checkout in contestants.items():
        empty = {variable: str(folder / name / "cache") for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
        rows[f"{name}: the sample, nothing compiled"] = run(folder / name / "sample", checkout, **empty)
        rows[f"{name}: 30 years"] = run(folder / name / "index", checkout, str(index), **empty)
    print_nights(rows)


def nights(folder: Path, contestants: Contestants, assets: int, step: int) -> None:
    """The next night is then repeated from copies of the same home, on one core and on Dask."""
    settings, rows = f"rolling = {{ step = {step} }}", {}
    for title, days_withheld in ((f"first run of {assets} assets", 1), ("the next night", 0)):
        for name, checkout in contestants.items():
            write_assets(folder / name, assets, settings, days_withheld, across=checkout == OURS)
            if checkout == OURS and not days_withheld:
                shutil.copytree(ours := folder / name, folder / "before", symlinks=True)
            rows[f"{name}: {title}"] = run(folder / name, checkout)
    rows["a night with no new data"] = run(ours)
    for title, compute, cores in (("one core", "workers = 1", 1), ("local Dask", 'dask = "local"', 2)):
        shutil.rmtree(ours)  # the store knows its sources by their paths
        shutil.copytree(folder / "before", ours, symlinks=True)
        write_assets(ours, assets, f"{settings}\ncompute = {{ {compute} }}", across=True)
        rows[f"the next night, {title}"] = run(ours, cores=cores)
    print_nights(rows)


def scaling(folder: Path, assets: int) -> None:
    """First runs with fixed windows only."""
    rows = {}
    for count in (assets, 10 * assets):
        write_assets(folder / str(count), count, "rolling = false")
        rows[f"{count} assets"] = run(folder / str(count))
    print_nights(rows)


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
