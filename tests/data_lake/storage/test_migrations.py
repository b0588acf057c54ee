"""Stores that earlier releases wrote open whole."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from data_lake.errors import UserError
from data_lake.storage.migrations import FORMAT
from data_lake.storage.store import Store
from data_lake.tables import market
from tests.releases import RELEASES, unpack

KILLED = """
import os, signal, sys
from data_lake.storage import storage, store
from data_lake.storage.migrations import format_2

def kill(*_):
    os.kill(os.getpid(), signal.SIGKILL)

if sys.argv[2] == "between two tables":
    format_2._Migration.convert_record = kill
elif sys.argv[2] == "before the manifest":
    storage.write_atomically = kill
else:
    store.renew_copies = kill
store.Store(sys.argv[1]).snapshot()
"""


@pytest.fixture(params=RELEASES)
def old(request, tmp_path):
    return unpack(request.param, tmp_path / "it's [a] stored.runs")


def stored_format(home):
    return json.loads((home / "manifest.json").read_text())["format"]


def assert_views_are_as_released(project):
    for path in sorted((project.folder / "views").iterdir()):
        expected = pl.read_parquet(path.read_bytes())
        columns = ", ".join(f'"{name}"' for name in expected.columns)
        where = "old_value IS NOT NULL" if path.stem.endswith(".revisions") else "true"
        rows = project.sql(f"SELECT {columns} FROM {path.stem} WHERE {where}")
        assert_frame_equal(rows, expected, check_row_order=False, rel_tol=1e-12, abs_tol=1e-15)


def test_every_view_has_the_rows_that_the_release_gave(old):
    with ThreadPoolExecutor(3) as pool:
        assert (
            len({json.dumps(each.index) for each in pool.map(lambda _: Store(old.home).snapshot(), "abc")})
            == 1
        )
    assert stored_format(old.home) == FORMAT
    assert_views_are_as_released(old)
    alerted = old.rows("SELECT symbol, date FROM alerts WHERE date IS NOT NULL ORDER BY ALL")
    assert old.rows("SELECT symbol, date FROM attention WHERE date IS NOT NULL ORDER BY ALL") == alerted


def test_the_history_of_the_prices_is_recovered(old):
    times = old.sql("SELECT finished_at FROM runs ORDER BY 1")["finished_at"]
    snapshot = Store(old.home).snapshot()
    a, b = ([snapshot.at(time).read(market.DAILY_PRICES, symbol) for time in times] for symbol in "AB")
    assert [rows.height for rows in a[:2] + b[:2]] == [300, 302, 299, 302]
    first, second, third = (rows.filter(date=a[0]["date"][290])["close"].item() for rows in a)
    assert (second / first, third / second) == pytest.approx((1.001, 0.9995))
    assert old.rows("SELECT symbol, field, new_value FROM revisions WHERE old_value IS NULL") == [
        ("B", "close", b[1]["close"][280])
    ]
    bars = old.rows("SELECT checked_at FROM inputs WHERE symbol = 'BARS' ORDER BY 1")
    earlier, later = (snapshot.at(time).read(market.INTRADAY_BARS, "BARS")["close"] for (time,) in bars)
    assert later[20] / earlier[20] == pytest.approx(1.001)


def test_without_the_pins_the_revisions_still_give_the_earlier_prices(old):
    for path in old.home.glob("pins/*"):
        path.unlink()
    revised = old.rows(
        "SELECT count(*) FROM observations WHERE symbol = 'A' AND change = 'revised' AND date = '2022-02-14'"
    )
    assert revised == [(2,)]
    assert_views_are_as_released(old)


def test_the_p_value_that_the_report_used_to_compute_is_stored(old):
    found = old.rows("""
        SELECT count(*), max(abs(rejection_p_value - robust_p_value)) FROM fits JOIN lr_tests
        USING (symbol, window_name) WHERE model = null_model AND rejection_p_value IS NOT NULL""")
    assert found == [(6, 0)]


def test_a_run_that_was_killed_before_the_upgrade_is_logged(old):
    row = pl.read_parquet((old.folder / "views/main.runs.parquet").read_bytes()).head(1)
    run_id = f"{row['run_id'][0]}0"
    (folder := old.home / "work/runs" / run_id).mkdir(parents=True)
    row = row.with_columns(run_id=pl.lit(run_id), status=pl.lit("crashed"), message=None)
    (folder / "record.json").write_text(row.write_json())
    assert old.rows("SELECT run_id FROM runs WHERE status = 'crashed'") == [(run_id,)]
    assert old.rows("SELECT count(*) FROM runs") == [(4,)]


@pytest.mark.skipif(os.name == "nt", reason="needs SIGKILL")
@pytest.mark.parametrize(
    ("moment", "left"), [("between two tables", 1), ("before the manifest", 1), ("after the manifest", 2)]
)
def test_a_killed_migration_leaves_the_store_whole(old, moment, left):
    files = {path: path.read_bytes() for path in old.home.glob("data/*/*")}
    killed = subprocess.run([sys.executable, "-c", KILLED, old.home, moment], cwd=Path(__file__).parents[3])
    assert killed.returncode == -signal.SIGKILL and min(stored_format(old.home), 2) == left
    assert files == {path: path.read_bytes() for path in files}
    assert_views_are_as_released(old)


def test_a_damaged_file_stops_a_migration_and_is_named(old):
    digest = json.loads((old.home / "manifest.json").read_text())["parts"]["daily_prices"]["A"]["2021"]
    (old.home / f"data/daily_prices/{digest}.parquet").write_bytes(b"damaged")
    with pytest.raises(UserError, match=f"{digest}.*Nothing was changed"):
        Store(old.home).snapshot()
    assert stored_format(old.home) == 1


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions")
def test_a_read_only_home_is_explained():
    with TemporaryDirectory() as folder:
        home = unpack(RELEASES[0], Path(folder)).home
        for path in (Path(folder), *Path(folder).rglob("*")):
            path.chmod(0o555)
        user = os.geteuid()
        os.seteuid(user or 65534)  # permissions do not bind the superuser
        try:
            with pytest.raises(UserError, match=r"format 1, and must be brought up to format.*permissions"):
                Store(home).snapshot()
        finally:
            os.seteuid(user)
