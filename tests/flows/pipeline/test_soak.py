"""A short soak: the week of 5 February 2018, with each kind of fault."""

from datetime import date

from benchmarks.faults import FAULTS, Night, Vendor, seeded_nights
from benchmarks.soak import soak

SETTINGS = """
models = ["garch"]
windows = ["full"]
horizons = [1]
rolling = { window = 300, step = 100 }
retention = { nights = 2, reports = 1 }
"""


def test_a_week_of_faults_breaks_no_promise(api, tmp_path):
    nights = [
        Night(date(2018, 2, 1)),
        Night(date(2018, 2, 2), {"kill"}, kill_point=("reports", 1)),  # published, and not yet announced
        Night(date(2018, 2, 5), {"machine off"}),
        Night(date(2018, 2, 6), {"notifier down", "revision", "bad print"}),
        Night(date(2018, 2, 7), {"source down", "analyst", "damaged file", "late correction"}),
        Night(date(2018, 2, 8)),
    ]
    outcome = soak(tmp_path, Vendor(tmp_path, date(2016, 1, 1), seed=1), nights, SETTINGS)
    assert outcome.problems == []
    assert set(outcome.faults) == set(FAULTS)
    assert {("SP500", date(2018, 2, day)) for day in (2, 5)} <= outcome.breaches
    # What was announced outlasts retention, or the last night would have announced it again.
    assert (
        len(outcome.messages) > 1 and "".join(outcome.messages).count("SP500: The 1% VaR was breached") == 2
    )
    assert len(list((tmp_path / "home/reports").glob("2*"))) == 1


def test_a_seed_gives_the_same_nights_with_every_fault():
    days = [date(2018, 1, day) for day in range(1, 21)]
    nights = seeded_nights(days, seed=3)
    assert nights == seeded_nights(days, seed=3) != seeded_nights(days, seed=4)
    assert set().union(*(night.faults for night in nights)) == set(FAULTS)
