import json
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import polars as pl
import pytest

from data_lake.errors import UserError
from data_lake.storage.store import Store
from data_lake.tables.schema import SYMBOL, Column, Table

COUNTS = Table("counts", "A test table.", (SYMBOL, Column("n", pl.Int64, "A number.")), key=("symbol", "n"))


def rows(symbol, *numbers):
    return pl.DataFrame({"symbol": symbol, "n": numbers})


def put(store, symbol, *numbers, partition=""):
    with store.transaction() as transaction:
        transaction.put(COUNTS, rows(symbol, *numbers), symbol, partition)


def test_a_snapshot_keeps_its_state_while_the_store_moves_on(any_home):
    store = Store(any_home)
    put(store, "A", 2, 1)
    before = store.snapshot()
    put(store, "A", 3)
    assert before.read(COUNTS)["n"].to_list() == [1, 2]
    assert Store(any_home).snapshot().read(COUNTS)["n"].to_list() == [3]


def test_a_failed_transaction_sees_its_writes_and_leaves_nothing(any_home):
    store = Store(any_home)
    put(store, "A", 1)
    files = store.storage.sizes("")
    with pytest.raises(ZeroDivisionError), store.transaction() as transaction:
        transaction.put(COUNTS, rows("A", 2), "A")
        assert transaction.read(COUNTS)["n"].to_list() == [2]
        raise ZeroDivisionError
    assert store.snapshot().read(COUNTS)["n"].to_list() == [1]
    assert store.storage.sizes("") == files


def test_writing_the_same_rows_again_changes_nothing(any_home):
    store = Store(any_home)
    put(store, "A", 1, 2)
    written = store.note("time")
    put(store, "A", 2, 1)
    assert store.note("time") == written


def test_concurrent_writers_lose_no_update(any_home):
    def add_one(_):
        with Store(any_home).transaction() as transaction:
            transaction.put(COUNTS, rows("A", transaction.read(COUNTS)["n"].sum() + 1), "A")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_one, range(12)))
    assert Store(any_home).snapshot().read(COUNTS)["n"].to_list() == [12]


def test_awkward_symbols_and_folders_are_safe(tmp_path):
    home = tmp_path / 'it\'s [a] "home" year=1 日経*'
    symbols = ["^GSPC", "BRK/B", "../x", "A'B", "abc", "ABC"]
    for number, symbol in enumerate(symbols):
        put(Store(home), symbol, number)
    moved = shutil.move(home, tmp_path / "moved?")
    snapshot = Store(moved).snapshot()
    assert [snapshot.read(COUNTS, symbol)["n"].item() for symbol in symbols] == list(range(6))
    assert list(tmp_path.iterdir()) == [moved]


def test_a_damaged_file_is_named(any_home):
    store = Store(any_home)
    put(store, "A", 1)
    (part,) = store.snapshot().parts(COUNTS)
    part.path.write_bytes(part.path.read_bytes()[:40])
    store.storage.upload([part.path])
    store.storage.delete(filter(None, [part.copy]))
    with pytest.raises(UserError, match=f"(?s){part.digest}.*backup"):
        store.snapshot().read(COUNTS)


def test_a_newer_format_is_refused(any_home):
    store = Store(any_home)
    with store.lock():
        store.storage.swap("manifest.json", json.dumps({"format": 99}).encode(), None)
    with pytest.raises(UserError, match="Upgrade volengine"):
        put(store, "A", 1)


def test_data_without_any_manifest_is_not_taken_for_an_empty_store(any_home):
    put(store := Store(any_home), "A", 1)
    store.storage.delete([store.manifest_path, store.home / "copies/manifest.json"])
    with pytest.raises(UserError, match="is missing"):
        put(Store(any_home), "A", 2)


def test_a_lost_manifest_and_its_copy_restore_each_other(tmp_path):
    put(Store(tmp_path), "A", 1)
    (tmp_path / "manifest.json").unlink()
    put(Store(tmp_path), "B", 2)
    (tmp_path / "copies/manifest.json").unlink()
    assert Store(tmp_path).snapshot().read(COUNTS).height == 2


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (rows("A", 1, 1), "same symbol, n"),
        (pl.DataFrame({"n": [1]}), "needs a value"),
        (rows("A", 1).with_columns(m=1), "no column m"),
    ],
)
def test_rows_that_break_the_declaration_are_refused(frame, reason):
    with pytest.raises(ValueError, match=reason):
        COUNTS.conform(frame)


def test_rows_are_sorted_by_their_key_in_whatever_order_they_come():
    table = Table("pairs", "", (Column("a", pl.String, ""), Column("b", pl.Int64, "")), key=("a", "b"))
    for expected in ([("x", 1), ("x", 2), ("y", 0)], [(None, 1), ("x", None), ("x", 0)]):
        for given in permutations(expected):
            assert table.conform(pl.DataFrame(list(given), table.schema, orient="row")).rows() == expected


def test_a_home_inside_another_ones_data_folder_is_none_of_its_business(tmp_path):
    put(Store(tmp_path), "A", 1)
    put(Store(tmp_path / "data/inner"), "B", 2)
    assert len(Store(tmp_path).part_sizes()) == 1


FILLS_THE_DISK = """
import resource, sys, polars as pl
from data_lake.errors import DiskError
from data_lake.storage.store import Store
rows = pl.LazyFrame({f"column {i}": [i] for i in range(200)})
for limit in range(1000, 40_000, 3000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
    try:
        with Store(sys.argv[1]).transaction() as transaction:
            transaction.stage("wide", rows)
    except DiskError as error:
        print("is full" in str(error))
"""


def test_a_disk_that_fills_in_any_part_of_a_file_is_explained(tmp_path):
    done = subprocess.run([sys.executable, "-c", FILLS_THE_DISK, tmp_path], capture_output=True, text=True)
    assert done.stdout.split() == ["True"] * 13, done.stderr


def test_only_the_branches_that_are_joined_are_committed(any_home):
    store = Store(any_home)
    put(store, "A", 1)
    with store.transaction() as transaction:
        for symbol in "ABC":
            branch = pickle.loads(pickle.dumps(transaction.branch(symbol)))
            branch.put(COUNTS, rows(symbol, 2).head(symbol != "A"), symbol)
            if symbol != "C":
                transaction.join(pickle.loads(pickle.dumps(branch)), symbol)
    assert Store(any_home).snapshot().read(COUNTS)["symbol"].to_list() == ["B"]
