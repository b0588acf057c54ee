"""Consecutive nights of three real assets and a portfolio, with seeded faults: python -m benchmarks.soak [--nights 250]

docs/explanation/performance.md gives the method. It exits with 1 if a promise is broken.
"""

import json
import os
import random
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import islice
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from unittest.mock import patch

import cyclopts
import polars as pl
import psutil

from benchmarks.faults import Desk, Night, Vendor, analyst, correct_late, damage, is_killed, seeded_nights
from benchmarks.object_store import BUCKET, seaweed
from benchmarks.tables import print_table
from data_lake.runs.record import put_record
from data_lake.storage import catalog
from data_lake.storage.homes import resolve_home
from data_lake.storage.parts import check_intact
from data_lake.storage.store import Store
from data_lake.tables import all_tables
from data_lake.tables.portfolios import PORTFOLIO_STRESS, RISK_CONTRIBUTIONS
from data_lake.tables.record import OUTLOOK_ROWS
from flows.cli.terminal import quieten_prefect
from reports.model import words

SMALL = 'models = ["garch", "gjr"]\nwindows = ["full"]\nhorizons = [1]\n'
# These tell what happened on the way, which a clean run has not been through.
_JOURNALS = {"runs", "run_assets", "portfolios", "inputs", "validations", "quarantine", "alerts"}
_JOURNALS |= {"observations", "revisions", "attention", "corrections", "withheld_prices"}
_JOURNALS |= {"exceptions", "outlook_editions"}
_OF_THE_WAY = ("run_id", "state", "rests_on_revised_price")
_PORTFOLIO = """
[[portfolios]]
name = "BOOK"
positions = [{ symbol = "SP500", amount = 6e5 }, { symbol = "NASDAQ", amount = -2e5 }, { symbol = "WTI", amount = 2e5 }]
"""
_FAILURES = {"bad print": "held back", "notifier down": "notify"}
_OF_A_FOLDER = {"analyst", "damaged file"}
_NO_DELIVERY = {"machine off", "kill", "source down"}
_ALLOWED_SLOWING = 1.1  # the timing's noise, and the year of data that the windows gain
_FEWEST_TO_COMPARE = 100  # nights: the work rises until retention begins, and between merges of small files


@dataclass
class Outcome:
    """`turns` pairs the processor seconds of one of the first nights with those of one of the last."""

    problems: list[str] = field(default_factory=list)
    faults: Counter[str] = field(default_factory=Counter)
    turns: list[tuple[float, float]] = field(default_factory=list)
    megabytes: list[dict[str, float]] = field(default_factory=list)
    breaches: set[tuple[str, date]] = field(default_factory=set)
    messages: list[str] = field(default_factory=list)
    published: set[tuple] = field(default_factory=set)


def soak(
    folder: Path,
    vendor: Vendor,
    nights: list[Night],
    settings: str,
    first_nights: Iterable[float] = (),
    bucket: str | None = None,
) -> Outcome:
    """Needs a Prefect server to be connected. `first_nights` take turns with the last quarter's undisturbed ones.

    With a `bucket` for the home, each night begins with an empty cache.
    """
    from flows.pipeline import nightly

    home, outcome, first_nights = folder.resolve() / "home", Outcome(), iter(first_nights)
    others, draw = _children(), random.Random(len(nights))
    with Desk() as desk, _lasting_worker():
        config = _configure(folder, vendor, settings, desk, "soak")
        unmended: set[str] = set()
        for night in nights:
            if bucket:
                os.environ["VOLENGINE_CACHE"] = str(folder / f"cache-{night.day}")
                home = resolve_home(bucket)
                night = replace(night, faults=night.faults - _OF_A_FOLDER)
            if "late correction" in night.faults:
                correct_late(home, vendor, night.day, draw)
            vendor.deliver(night)
            # A bad print stays held until a run has read the vendor's next file.
            unmended = night.faults & {"bad print"} or (unmended if night.faults & _NO_DELIVERY else set())
            desk.is_down, faults = "notifier down" in night.faults, set(night.faults)
            started, began = _processor_seconds(others), time.perf_counter()
            with ExitStack() as stack:
                if "analyst" in faults:
                    stack.enter_context(analyst(home / catalog.CATALOG, outcome.problems))
                if "damaged file" in faults and not faults & {"machine off", "kill"}:
                    damage(home, draw)
                else:  # no whole run would come to mend it before the analyst reads again
                    faults.discard("damaged file")
                if "machine off" in faults:
                    faults.discard("kill")
                elif "kill" in faults:
                    faults -= set() if is_killed(night, config, home) else {"kill"}
                else:
                    state = nightly(as_of=night.day, config=str(config), home=str(home), return_state=True)
                    if not (state.is_completed() or _is_deserved(state.message, faults | unmended)):
                        outcome.problems.append(f"{night.day}: {state.message}")
            seconds, wall = _processor_seconds(others) - started, time.perf_counter() - began
            if not night.faults and night.day >= nights[len(nights) * 3 // 4].day:
                outcome.turns += [(first, seconds) for first in islice(first_nights, 1)]
            outcome.faults.update(faults)
            outcome.megabytes.append(_megabytes(home))
            _check_record(home, nights[0].day, night, outcome)
            _age_by_a_day(home)
            size = sum(outcome.megabytes[-1].values())
            print(
                f"{night.day} {wall:5.1f} s, processor {seconds:5.1f} s, {size:6.2f} MB",
                *sorted(faults),
                flush=True,
            )
        outcome.messages = list(desk.messages)
        outcome.problems += _unannounced(outcome.breaches, desk.messages)
        _copy_published_rows(home, folder / "clean")
        clean = nightly(
            as_of=nights[-1].day, config=str(config), home=str(folder / "clean"), return_state=True
        )
        outcome.problems += _differences(home, folder / "clean") if clean.is_completed() else [clean.message]
    return outcome


def _replayed(
    folder: Path, vendor: Vendor, days: list[date], settings: str, others: set[int]
) -> Iterator[float]:
    """The processor seconds of undisturbed nights in a new home, after the one that fits the whole history.

    A machine's speed drifts within the hour, so the first nights are timed beside the last.
    """
    from flows.pipeline import nightly

    with Desk() as desk:
        home, config = folder.resolve() / "home", _configure(folder, vendor, settings, desk, "replay")
        for day in days:
            vendor.deliver(Night(day))
            started = _processor_seconds(others)
            nightly(as_of=day, config=str(config), home=str(home))
            seconds = _processor_seconds(others) - started
            _age_by_a_day(home)
            if day != days[0]:
                yield seconds


def _configure(folder: Path, vendor: Vendor, settings: str, desk: Desk, block: str) -> Path:
    from prefect.blocks.notifications import CustomWebhookNotificationBlock

    notifier = CustomWebhookNotificationBlock(name=block, url=desk.url, json_data={"text": "{{body}}"})
    notifier.save(block, overwrite=True)
    assets = "".join(f'[[assets]]\nsymbol = "{name}"\nsource = "{name}.csv"\n' for name in vendor.prices)
    config = folder.resolve() / "volengine.toml"
    config.write_text(f'notify = "custom-webhook/{block}"\n{settings}\n{assets}{_PORTFOLIO}')
    return config


def _is_deserved(failure: str, faults: set[str]) -> bool:
    """A price that is held back and a notifier that is down both make a run partial, as they should."""
    expected = [_FAILURES[fault] for fault in faults & _FAILURES.keys()]
    return all(any(text in line for text in expected) for line in failure.splitlines())


@contextmanager
def _lasting_worker() -> Iterator[None]:
    """Starting a worker each night would cost more than the night, and hide any slowing."""
    from flows import worker_pool
    from tasks.workers.local import LocalWorkers

    with closing(LocalWorkers(1)) as workers:
        lasting = SimpleNamespace(size=workers.size, call=workers.call, close=lambda: None)
        with patch.object(worker_pool, "LocalWorkers", lambda size: lasting):
            yield


def _processor_seconds(others: set[int]) -> float:
    workers = [each for each in psutil.Process().children(recursive=True) if each.pid not in others]
    return time.process_time() + sum(sum(each.cpu_times()[:2]) for each in workers)


def _children() -> set[int]:
    return {process.pid for process in psutil.Process().children(recursive=True)}


def _age_by_a_day(home: Path) -> None:
    """A replaced file is kept for some days, which would otherwise never pass."""
    for path in home.glob("data/*/*"):
        os.utime(path, (time.time(), path.stat().st_mtime - timedelta(days=1).total_seconds()))


def _megabytes(home: Path) -> dict[str, float]:
    """As `du` counts: whole blocks, and a file with several names once."""
    sizes = dict.fromkeys(["data", "reports", "raw", "other"], 0.0)
    for path in {path.lstat().st_ino: path for path in home.rglob("*")}.values():
        top = path.relative_to(home).parts[0]
        sizes[top if top in sizes else "other"] += path.lstat().st_blocks * 512 / 1e6
    return sizes


def _check_record(home: Path, first: date, night: Night, outcome: Outcome) -> None:
    record = catalog.query(Store(home), "SELECT * FROM outlook_record WHERE date >= $first", first=first)
    published = set(
        catalog.query(Store(home), "SELECT * EXCLUDE (superseded_at) FROM outlook_editions").rows()
    )
    if lost := outcome.published - published:
        outcome.problems.append(f"{night.day}: {len(lost)} published rows changed, such as {min(lost)[:3]}.")
    if not night.faults and not {"SP500", "NASDAQ"} <= {
        *record.filter("published", date=night.day)["symbol"]
    }:
        outcome.problems.append(f"{night.day}: the indices' outlooks were not published.")
    outcome.published = published
    days = record.filter(horizon=1).sort("date").with_columns(day=pl.col("date").shift(-1).over("symbol"))
    outcome.breaches |= set(days.filter("breached").select("symbol", "day").drop_nulls().rows())
    logged = catalog.query(Store(home), "SELECT symbol, date FROM exceptions")
    if vanished := outcome.breaches - set(logged.rows()):
        outcome.problems.append(f"{night.day}: the exception {min(vanished)} has vanished.")
    if (
        days.filter(pl.col("outcome_return") < -0.11, pl.col("day") == night.day).height
        and "bad print" in night.faults
    ):
        outcome.problems.append(f"{night.day}: a bad print reached the record.")


def _unannounced(breaches: set[tuple[str, date]], messages: list[str]) -> list[str]:
    lines = [line for message in messages for line in json.loads(message)["text"].splitlines()]
    alerts = [line for line in lines if "VaR was breached" in line]
    return [
        f"The breach of {symbol} on {day} was never announced."
        for symbol, day in sorted(breaches)
        if not any(f"{symbol}:" in line and f" {words.day(day)}" in line for line in alerts)
    ]


def _copy_published_rows(home: Path, clean: Path) -> None:
    """They rest on prices as they were on their night, and the league and the backtests judge them."""
    snapshot = Store(home).snapshot()
    with Store(clean).transaction() as transaction:
        for symbol in snapshot.symbols(OUTLOOK_ROWS):
            put_record(transaction, symbol, snapshot.read(OUTLOOK_ROWS, symbol).filter("published"))
        for table in (RISK_CONTRIBUTIONS, PORTFOLIO_STRESS):
            check_intact(snapshot.parts(table))
            for part in snapshot.parts(table):
                transaction.put_parquet(table, part.path.read_bytes(), part.symbol, part.partition)


def _differences(home: Path, clean: Path) -> list[str]:
    """Exact, in every view of market data and results."""
    problems = []
    for name in sorted({table.name for table in all_tables() if table.public} - _JOURNALS):
        sides = [catalog.query(Store(each), f"SELECT * FROM {name}") for each in (home, clean)]
        ours, theirs = (Counter(map(repr, rows.drop(_OF_THE_WAY, strict=False).rows())) for rows in sides)
        if ours != theirs:
            only = [min(rows, default="nothing") for rows in (ours - theirs, theirs - ours)]
            problems.append(f"`{name}` has {only[0]}, where a clean run has {only[1]}.")
    return problems


def _print_figures(outcome: Outcome) -> None:
    print(
        f"\n{len(outcome.published)} published rows, {len(outcome.breaches)} breaches, {dict(outcome.faults)}\n"
    )
    sizes, count = outcome.megabytes, len(outcome.megabytes)
    shown = sorted({1, *(count * quarter // 4 for quarter in range(1, 5))} - {0})
    rows = [
        [str(n), *(f"{mb:.2f}" for mb in [*sizes[n - 1].values(), sum(sizes[n - 1].values())])] for n in shown
    ]
    print_table(["night", *sizes[0], "MB in all"], rows)
    if outcome.turns:
        first, last = map(median, zip(*outcome.turns, strict=True))
        slowing = median(late / early for early, late in outcome.turns)
        print(f"\nProcessor seconds a night: {first:.2f} for the first, {last:.2f} for the last.")
        print(f"Over {len(outcome.turns)} turns, the last take {slowing:.2f} times as long as the first.")
        if slowing > _ALLOWED_SLOWING:
            outcome.problems.append("The last nights are slower than the first.")


def main(
    *,
    nights: int = 250,
    seed: int = 1,
    faults: bool = True,
    default_models: bool = False,
    folder: Path | None = None,
    s3: bool = False,
) -> None:
    """The nights are the trading days from the start of 2008, after eight years of history.

    Parameters
    ----------
    default_models
        Use the default settings, in place of two models on one fixed window.
    folder
        A new folder in which to keep the home afterwards.
    s3
        Keep the home in an object store on loopback. It needs the program `weed`.
    """
    if not 3 <= nights <= 2500:
        sys.exit("Give from 3 to 2,500 nights.")
    quieten_prefect()
    from flows.server import connected, server_for_run

    with TemporaryDirectory() as temporary, server_for_run(Path(temporary)) as address, ExitStack() as stack:
        if s3:
            os.environ.update(stack.enter_context(seaweed(Path(temporary, "seaweed"))).writer)
        folder = folder or Path(temporary, "soak")
        (again := folder / "replay").mkdir(parents=True)
        vendor, same_vendor = (Vendor(each, date(2000, 1, 1), seed) for each in (folder, again))
        days = [day for day in vendor.prices["SP500"]["date"] if day.year >= 2008][:nights]
        planned = seeded_nights(days, seed) if faults else [*map(Night, days)]
        url = os.environ["PREFECT_API_URL"] = address()  # for the nights that are killed
        settings, compared = "" if default_models else SMALL, days if nights >= _FEWEST_TO_COMPARE else []
        with connected(url), closing(_replayed(again, same_vendor, compared, settings, _children())) as first:
            outcome = soak(folder, vendor, planned, settings, first, f"s3://{BUCKET}/soak" if s3 else None)
    _print_figures(outcome)
    print("\n".join(outcome.problems) or "Every promise held.")
    sys.exit(bool(outcome.problems))


if __name__ == "__main__":
    cyclopts.run(main)
