"""Small files are merged, and those that retention will rewrite are kept apart from those that last."""

import polars as pl
import pytest

from data_lake.runs import results
from data_lake.runs.log import put_run_rows
from data_lake.storage.store import Store
from data_lake.tables.runs import RESULT_KEYS, RUN_LISTINGS


@pytest.mark.parametrize(("expired", "kept", "left"), [(3, 11, 14), (5, 11, 12), (0, 13, 1), (5, 13, 2)])
def test_kept_and_expired_runs_are_merged_apart(tmp_path, expired, kept, left):
    names = [f"run-{number:02}" for number in range(expired + kept)]
    with Store(tmp_path).transaction() as transaction:
        for name in names:
            row = pl.DataFrame([{"result_key": name, "symbol": "A"}], schema=RESULT_KEYS.schema)
            transaction.put_lazy(RESULT_KEYS, row.lazy(), partition=name)
        for name in names[expired:-1]:
            put_run_rows(transaction, RUN_LISTINGS, name, [{"symbol": "A", "listing": name}])
        results._merge_small_partitions(transaction, names[-1])
        assert len(transaction.parts(RESULT_KEYS)) == left
        assert sorted(transaction.read(RESULT_KEYS)["result_key"]) == names
