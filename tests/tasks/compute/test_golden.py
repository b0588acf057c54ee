"""Results may move only together with a declared version. `golden.py` says how to renew the file."""

import pytest

from tasks.compute import forecasts
from tasks.planning.versions import STAGES
from tests.tasks.compute import golden
from volengine.model.variance import MODELS


@pytest.mark.parametrize("case", golden.CASES)
def test_results_move_only_with_a_version(case):
    stored, entries = golden.load(), golden.compute(case)
    if found := golden.complaints(stored, entries):
        pytest.fail("\n".join(found), pytrace=False)
    assert {name for name in stored if name.startswith(f"{case}: ")} == set(entries)


def test_every_stage_has_an_entry():
    assert {next(iter(entry["stages"])) for entry in golden.load().values()} == set(STAGES)


@pytest.mark.parametrize("raised", ["stage", "model"])
def test_moved_results_are_renewed_only_once_a_version_is_raised(raised, tmp_path, monkeypatch):
    file, before = tmp_path / "golden.jsonl", golden.compute("gjr")
    golden.renew(before, file)
    monkeypatch.setattr(forecasts, "_PATHS", 4096)
    moved = golden.compute("gjr")
    (complaint,) = golden.complaints(before, moved)
    assert all(words in complaint for words in ('STAGES["forecasts"]', "class of gjr", golden.COMMAND))
    assert complaint in golden.renew(moved, file)
    assert golden.load(file) == before

    if raised == "stage":
        stage = STAGES["forecasts"]
        monkeypatch.setitem(STAGES, "forecasts", stage._replace(version=stage.version + 1))
    else:
        monkeypatch.setattr(MODELS["gjr"], "version", MODELS["gjr"].version + 1)
    moved = golden.compute("gjr")
    assert golden.complaints(before, moved)
    assert golden.renew(moved, file) is None
    assert not golden.complaints(golden.load(file), moved)
    assert "went down" in golden.renew(before, file)
