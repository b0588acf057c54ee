"""The schedules that `volengine serve` makes from the settings."""

import pytest
from prefect.utilities.names import generate_slug

from data_lake.errors import UserError
from flows.deployments import deployments
from flows.run_names import is_generated
from tasks.settings.file import parse_settings


def offered(tmp_path, bars="yahoo:A@5m", **schedule):
    settings = parse_settings(
        {"schedule": schedule, "assets": [{"symbol": "A", "intraday": bars}]}, "the test's settings"
    )
    return {deployment.name: deployment for deployment in deployments(settings, tmp_path, None)}


@pytest.mark.parametrize("key", ["cron", "intraday_cron"])
def test_a_bad_cron_schedule_is_explained(tmp_path, key):
    with pytest.raises(UserError, match=f"`{key}` under .schedule.: 'nightly' is not a cron schedule"):
        offered(tmp_path, **{key: "nightly"})


def test_an_empty_schedule_turns_off_only_its_own_deployment(tmp_path):
    found = offered(tmp_path, cron="", intraday_cron="7 * * * *")
    assert [name for name, deployment in found.items() if deployment.schedules] == ["intraday"]
    assert found["intraday"].schedules[0].schedule.cron == "7 * * * *"


def test_the_hourly_run_is_scheduled_only_if_an_asset_has_bars(tmp_path):
    assert offered(tmp_path)["intraday"].schedules and not offered(tmp_path, None)["intraday"].schedules


def test_only_a_name_that_prefect_could_have_made_up_is_replaced():
    assert all(is_generated(generate_slug(2)) for _ in range(300))
    assert not any(map(is_generated, ["stress-bear", "q4-bull", "bear", "brave-otter-2"]))
