"""Several homes on one Prefect server."""

import re

import pytest
import yaml

from data_lake.errors import UserError
from flows.deployments import deployments, other_homes
from flows.server.serving import serve_deployments
from tasks.settings.file import Settings
from tests.flows.pipeline.support import COMMAND, ROOT, start


def test_a_named_home_leaves_the_others_alone_and_warns_of_what_it_takes_over(api, tmp_path):
    def homes():
        return {item["name"]: item["parameters"]["home"] for item in api.post("deployments/filter").json()}

    first, old, new = (tmp_path / name for name in ("first", "old", "new"))
    config = tmp_path / "volengine.toml"
    config.write_text('schedule = { cron = "" }')
    unnamed = deployments(Settings(), first, None)
    try:
        unnamed[3].apply()
        deployments(Settings(), old, None, "asia")[3].apply()
        assert other_homes(unnamed) == {}
        flags = ["--home", new, "--config", config, "--port", "0"]
        with start(COMMAND, "serve", *flags, env={"VOLENGINE_NAME": "asia"}) as process:
            printed = ""
            while "Stop with" not in printed and (line := process.stdout.readline()):
                printed += line
            process.kill()
        assert re.findall(r"taking over the deployments of (.*?)\. To", printed) == [f"{old}: asia-fit"]
        assert homes() == {"fit": str(first)} | {f"asia-{item.name}": str(new) for item in unnamed}
    finally:
        for item in api.post("deployments/filter").json():
            api.delete(f"deployments/{item['id']}")


def test_the_recipe_in_prefect_yaml_gives_the_same_names(tmp_path):
    text = (ROOT / "prefect.yaml").read_text()
    pattern, name = re.search("sed 's/(.*)/&(.*)-/'", text).groups()
    copy = yaml.safe_load(re.sub(pattern, rf"\g<0>{name}-", text, flags=re.M))
    served = deployments(Settings(), tmp_path, None, name)
    assert [item["name"] for item in copy["deployments"]] == [item.name for item in served]


def test_a_name_that_prefect_would_refuse_is_explained(tmp_path):
    with pytest.raises(UserError, match="'Firm/US' cannot name a home"):
        serve_deployments(None, tmp_path, 0, name="Firm/US")
