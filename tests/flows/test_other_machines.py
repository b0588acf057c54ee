"""What Windows does differently, as far as it can be imitated."""

import io
import json
import sys
from pathlib import Path

import duckdb
import pytest

from flows.cli import main
from tests.flows.pipeline.support import ROOT, simulated_prices

SYMBOL = "日経"


@pytest.fixture
def ingest(tmp_path):
    def ingest(days):
        simulated_prices(days).write_csv(tmp_path / "prices.csv")
        return main(["ingest", str(tmp_path / "prices.csv"), "--symbol", SYMBOL, "--home", str(tmp_path)])

    return ingest


def refuse_to_replace(monkeypatch, name, times):
    replace, refusals = Path.replace, iter(range(times))

    def like_windows(draft, target):
        if Path(target).name == name and next(refusals, None) is not None:
            raise PermissionError(13, "Access is denied", str(target))
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", like_windows)


def prices_in_catalog(home):
    with duckdb.connect(home / "catalog.duckdb", read_only=True) as connection:
        return connection.sql("SELECT count(*) FROM daily_prices").fetchall()[0][0]


def test_a_catalog_that_is_held_open_fails_nothing_and_catches_up(ingest, tmp_path, monkeypatch, capsys):
    count = ["sql", "SELECT count(*) AS n FROM daily_prices", "--format", "csv", "--home", str(tmp_path)]
    ingest(100)
    with monkeypatch.context() as held:
        refuse_to_replace(held, "catalog.duckdb", 1000)
        assert ingest(110) == 0 and "open in another program" in capsys.readouterr().out
        assert main(count) == 0 and capsys.readouterr().out == "n\n110\n"
        assert prices_in_catalog(tmp_path) == 100
    assert main(count) == 0 and prices_in_catalog(tmp_path) == 110


def test_a_reader_of_the_manifest_is_waited_for(ingest, tmp_path, monkeypatch):
    refuse_to_replace(monkeypatch, "manifest.json", 3)
    assert ingest(100) == 0 and prices_in_catalog(tmp_path) == 100


def test_output_to_a_pipe_is_utf_8_whatever_the_code_page(ingest, tmp_path, monkeypatch):
    def printed(command, stream="stdout"):
        pipe = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
        monkeypatch.setattr(sys, stream, pipe)
        command()
        return pipe.buffer.getvalue().decode()

    def sql(query, *flags):
        return lambda: main(["sql", query, "--home", str(tmp_path), *flags])

    query = "SELECT symbol FROM assets"
    assert printed(lambda: ingest(100)).startswith(SYMBOL)
    assert SYMBOL in printed(sql(query))
    assert printed(sql(query, "--format", "csv")) == f"symbol\n{SYMBOL}\n"
    assert json.loads(printed(sql(query, "--format", "json"))) == [{"symbol": SYMBOL}]
    assert SYMBOL in printed(sql(f"SELECT * FROM {SYMBOL}"), "stderr")


def test_the_makefile_names_no_folder_that_windows_lacks():
    makefile = (ROOT / "Makefile").read_text()
    assert "SCRIPTS := Scripts" in makefile and "/bin" not in makefile
