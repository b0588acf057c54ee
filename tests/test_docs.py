"""The manual's Python runs, its commands exist, its reference is current and its links lead somewhere."""

import re
import shlex

import pytest

from docs.scripts import reference
from flows.cli import build_app
from tests.manual import PAGES, ROOT, blocks
from volengine.model.distributions import DISTRIBUTIONS
from volengine.model.variance import ALIASES, CELLS, MODELS

ENGINE = ROOT / "docs/explanation/engine.md"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and page != ENGINE], ids=lambda page: page.name
)
def test_python_examples_run(page):
    names = {}
    for _, text in blocks(page, "python"):
        exec(text, names)
    assert {value.status for value in names.values() if isinstance(value, names["ve"].Fit)} <= {
        "converged",
        "boundary",
    }


def test_every_command_that_is_only_shown_has_the_flags_that_it_is_given():
    text = "\n".join(page.read_text("utf-8") for page in PAGES if page.parent.name != "reference")
    lines = re.findall(r"^ *(?:\$ |ExecStart=\S*/)?volengine (.*)", text, re.M)
    in_sentences = re.findall(r"`volengine (\S+ [^`]*--[^`]*)`", text)
    commands = [shlex.split(line) for line in lines + in_sentences if line.split()[0] in build_app()]
    assert len(commands) > 25
    for command in commands:
        build_app().parse_args(command, exit_on_error=False)


def test_the_reference_is_current_and_complete():
    for path, text in reference.pages().items():
        assert path.read_text("utf-8") == text, "run: python -m docs.scripts.reference"
        assert not re.search(r"^None$|\| None", text, re.M), f"something in {path.name} has no description"


def test_the_example_of_a_new_model_fits(tmp_path, monkeypatch):
    import volengine as ve
    from tests.volengine.series import sp500

    (tmp_path / "documented_model.py").write_text(blocks(ENGINE, "python")[0][1], encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(MODELS, "bad-news", __import__("documented_model").BadNews)
    expected = ve.fit(sp500(), "gjr", fixed={"alpha": 0})
    assert ve.fit(sp500(), "bad-news").loglik == pytest.approx(expected.loglik, abs=1e-6)


def test_every_model_and_distribution_is_explained():
    models = (ROOT / "docs/explanation/models.md").read_text("utf-8")
    assert [
        name for name in {*MODELS, *ALIASES, *DISTRIBUTIONS} - set(CELLS) if f"`{name}`" not in models
    ] == []


def test_the_pages_that_the_source_names_exist():
    files = [
        *ROOT.glob("[a-z]*/**/*.py"),
        *ROOT.glob("flows/**/*.toml"),
        *ROOT.glob("*.yaml"),
        ROOT / "Dockerfile",
    ]
    named = {name for file in files for name in re.findall(r"\bdocs/[\w/-]+\.md", file.read_text("utf-8"))}
    assert named and [name for name in named if not (ROOT / name).exists()] == []


@pytest.mark.parametrize("page", [*PAGES, ROOT / "docs/research.ipynb"], ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
