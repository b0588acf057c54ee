import duckdb
import pytest

from data_lake.assets import sample_assets
from flows.cli import main
from tasks.settings.file import load_settings


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("VOLENGINE_HOME", raising=False)
    return lambda *arguments: (main(arguments), *capsys.readouterr())


def test_inspect_shows_decisions_and_rows(command, tmp_path):
    (tmp_path / "dax.csv").write_text("Datum;Schluss\n15.01.2024;1.234,5\n14.01.2024;-\n12.01.2024;999\n")
    assert command("inspect", "dax.csv", "--csv") == (
        0,
        "date,open,high,low,close,volume\n2024-01-12,,,,999,\n2024-01-15,,,,1234.5,\n",
        "",
    )
    output = command("inspect", "dax.csv")[1]
    assert all(
        text in output for text in ("semicolon", "--delimiter", "day first", "newest first", "1 without")
    )


def test_inspect_prints_bars_in_utc_once_it_has_a_zone(command, tmp_path):
    (tmp_path / "bars.csv").write_text("time,close\n2024-01-02 09:30,5\n2024-01-02 09:31,6\n")
    assert command("inspect", "bars.csv", "--csv")[1].splitlines()[1] == "2024-01-02T09:30:00,,,,5,"
    output = command("inspect", "bars.csv", "--csv", "--timezone", "America/New_York")[1]
    assert output.splitlines()[:2] == [
        "timestamp,open,high,low,close,volume",
        "2024-01-02T14:30:00+00:00,,,,5,",
    ]


def test_ingest_attaches_inputs_and_leaves_a_catalog(command):
    sample = sample_assets()[0]
    assert "5,031 added" in command("ingest", sample.source, "--symbol", "A'B", "--frequency", "monthly")[1]
    assert command("ingest", sample.implied.source, "--symbol", "A'B", "--role", "implied")[0] == 0
    with duckdb.connect("volengine-home/catalog.duckdb", read_only=True) as catalog:
        assert catalog.sql("SELECT count(*), count(implied) FROM returns").fetchall() == [(239, 60)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["inspect", "absent.csv"], "does not exist"),
        (["inspect", "a.csv", "--timezone", "Mars"], "--timezone: unknown time zone"),
        (["inspect", "a.csv", "--columns", "clse=2"], "--columns"),
        (["ingest", "absent.csv", "--symbol", "X"], "does not exist"),
        (["ingest", "a.csv", "--symbol", "X", "--calendar", "Mars"], "--calendar: unknown calendar"),
    ],
)
def test_mistakes_are_explained_and_store_nothing(command, tmp_path, arguments, cause):
    status, _, error = command(*arguments)
    assert status == 1 and cause in error and not list(tmp_path.iterdir())


def test_init_writes_valid_settings_once(command, tmp_path):
    assert command("init")[0] == 0
    assert {"SPX", "FTSE", "DAX", "N225", "HSI"} <= {asset.symbol for asset in load_settings().assets}
    assert {asset.leader for asset in load_settings().assets} == {"SPX"}
    assert "already exists" in command("init")[2]
    lines = (tmp_path / "volengine.toml").read_text().splitlines()
    examples = [
        line.removeprefix("# ") if " = " in line or line.startswith("# [") else line for line in lines
    ]
    (tmp_path / "volengine.toml").write_text("\n".join(examples))
    assert load_settings().assets[-1].intraday.label == "start"
