"""What a night deletes, and what it never does."""

import json
from datetime import date

import pytest

from data_lake.errors import UserError
from data_lake.runs.log import RunRow, in_progress
from data_lake.runs.upkeep import keep_newest_nights
from data_lake.storage.store import Store
from flows.corrections import correct
from tasks.retain import retention_in_force
from tasks.settings.file import Retention, parse_settings
from tests.flows.pipeline.support import Project, simulated_prices

ONE_FIT = 'models = ["garch"]\nwindows = ["full"]\nrolling = false\n'
PRICES = simulated_prices(304)
DAYS = PRICES["date"]


def test_a_night_deletes_old_results_and_nothing_that_cannot_be_made_again(run, tmp_path):
    project = Project(tmp_path, ONE_FIT + "retention = false", A=PRICES)
    store, kept = Store(project.home), "SELECT DISTINCT run_id FROM history.fits ORDER BY 1"
    ids = [run(project, as_of=day)["run_id"] for day in (DAYS[301], DAYS[302], DAYS[303])]
    correct("A", DAYS[10], close=PRICES["close"][10] * 1.001, home=str(project.home))
    with in_progress(store, RunRow("fit", DAYS[303])):
        assert keep_newest_nights(store, 2) == []
    assert len(project.rows(kept)) == 3

    lasting = [
        "(SELECT symbol, date, horizon, edition, var_1pct FROM outlook_editions)",
        "corrections",
        "(SELECT * EXCLUDE (pruned_at) FROM runs)",
        "inputs",
    ]
    before = [set(project.rows(f"SELECT * FROM {view}")) for view in lasting]
    project.configure(ONE_FIT + "retention = { nights = 2 }")
    ids.append(run(project, as_of=DAYS[303])["run_id"])  # a rerun uses up no night
    assert project.rows(kept) == [(run_id,) for run_id in ids[1:]]
    for view, rows in zip(lasting, before, strict=True):
        assert rows and rows <= set(project.rows(f"SELECT * FROM {view}")), view


def test_it_is_on_in_a_new_home_off_in_an_older_one_and_stays_as_last_stated(tmp_path):
    store = Store(tmp_path)

    def after_a_run(**settings):
        config = parse_settings(settings, "the settings").without_keys()
        with store.transaction() as transaction:
            RunRow("nightly", date(2024, 1, 2), config=config).save(transaction)
        return retention_in_force(store)

    assert after_a_run() == Retention()
    manifest = json.loads(store.manifest_path.read_text())
    store.manifest_path.write_text(json.dumps({key: manifest[key] for key in ("format", "parts")}))
    assert after_a_run() is None
    assert after_a_run(retention=True) == Retention()
    assert after_a_run(retention={"nights": 90}) == after_a_run() == Retention(nights=90)
    assert after_a_run(retention=False) is after_a_run() is None


@pytest.mark.parametrize(
    ("value", "words"),
    [({"nights": 0}, "retention, nights: "), ({"night": 5}, "'nights'"), (30, "retention: ")],
)
def test_a_mistaken_setting_is_refused_once(value, words):
    with pytest.raises(UserError, match=words) as refusal:
        parse_settings({"retention": value}, "the settings")
    assert len(str(refusal.value).splitlines()) == 2
