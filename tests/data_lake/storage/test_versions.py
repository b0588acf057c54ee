"""Versioned tables, against a plain list of the states that they were given."""

import json
from datetime import date, timedelta

import numpy as np
import polars as pl

from data_lake.storage.store import Store
from data_lake.tables.market import IMPLIED

DAYS = [date(2024, 1, 1) + timedelta(day) for day in range(12)]


def as_rows(state):
    return pl.DataFrame(sorted(state.items()), {"date": pl.Date, "close": pl.Float64}, orient="row")


def test_every_past_state_can_be_read_back_however_the_files_were_merged(any_home):
    store, random, states = Store(any_home), np.random.default_rng(1), {}
    for _ in range(30):
        with store.transaction() as transaction:
            for _ in range(random.integers(1, 3)):  # only the last of a transaction counts
                state = {day: float(random.integers(2)) for day in DAYS if random.random() < 0.8}
                transaction.update(IMPLIED, as_rows(state), "A")
        states[transaction.time] = state
    snapshot = store.snapshot()
    for time, state in states.items():
        assert snapshot.at(time).read(IMPLIED, "A").drop("symbol").equals(as_rows(state))
        assert snapshot.at(time).view(IMPLIED).drop("symbol").equals(as_rows(state))
    assert snapshot.at(min(states) - timedelta(microseconds=1)).read(IMPLIED, "A").is_empty()
    assert len(snapshot.parts(IMPLIED)) <= 8


def test_a_revision_wins_although_the_clock_was_put_back(tmp_path):
    store = Store(tmp_path)
    for close in (1.0, 2.0):
        with store.transaction() as transaction:
            transaction.update(IMPLIED, as_rows({DAYS[0]: close}), "A")
        manifest = json.loads(store.manifest_path.read_text())
        del manifest["checksum"]
        store.manifest_path.write_text(json.dumps(manifest | {"time": "2999-01-01T00:00:00+00:00"}))
    assert transaction.time.year == 2999
    assert store.snapshot().read(IMPLIED, "A")["close"].to_list() == [2.0]
