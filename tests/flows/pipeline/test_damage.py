"""Damage each kind of file in turn, follow the printed advice, and nothing that cannot be recomputed is lost."""

import random
import re
import shutil

import pytest

from data_lake.errors import UserError
from data_lake.storage.raw import read_copy
from data_lake.storage.store import Store
from data_lake.tables import all_tables
from data_lake.tables.market import CORRECTIONS
from flows.cli import main
from tests.flows.pipeline.support import Project
from tests.releases import unpack

LASTING = [table for table in all_tables() if not (table.query or table.recomputable)]
HARMS = {
    "deleted": lambda path: path.unlink(),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]),
    "one bit flipped": lambda path: path.write_bytes(flipped(path.read_bytes())),
}


def flipped(content):
    place = len(content) // 3
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


@pytest.fixture(scope="module")
def whole(run, tmp_path_factory):
    """A home with every kind of file: bars, corrections, a portfolio, alerts and a comment."""
    project = unpack("9072dc7", tmp_path_factory.mktemp("whole"))
    run(project, report=True)
    ((day,),) = project.rows("SELECT max(date) FROM exceptions WHERE symbol = 'B'")
    assert main(["comment", "B", str(day), "A crash.", "--home", str(project.home)]) == 0
    return project


@pytest.fixture
def project(whole, tmp_path):
    return Project(shutil.copytree(whole.folder, tmp_path / "project", symlinks=True))


def record(project):
    views = ("outlook_record", "outlook_editions", "exceptions", "history.corrections", "observations")
    return [
        project.sql(f"FROM {view} ORDER BY ALL").rows() for view in (*views, "history.risk_contributions")
    ]


def follow(advice, project):
    command = re.search(r"`volengine (prune [^`]*)`", advice)[1]
    return main([*command.split(), "--home", str(project.home)])


@pytest.mark.parametrize("harm", HARMS)
def test_any_one_file_that_cannot_be_recomputed_is_mended_as_it_is_read(whole, project, harm):
    before, draw, kinds = Store(whole.home).snapshot(), random.Random(1), 0
    for table in LASTING:
        if parts := Store(project.home).snapshot().parts(table):
            part, kinds = draw.choice(parts), kinds + 1
            HARMS[harm](part.path)
            assert Store(project.home).snapshot().read(table).equals(before.read(table)), table.name
            assert part.path.read_bytes() == part.copy.read_bytes()
    assert kinds > 20
    HARMS[harm](project.home / "manifest.json")
    assert record(project) == record(whole)


@pytest.mark.parametrize("harm", HARMS)
def test_with_one_file_of_every_kind_damaged_the_next_night_has_the_same_record(run, whole, project, harm):
    """The kinds are damaged together, since a night for each would take minutes."""
    draw, home = random.Random(harm), project.home
    by_kind = {}
    for part in Store(home).snapshot().all_parts():
        by_kind.setdefault(part.table, []).append(draw.choice([part.path, part.copy or part.path]))
    for name in (
        "manifest.json",
        "catalog.*",
        "raw/*",
        "reports/.cache/*",
        "reports/latest/*.html",
        "gx/**/*.json",
    ):
        by_kind[name] = sorted(home.glob(name))
    for paths in filter(None, by_kind.values()):
        HARMS[harm](draw.choice(paths))
    assert follow(run(project, fails=True), project) == 0
    run(project, report=True)
    assert record(project) == record(whole)
    for view in ("fits", "forecasts", "volatility", "news_impact", "forecast_scores"):
        assert project.results(view).equals(whole.results(view)), view
    assert all(map(read_copy, home.glob("raw/*")))
    for part in Store(home).snapshot().all_parts():
        assert not part.copy or part.copy.read_bytes() == part.path.read_bytes()


def test_rows_that_are_lost_twice_over_are_given_up_only_with_consent(run, project, capsys):
    (part,) = Store(project.home).snapshot().parts(CORRECTIONS, "A")
    part.path.unlink()
    part.copy.write_bytes(b"")
    published = project.rows("FROM outlook_editions ORDER BY ALL")
    assert follow(run(project, fails=True), project) == 1
    refusal = capsys.readouterr().err
    assert "(corrections A)" in refusal and Store(project.home).snapshot().parts(CORRECTIONS, "A") == [part]
    assert follow(refusal, project) == 0
    run(project)
    assert project.rows("SELECT cause FROM withheld_prices WHERE symbol = 'A'") == [("held",)]
    assert set(published) <= set(
        project.rows("SELECT * REPLACE (NULL AS superseded_at) FROM outlook_editions")
    )


def test_a_home_that_has_lost_both_manifests_is_not_called_empty(project):
    for path in project.home.glob("**/manifest.json"):
        path.unlink()
    with pytest.raises(UserError, match=r"manifest.json is missing.*backup"):
        Store(project.home).require().snapshot()
