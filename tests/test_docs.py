"""The manual's Python examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

from volengine.model.distributions import DISTRIBUTIONS
from volengine.model.variance import ALIASES, CELLS, MODELS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_examples_run(page, capsys):
    names = {}
    for block in python_blocks(page):
        exec(block, names)
    assert names["fit"].status != "failed"
    assert "log-likelihood" in capsys.readouterr().out


def test_the_example_of_a_new_model_fits(tmp_path, monkeypatch):
    import volengine as ve
    from tests.volengine.series import sp500

    (tmp_path / "documented_model.py").write_text(python_blocks("docs/engine.md")[0], encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(MODELS, "bad-news", __import__("documented_model").BadNews)
    expected = ve.fit(sp500(), "gjr", fixed={"alpha": 0})
    assert ve.fit(sp500(), "bad-news").loglik == pytest.approx(expected.loglik, abs=1e-6)


def test_every_public_name_and_model_is_documented():
    import volengine as ve

    api, models = ((ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("python.md", "models.md"))
    assert [name for name in ve.__all__ if not re.search(rf"[`.]{name}[`(]", api)] == []
    assert [
        name for name in {*MODELS, *ALIASES, *DISTRIBUTIONS} - set(CELLS) if f"`{name}`" not in models
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
