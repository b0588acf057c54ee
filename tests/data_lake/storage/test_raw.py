"""The copies of inputs."""

import pytest

from data_lake.errors import UserError
from data_lake.storage.files import content_digest
from data_lake.storage.raw import read_copy
from data_lake.tables import market


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_growing_file_costs_little_each_night_and_every_copy_is_exact(lake, prices, newest_first):
    sent = []
    for count in (300, 301, 302, 400):
        lake.ingest(prices.head(count).sort("date", descending=newest_first))
        sent.append((lake.folder / "prices.csv").read_bytes())
    copies = [lake.store.home / name for name in lake.table(market.INPUTS)["raw_file"]]
    assert [read_copy(path) for path in copies] == sent
    assert [path.stat().st_size < 300 for path in copies] == [False, True, True, False]
    assert copies[0].stat().st_size < len(sent[0]) / 2
    copies[0].write_bytes(b"")
    with pytest.raises(UserError, match="damaged"):
        read_copy(copies[1])


def test_an_uncompressed_copy_is_still_read_and_built_on(lake, prices):
    old = prices.head(399).write_csv().encode()
    name = f"raw/{content_digest(old)}"
    (lake.store.home / "raw").mkdir(parents=True)
    (lake.store.home / name).write_bytes(old)
    lake.ingest(prices.head(399))
    lake.ingest(prices)
    first, second = lake.table(market.INPUTS)["raw_file"]
    assert first == name and second.endswith(".patch.gz")
    assert read_copy(lake.store.home / second) == prices.write_csv().encode()
