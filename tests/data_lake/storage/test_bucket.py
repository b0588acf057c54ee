"""A home in a real object store: writers that race, die or stall, and a service that misbehaves."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from itertools import count

import pytest

from data_lake.errors import DiskError, UserError
from data_lake.runs.copying import copy_home
from data_lake.runs.log import now, runs_in_progress
from data_lake.runs.upkeep import sweep
from data_lake.storage import bucket as module
from data_lake.storage.store import Store
from tests.data_lake.storage.test_store import COUNTS, put, rows

WRITER = """
import sys
from tests.data_lake.storage.test_store import Store, put
for line in sys.stdin:
    put(Store(sys.argv[1]), "A", int(line))
    print("stored", flush=True)
"""


@pytest.fixture
def machine(bucket):
    def machine():
        bucket.new_machine()
        return Store(bucket.address)

    return machine


@pytest.fixture
def short_lease(monkeypatch):
    monkeypatch.setattr(module, "LEASE", 0.5)


def numbers(store):
    return store.snapshot().read(COUNTS)["n"].to_list()


def add_one(store):
    with store.transaction() as transaction:
        transaction.put(COUNTS, rows("A", transaction.read(COUNTS)["n"].sum() + 1), "A")


def test_writers_on_separate_machines_lose_no_update(machine):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_one, [machine() for _ in range(4)] * 5))
    assert numbers(machine()) == [20]


def test_a_slow_writer_loses_its_turn_and_overwrites_nothing(machine, short_lease, monkeypatch):
    slow, other = machine(), machine()
    put(slow, "A", 1)
    with pytest.raises(DiskError, match="Another writer changed"), slow.transaction() as transaction:
        monkeypatch.setattr(slow.storage, "_claim", lambda: (_ for _ in ()).throw(DiskError("stalled")))
        transaction.put(COUNTS, rows("A", 2), "A")
        put(other, "A", 3)
    assert numbers(machine()) == [3]


def test_a_writer_that_is_alive_keeps_its_lock_beyond_the_lease(machine, monkeypatch):
    monkeypatch.setattr(module, "LEASE", 3)
    first, second = machine(), machine()
    with ThreadPoolExecutor(1) as pool, first.transaction() as transaction:
        waiting = pool.submit(add_one, second)
        transaction.put(COUNTS, rows("A", 5), "A")
        time.sleep(3.5)
    assert waiting.result() is None and numbers(first) == [6]


def test_a_kill_at_each_write_leaves_the_old_state_or_the_new_and_blocks_nobody(bucket, machine, short_lease):
    put(machine(), "A", 1)
    found = set()
    for fatal in count(1):
        put(machine(), "A", 1)
        machine()
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.executable, "-c", WRITER, bucket.address], **pipes) as writer:
            writes = count(1)

            def kill(method, path, writes=writes, fatal=fatal, writer=writer):
                if method != "GET" and next(writes) == fatal:
                    writer.kill()  # the write itself still arrives

            bucket.proxy.fault = kill
            has_survived = bool(writer.communicate("2\n")[0])
        bucket.proxy.fault = lambda *_: None
        (before,) = numbers(machine())
        add_one(machine())
        assert numbers(machine()) == [before + 1]
        found.add(before)
        if has_survived:
            break
    assert found == {1, 2} and fatal > 4


@pytest.mark.parametrize("key", ["manifest.json", "store.lock", ".parquet"])
@pytest.mark.parametrize("fault", ["answer lost", "503"])
def test_a_put_that_seems_to_fail_once_counts_once(bucket, machine, key, fault):
    put(store := machine(), "A", 1)
    faults = iter([fault])
    bucket.proxy.fault = lambda method, path: (
        next(faults, None) if method == "PUT" and path.endswith(key) else None
    )
    add_one(store)
    assert numbers(machine()) == [2] and not list(faults)


@pytest.mark.parametrize("fault", ["down", "503"])
def test_an_outage_is_explained_and_harms_nothing(bucket, machine, short_lease, fault):
    put(store := machine(), "A", 1)
    with pytest.raises(DiskError, match="Cannot reach s3://"), store.transaction() as transaction:
        transaction.put(COUNTS, rows("A", 2), "A")
        bucket.proxy.fault = lambda *_: fault
    bucket.proxy.fault = lambda *_: None
    add_one(machine())
    assert numbers(machine()) == [2]


def test_a_service_that_ignores_conditions_is_refused(bucket, machine):
    bucket.proxy.fault = lambda method, _: "unconditional" if method == "PUT" else None
    with pytest.raises(UserError, match="ignores conditional puts"):
        put(machine(), "A", 1)
    assert {path.rpartition("/")[2] for method, path in bucket.proxy.requests if method == "PUT"} == {
        "store.lock"
    }


def test_the_cache_is_mended_and_a_damaged_object_is_named(machine):
    put(store := machine(), "A", 1)
    (part,) = store.snapshot().parts(COUNTS)
    part.path.write_bytes(b"rot")
    assert numbers(store) == [1]
    part.path.write_bytes(b"rot")
    store.storage.upload([part.path])
    with pytest.raises(UserError, match=f"s3://.*{part.path.name}"):
        numbers(machine())


def test_a_sweep_sees_more_than_a_page_and_spares_readers(machine):
    put(store := machine(), "A", 1)
    store.storage.put({store.home / f"data/counts/{i:032x}.parquet": b"1" for i in range(1010)})
    sweep(machine(), now())
    assert len(store.part_sizes()) == 1011
    sweep(machine(), now(), timedelta(0))
    assert (len(store.part_sizes()), numbers(machine())) == (1, [1])


def test_a_run_on_another_machine_counts_until_its_lock_stands_still(machine, monkeypatch):
    first, second = machine(), machine()
    (first.home / "work").mkdir(parents=True)
    first.storage.put({first.home / "work/killed.lock": b"0"})
    time.sleep(2.5)
    monkeypatch.setattr(module, "LEASE", 0.5)
    with first.storage.lock("work/living.lock"), second.transaction():
        assert runs_in_progress(second.home) == ["living"]


def test_keys_that_are_wrong_or_read_only_are_told_and_never_shown(machine, object_store, monkeypatch):
    put(machine(), "A", 1)
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, object_store.reader[name])
    assert numbers(machine()) == [1]
    with pytest.raises(UserError, match="Read-only keys can only query"):
        add_one(machine())
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "mistyped")
    with pytest.raises(UserError, match="was refused") as refusal:
        numbers(machine())
    assert os.environ["AWS_ACCESS_KEY_ID"] not in str(refusal.getrepr(style="native"))


@pytest.mark.parametrize(
    ("address", "advice"),
    [
        ("gs://lake/a", "cannot be at gs://"),
        ("s3://me:hush@lake/a", "AWS_ACCESS_KEY_ID"),
        ("s3://lake/../a", "s3://bucket"),
        ("s3://", "s3://bucket"),
    ],
)
def test_other_addresses_are_refused(address, advice):
    with pytest.raises(UserError, match=advice) as refusal:
        Store(address)
    assert "hush" not in str(refusal.value)


def test_a_copy_is_brought_up_to_date_and_never_overwrites_other_work(machine, tmp_path):
    source, back = Store(tmp_path / "source"), Store(tmp_path / "back")
    put(source, "A", 1)
    assert copy_home(source, machine()).files == 1
    put(source, "B", 2)
    assert copy_home(source, machine()).files == 1
    copy_home(machine(), back)
    assert numbers(back) == [1, 2] and all(part.copy.exists() for part in back.snapshot().all_parts())
    put(machine(), "C", 3)
    with pytest.raises(UserError, match="data of its own"):
        copy_home(source, machine())
    copy_home(source, machine(), replace=True)
    assert numbers(machine()) == [1, 2]
