"""The commands as a user types them, and the manual's queries and notebook."""

import json
import re
import sys
from itertools import count

import numpy as np
import pytest

import volengine as ve
from flows.cli import main
from tests.flows.pipeline.support import COMMAND, ROOT, SMALL, Project, finish, simulated_prices, start
from tests.manual import PAGES, blocks


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """The real command on the sample data, with the temporary server that it starts itself."""
    project = Project(tmp_path_factory.mktemp("sample"))
    project.configure(
        'models = ["garch", "square-shift", "square-rot", "square-both"]\nrolling = { step = 1000 }'
    )
    status, project.output = finish(start(COMMAND, "run", *project.flags, env={"PREFECT_API_URL": None}))
    assert status == 0, project.output
    return project


def test_run_ends_with_a_summary_and_shows_no_library_logs(sample):
    assert re.search(r"SP500 \(sample\) +ok +2018-12-31 +\d+\.\d%", sample.output)
    assert f"Report: {sample.home}/reports/latest/index.html" in sample.output
    assert not re.search(r"prefect\.|Finished in state|Warning|Calculating Metrics", sample.output)
    assert (sample.home / "reports/latest/report.pdf").read_bytes().startswith(b"%PDF")


def test_the_sample_shows_the_leverage_effect(sample):
    symmetry = "window_name = 'full' AND null_model = 'garch' AND alternative_model = 'square-both'"
    assert sample.rows(
        f"SELECT symbol, robust_p_value < 1e-6 FROM lr_tests WHERE {symmetry} ORDER BY ALL"
    ) == [
        ("NASDAQ", True),
        ("SP500", True),
    ]
    assert sample.rows("SELECT DISTINCT symbol FROM forecast_scores WHERE model = 'implied'") == [("SP500",)]


@pytest.mark.parametrize("query", [text for page in PAGES for _, text in blocks(page, "sql")], ids=count())
def test_the_manuals_queries_have_answers(sample, query):
    assert sample.sql(query).height


def test_the_notebook_runs(sample, monkeypatch):
    (sample.folder / "volengine-home").symlink_to(sample.home)
    (folder := sample.folder / "docs").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    names = {}
    for cell in json.loads((ROOT / "docs/research.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert len(names["shift"]) == 5 and names["curves"].shape == (101, 4)
    assert "log-likelihood & " in (folder / "estimates.tex").read_text()


def test_run_exits_with_1_when_an_asset_fails(api, tmp_path):
    project = Project(tmp_path, SMALL, A=simulated_prices())
    simulated_prices(40).with_columns(other=2.0).rename({"close": "mine"}).write_csv(tmp_path / "short.csv")
    status, output = finish(start(COMMAND, "run", "short.csv", "--columns", "close=mine", cwd=project.folder))
    assert status == 1 and "Error: short: Window full has 39 returns" in output


def test_sql_formats(fitted, capsys):
    def sql(*flags):
        query = "SELECT '=1+1' AS a, DATE '2020-01-02' AS a, 'nan'::DOUBLE AS x, -1 AS y, count(*) AS n FROM assets"
        assert main(["sql", query, "--home", str(fitted.home), *flags]) == 0
        return capsys.readouterr().out

    assert json.loads(sql("--format", "json")) == [
        {"a": "=1+1", "a_1": "2020-01-02", "x": None, "y": -1, "n": 2}
    ]
    assert sql("--format", "csv") == "a,a,x,y,n\n'=1+1,2020-01-02,nan,-1,2\n"
    assert "2020-01-02" in sql()


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["sql", "SELECT * FROM fit"], "SHOW TABLES"),
        (["sql", "SELECT 'x'::INT"], "convert"),
        (["report", "--run", "yesterday"], "newest runs with results"),
        (["prune", "--forget", "Z"], "no results for Z"),
    ],
)
def test_mistakes_are_explained(fitted, capsys, arguments, advice):
    assert main([*arguments, "--home", str(fitted.home)]) == 1
    assert advice in capsys.readouterr().err


def test_an_empty_home_is_explained_and_not_created(tmp_path, capsys):
    assert main(["sql", "SELECT 1", "--home", str(tmp_path / "new")]) == 1
    assert "Start with `volengine run`" in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


def test_fit_gives_the_engines_answer(fitted, capsys):
    file = str(fitted.folder / fitted.sources["A"])
    expected = ve.fit(np.diff(np.log(simulated_prices()["close"])), "gjr")
    assert main(["fit", file, "--model", "gjr", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["loglik"] == pytest.approx(expected.loglik, abs=1e-6)
    assert answer["params"] == pytest.approx(expected.params, rel=1e-4)
    assert main(["fit", file]) == 0
    assert "negative_size" in capsys.readouterr().out
    assert main(["fit", file, "--model", "grach"]) == 1
    assert "Did you mean 'garch'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"prefect", "polars", "numba", "duckdb"}),
        (["fit", "prices-0.csv"], {"prefect", "great_expectations"}),
    ],
)
def test_quick_commands_load_no_heavy_library(fitted, arguments, unwanted):
    script = f"import sys; from flows.cli import main; main({arguments}); print(*sys.modules)"
    status, output = finish(start(sys.executable, "-c", script, cwd=fitted.folder))
    assert status == 0 and not unwanted & set(output.splitlines()[-1].split())
