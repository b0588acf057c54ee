"""The whole night, through the real command: python -m benchmarks.night [SECTION] [--assets 50] [--step 21]

Each asset is a different mix of the real S&P 500 and NASDAQ returns of 1999-2018, so no two share a fit.
The models are the default ones. Kernels are compiled before anything is timed. The backfill takes
a minute or two an asset on two cores.
"""

import cProfile
import json
import pstats
import subprocess
import sys
import time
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
from benchmarks.tables import print_table
from data_lake.assets import sample_assets
from data_lake.market import read_returns
from data_lake.storage import catalog
from data_lake.storage.store import Store
from flows.cli.terminal import quieten_prefect

STAGES = ("ingest", "verify", "fit", "publish", "report")
COMMAND = str(Path(sys.executable).with_name("volengine"))


@dataclass(frozen=True)
class Night:
    seconds: float
    stages: dict[str, float]
    fits: int
    peak_gb: float
    stored_mb: float


def write_assets(folder: Path, count: int, settings: str, days_withheld: int = 0) -> None:
    first, second = (read_returns(str(asset.source)).rows for asset in sample_assets())
    both = first.join(second, on="date", maintain_order="left").head(first.height - days_withheld)
    folder.mkdir(exist_ok=True)
    entries = [settings]
    for number, weight in enumerate(np.linspace(0, 1, count)):
        returns = weight * pl.col("return") + (1 - weight) * pl.col("return_right")
        both.select("date", close=(1000 * returns.cum_sum().exp()).round(4)).write_csv(
            folder / f"{number}.csv"
        )
        entries.append(f'[[assets]]\nsymbol = "MIX{number}"\nsource = "{number}.csv"')
    (folder / "volengine.toml").write_text("\n".join(entries))


def run(folder: Path, cores: list[int] | None = None) -> Night:
    """Peak memory is that of the command, its workers and its Prefect server together."""
    started, peak, home = time.perf_counter(), 0, folder / "home"
    with (folder / "output.txt").open("w") as output:
        process = psutil.Popen([COMMAND, "run", "--home", home], cwd=folder, stdout=output, stderr=output)
        if cores:
            process.cpu_affinity(cores)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(True)]))
            time.sleep(0.25)
    seconds = time.perf_counter() - started
    record = catalog.query(Store(home), "SELECT * FROM runs ORDER BY started_at").row(-1, named=True)
    if record["status"] != "succeeded":
        sys.exit((folder / "output.txt").read_text())
    stored = stored_bytes(home)
    return Night(seconds, json.loads(record["timings"]), record["fits_computed"], peak / 1e9, stored / 1e6)


def print_nights(nights: dict[str, Night]) -> None:
    columns = ["run", "fits", "seconds", "imports and Prefect", *STAGES, "peak GB", "store MB"]
    rows = []
    for name, night in nights.items():
        seconds = [night.seconds, night.seconds - sum(night.stages.values()), *map(night.stages.get, STAGES)]
        sizes = [f"{night.peak_gb:.2f}", f"{night.stored_mb:.0f}"]
        rows.append([name, f"{night.fits:,}", *(f"{value:.1f}" for value in seconds), *sizes])
    print_table(columns, rows)
    print()


def quickest(*command: str) -> float:
    def once() -> float:
        started = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - started

    return min(once() for _ in range(3))


def inside_the_fit_stage(home: Path) -> None:
    """One asset's batches, run in this process under the profiler."""
    from data_lake.market import load_series
    from data_lake.runs.workspace import Workspace
    from data_lake.storage.snapshot import Snapshot
    from tasks.compute.batch import run_batch
    from tasks.planning.plan import StoredUnits
    from tasks.planning.planner import Planner
    from tasks.planning.units import FitBatch
    from tasks.settings.file import Settings

    series = load_series(Store(home).snapshot(), "MIX0")
    nothing = StoredUnits("MIX0", Snapshot(home, {}), Workspace(home, home))
    jobs = Planner(series, "daily", Settings(), nothing).plan().jobs
    run_batch(FitBatch("MIX0", jobs[2:4]))
    rows = []
    for name, chosen in (("fixed", jobs[:3]), ("moving", jobs[3::6])):
        with cProfile.Profile() as profile:
            run_batch(FitBatch("MIX0", chosen))
        spent = {
            name: item.cumtime
            for name, item in pstats.Stats(profile).get_stats_profile().func_profiles.items()
        }
        total, forecasts = spent["run_batch"], spent.get("forecasts_at_end") or spent["forecasts_after"]
        shares = (spent["fit_many"], forecasts, total - spent["fit_many"] - forecasts)
        rows.append([name, f"{total / len(chosen):.2f}", *(f"{share / total:.0%}" for share in shares)])
    print_table(["windows", "seconds a window", "estimation", "forecasts", "tests and tables"], rows)
    print()


def seconds_per_task(home: Path, count: int = 200) -> float:
    """Of a Prefect task that does nothing, with its records written by a local server."""
    quieten_prefect()
    from prefect import flow

    from flows.server import connected, server_for_run
    from tasks.run.step import step

    @step
    def nothing() -> None:
        pass

    @flow
    def many() -> float:
        started = time.perf_counter()
        for _ in range(count):
            nothing()
        return (time.perf_counter() - started) / count

    with server_for_run(home) as address, connected(address()):
        return many()


def first_night(folder: Path, count: int, settings: str, cores: list[int] | None = None) -> Night:
    write_assets(folder, count, settings, days_withheld=1)
    return run(folder, cores)


def parts(folder: Path) -> None:
    print(f"Importing the flows: {quickest(sys.executable, '-c', 'import flows.pipeline'):.1f} s")
    print(f"A Prefect task: {1000 * seconds_per_task(folder):.0f} ms")
    inside_the_fit_stage(folder / "home")


def nights(folder: Path, assets: int, step: int) -> None:
    settings = f"rolling = {{ step = {step} }}"
    rows = {f"backfill of {assets} assets, refits every {step} days": first_night(folder, assets, settings)}
    write_assets(folder, assets, settings)
    rows["the next night, one new day"] = run(folder)
    rows["a night with no new data"] = run(folder)
    print_nights(rows)


def scaling(folder: Path, assets: int) -> None:
    """Fixed windows only, which is most of an ordinary night's work."""
    cores = psutil.Process().cpu_affinity() if hasattr(psutil.Process, "cpu_affinity") else []
    cases = [(max(1, assets // 10), 2), (assets, 2), *[(assets, 1)] * (len(cores) > 1)]
    rows = {
        f"{count} assets, cores: {used}": first_night(
            folder / f"{count}-{used}",
            count,
            f"rolling = false\ncompute = {{ workers = {used} }}",
            cores[:used],
        )
        for count, used in cases
    }
    print_nights(rows)
    if len(cores) > 1:
        *_, two, one = rows.values()
        fits = one.stages["fit"] / two.stages["fit"]
        print(f"Two cores against one: {one.seconds / two.seconds:.2f}x, and {fits:.2f}x in the fit stage\n")


def main(
    section: Literal["all", "parts", "nights", "scaling"] = "all", assets: int = 50, step: int = 21
) -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        first_night(folder, 1, "rolling = { window = 5000 }")  # compiles the kernels
        if section in ("all", "parts"):
            parts(folder)
        if section in ("all", "nights"):
            nights(folder / "nights", assets, step)
        if section in ("all", "scaling"):
            scaling(folder, assets)


if __name__ == "__main__":
    cyclopts.run(main)
