"""Simulated price files, small settings, and ways to run the command and to wait."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from data_lake.storage import catalog
from data_lake.storage.store import Store

ROOT = Path(__file__).parents[3]
COMMAND = str(Path(sys.executable).with_name("volengine"))
SMALL = """
models = ["garch", "gjr"]
windows = ["full"]
horizons = [1, 5]
rolling = { window = 300, step = 50 }
"""
TINY = 'models = ["garch"]\nwindows = ["full"]\nrolling = false\n'


def simulated_prices(days=520, seed=1):
    """Closes of a GJR process on the weekdays from 2021 on. A longer series begins with the shorter one."""
    variance, returns = 1e-4, []
    for z in np.random.default_rng(seed).standard_normal(days):
        returns.append(z * variance**0.5)
        variance = 4e-6 + (0.04 + 0.12 * (z < 0)) * returns[-1] ** 2 + 0.86 * variance
    dates = np.busday_offset(date(2021, 1, 4), np.arange(days))
    return pl.DataFrame({"date": dates, "close": (100 * np.exp(np.cumsum(returns))).round(6)})


class Project:
    """A folder with price files, a settings file and a home."""

    def __init__(self, folder, settings=SMALL, **prices):
        folder.mkdir(exist_ok=True)
        self.folder, self.home, self.config = folder, folder / "home", folder / "volengine.toml"
        self.sources, self.settings = {}, settings
        for symbol, rows in prices.items():
            self.set_prices(symbol, rows)

    def set_prices(self, symbol, rows):
        self.sources.setdefault(symbol, f"prices-{len(self.sources)}.csv")
        rows.write_csv(self.folder / self.sources[symbol])
        self.configure(self.settings)

    def configure(self, settings):
        self.settings = settings
        assets = (
            f"[[assets]]\nsymbol = {json.dumps(symbol)}\nsource = {json.dumps(source)}"
            for symbol, source in self.sources.items()
        )
        self.config.write_text("\n".join([settings, *assets]))

    @property
    def places(self):
        return {"config": str(self.config), "home": str(self.home)}

    @property
    def flags(self):
        return ["--config", str(self.config), "--home", str(self.home)]

    def sql(self, query, **parameters):
        return catalog.query(Store(self.home), query, **parameters)

    def rows(self, query, **parameters):
        return self.sql(query, **parameters).rows()

    def results(self, view, where="true"):
        """A view's rows without the run they came from, for comparing runs."""
        return self.sql(f"SELECT * EXCLUDE (run_id) FROM {view} WHERE {where} ORDER BY ALL")

    def last_run(self):
        return self.sql("SELECT * FROM runs ORDER BY started_at").row(-1, named=True)


def start(*arguments, env=None, **options):
    return subprocess.Popen(
        [str(argument) for argument in arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env={name: str(value) for name, value in (os.environ | (env or {})).items() if value is not None},
        **options,
    )


def finish(process):
    """The exit status and the output, which never holds a traceback."""
    try:
        output = process.communicate(timeout=400)[0]
    finally:
        process.kill()
    assert "Traceback" not in output, output
    return process.returncode, output


def wait_for(condition, seconds=180, pause=0.3):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return result


@contextmanager
def serving(command, *flags, env=None, **options):
    """`volengine serve` with a server of its own, and the address that it prints."""
    env = {"PREFECT_API_URL": None, **(env or {})}
    with start(*command, "serve", "--port", "0", *flags, env=env, **options) as process:
        try:
            printed = ""
            while "Stop with" not in printed and (line := process.stdout.readline()):
                printed += line
            address = re.search(r"Prefect UI: (http://127\.0\.0\.1:\d+)", printed)
            assert address, printed
            yield process, address[1]
        finally:
            process.terminate()
