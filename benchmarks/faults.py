"""What goes wrong in the soak: the vendor's files, the notifier, the analyst and the kills."""

import gzip
import os
import random
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

import polars as pl

from data_lake.assets import shipped_file
from data_lake.market.review.correcting import correct_price
from data_lake.storage.store import Store

FAULTS = (
    "kill",
    "machine off",
    "source down",
    "notifier down",
    "revision",
    "bad print",
    "analyst",
    "damaged file",
    "late correction",
)
# A run is killed just before it renames a file into this part of the home, for at most this many times.
KILL_POINTS = {"manifest.json": 16, "data": 120, "reports": 6}
_CHANCE = 0.05
_ANALYST = """
import sys, duckdb
catalog = duckdb.connect(sys.argv[1], read_only=True)
views = [name for (name,) in catalog.sql("SHOW TABLES").fetchall()]
def seen():
    return [catalog.sql(f"SELECT count(*), bit_xor(hash(v)) FROM {name} v").fetchall() for name in views]
before = seen()
print(flush=True)
sys.stdin.read()
sys.exit(seen() != before)
"""


@dataclass
class Night:
    day: date
    faults: set[str] = field(default_factory=set)
    kill_point: tuple[str, int] = ("reports", 1)


def seeded_nights(days: list[date], seed: int) -> list[Night]:
    """Each fault strikes one night in twenty, and at least once. The first and the last night have none."""
    draw, nights = random.Random(seed), [Night(day) for day in days]
    for fault in FAULTS:
        inner = nights[1:-1]
        for night in draw.sample(inner, max(1, round(_CHANCE * len(inner)))):
            night.faults.add(fault)
    for night in nights:
        place = draw.choice(list(KILL_POINTS))
        night.kill_point = place, draw.randint(1, KILL_POINTS[place])
    return nights


class Vendor:
    """Delivers the S&P 500, the NASDAQ Composite and WTI crude oil, as shipped with arch, a day at a time."""

    def __init__(self, folder: Path, since: date, seed: int) -> None:
        self._folder, self._draw = folder, random.Random(seed)
        self.prices = {name.upper(): _prices(name, since) for name in ("sp500", "nasdaq", "wti")}

    def deliver(self, night: Night) -> None:
        """A revision stays. A bad print is put right in the next file."""
        revised, missing = self._draw.choices(list(self.prices), k=2)
        misprinted = self._draw.choice(["SP500", "NASDAQ"])  # oil has no high and low to contradict a close
        for symbol, prices in self.prices.items():
            if "revision" in night.faults and symbol == revised:
                day = prices.filter(pl.col("date") < night.day)["date"][-self._draw.randint(1, 20)]
                prices = self.prices[symbol] = _scaled(prices, day, prices.columns[1:], 1.002)
            if "bad print" in night.faults and symbol == misprinted:
                prices = _scaled(prices, night.day, ["close"], 0.88)
            prices.filter(pl.col("date") <= night.day).write_csv(self._folder / f"{symbol}.csv")
        if "source down" in night.faults:
            (self._folder / f"{missing}.csv").unlink()


def _prices(name: str, since: date) -> pl.DataFrame:
    rows = pl.read_csv(gzip.decompress(shipped_file(name).read_bytes()), null_values=".")
    rows = rows.rename(lambda column: column.lower().replace("dcoilwtico", "close"))
    rows = rows.drop("adj close", "volume", strict=False).drop_nulls()
    return rows.with_columns(pl.col("date").str.to_date("%m/%d/%Y")).filter(pl.col("date") >= since)


def _scaled(prices: pl.DataFrame, day: date, columns: list[str], by: float) -> pl.DataFrame:
    factor = pl.when(pl.col("date") == day).then(by).otherwise(1.0)
    return prices.with_columns((pl.col(columns) * factor).round(6))


class Desk(HTTPServer):
    """A loopback stand-in for the team's chat service."""

    def __init__(self) -> None:
        self.is_down, self.messages = False, list[str]()
        desk = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                body = self.rfile.read(int(self.headers["Content-Length"])).decode()
                desk.messages += [] if desk.is_down else [body]
                self.send_response(503 if desk.is_down else 200)
                self.end_headers()

            def log_message(self, *arguments: Any) -> None:
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *arguments: Any) -> None:
        self.shutdown()
        self.server_close()


@contextmanager
def analyst(catalog: Path, problems: list[str]) -> Iterator[None]:
    """Another process holds the catalog open, and must read the same rows from every view afterwards."""
    command = [sys.executable, "-c", _ANALYST, str(catalog)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout
        process.stdout.readline()
        yield
    if process.returncode:
        problems.append("An analyst's open catalog broke or changed during a night.")


def damage(home: Path, draw: random.Random) -> None:
    """Truncate the manifest, or one file of a table that cannot be computed again. Each is as likely."""
    parts = [part for part in Store(home).snapshot().all_parts() if part.copy]
    table = draw.choice(["manifest", *sorted({part.table for part in parts})])
    path = draw.choice([part.path for part in parts if part.table == table] or [home / "manifest.json"])
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def correct_late(home: Path, vendor: Vendor, day: date, draw: random.Random) -> None:
    """A person moves a close of a week or two ago. The vendor's next file agrees."""
    prices = vendor.prices["WTI"]
    past, close = prices.filter(pl.col("date") < day).row(-draw.randint(5, 10))
    correct_price(Store(home), "WTI", past, "set", round(close * 1.01, 6), "The soak's late correction")
    vendor.prices["WTI"] = _scaled(prices, past, ["close"], 1.01)


def is_killed(night: Night, config: Path, home: Path) -> bool:
    """Run the command in a process of its own. It survives if it never reaches its kill point."""
    place, count = night.kill_point
    flags = ["--config", str(config), "--home", str(home), "--as-of", str(night.day)]
    command = [sys.executable, "-m", __name__, str(home / place), str(count), "run", *flags]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    if "Traceback" in done.stderr:
        raise RuntimeError(done.stderr)
    return done.returncode == -signal.SIGKILL


def _run_until_killed(place: str, count: int, arguments: list[str]) -> None:
    from flows.cli import main

    renames = []

    def on_event(event: str, details: tuple[Any, ...]) -> None:
        if event == "os.rename" and os.fsdecode(details[1]).startswith(place):
            renames.append(details[1])
            if len(renames) == count:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(on_event)
    sys.exit(main(arguments))


if __name__ == "__main__":
    _run_until_killed(sys.argv[1], int(sys.argv[2]), sys.argv[3:])
