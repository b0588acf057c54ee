import json
import tomllib

import pytest

from data_lake.errors import UserError
from tasks.settings.file import Settings, load_settings, parse_settings
from tasks.settings.models import model_groups
from tests.manual import PAGES, blocks
from volengine.model.variance import ALIASES, CELLS, MODELS
from volengine.restoring import spec_from_json, spec_to_json

EXAMPLES = [text for page in PAGES for _, text in blocks(page, "toml")]


def parse(text):
    return parse_settings(tomllib.loads(text), "the example")


def specs(settings, frequency="daily"):
    groups = model_groups(settings.models, settings.mean, frequency)
    return {label: spec for group in groups for label, spec in group.specs.items()}


def test_the_default_models():
    default = specs(Settings())
    others = ["egarch", "qgarch", "vgarch", "pnp", "feedback", "feedback-free", "garch-t", "gjr-ma-m-t"]
    assert set(default) == {*CELLS, *others, "component", "mf2"}
    fadda = default.pop("gjr-ma-m-t")
    assert (fadda.mean, fadda.ma, fadda.dist) == ("volatility", 1, "t")
    assert {spec.mean for spec in default.values()} == {"variance"}


def test_every_model_of_the_engine_can_be_chosen():
    names = [*MODELS, *ALIASES]
    assert set(specs(parse(f"models = {json.dumps(names)}"))) == {*names, "ewma-fitted"} - {"ewma"}


def test_feedback_models_are_discounted_by_the_period():
    assert specs(Settings(), "monthly")["feedback"].rho == 0.9962
    assert specs(Settings(), "daily")["feedback"].rho is None


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_manuals_examples_are_valid_and_their_models_can_be_stored(example):
    for spec in specs(parse(example)).values():
        assert spec_from_json(spec_to_json(spec)) == spec


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("modles = []", "Did you mean 'models'"),
        ("[rolling]\nstpe = 5", "rolling: unknown key 'stpe'. Did you mean 'step'"),
        (
            "[[assets]]\nsymbol = 'A'\nsorce = 'a.csv'",
            "assets no. 1: unknown key 'sorce'. Did you mean 'source'",
        ),
        ("[[assets]]\nsymbol = 'A'\nwindows = ['full']", "move it above"),
        ("[[assets]]\nsource = 'a.csv'", "symbol: this key is required"),
        ("[[assets]]\nsymbol = 'A'\n[[assets]]\nsymbol = 'A'", "listed 2 times"),
        ("models = ['agarch']", "'avgarch'.*'qgarch'"),
        ("models = [{ model = 'gjr', dsit = 't' }]", "Did you mean 'dist'"),
        ("models = [{ model = 'gjr', mean = 5 }]", "Unknown mean"),
        ("models = [{ model = 'gjr', exog = ['vix'] }]", "implied"),
        ("models = [{ model = 'family', fixed = { lambda = 1 } }]", "hentschel"),
        ("models = ['gjr', { model = 'gjr', start = 'presample' }]", "give it a `name`"),
        ("models = [{ model = 'gjr', name = 'ewma' }]", "belongs to a baseline"),
        ("windows = ['decade']", 'such as "10y"'),
        ("windows = [{ name = 'x', start = 2010-01-01, end = 2009-01-01 }]", "must start before"),
        ("schedule = { timezone = 'New York' }", "America/New_York"),
        ("compute = { dask = 'yes' }", "scheduler's address"),
        ("notify = 'slack'", "slack-webhook/risk"),
    ],
)
def test_mistakes_are_explained(text, advice):
    with pytest.raises(UserError, match=advice):
        parse(text)


def test_a_file_is_found_and_its_paths_are_its_own(tmp_path, monkeypatch):
    file = tmp_path / "mine.toml"
    file.write_text("\ufeff[[assets]]\r\nsymbol = 'A'\r\nsource = 'a.csv'\r\n", encoding="utf-8")
    monkeypatch.setenv("VOLENGINE_CONFIG", str(file))
    assert load_settings().assets[0].source == str(tmp_path / "a.csv")
    file.write_text("models = [")
    with pytest.raises(UserError, match="not valid TOML"):
        load_settings()
    with pytest.raises(UserError, match="volengine init"):
        load_settings(tmp_path / "absent.toml")


@pytest.mark.parametrize(
    ("approved", "words"),
    [
        ({"SXP": "gjr"}, "unknown asset 'SXP'"),
        ({"SPX": "family"}, "one model"),
        ({"SPX": {"model": "gjr", "exog": ["implied"]}}, "may read only the returns"),
        ({"SPX": {"model": "gjr", "name": "outlook"}}, "choose another"),
    ],
)
def test_an_approved_model_is_one_model_of_a_known_asset(approved, words):
    with pytest.raises(UserError, match=words):
        parse_settings({"assets": [{"symbol": "SPX"}], "approved_models": approved}, "the settings")


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        ([{"symbol": "A"}], "either a `weight` or an `amount`"),
        ([{"symbol": "A", "weight": 25}], "0.25 for 25%"),
        ([{"symbol": "A", "weight": 0}], "every position is 0"),
        ([{"symbol": "A", "weight": 1}, {"symbol": "B", "amount": 1}], "or every position an `amount`"),
        ([{"symbol": "A", "weight": 1}, {"symbol": "A", "weight": 1}], "listed 2 times"),
        ([{"symbol": "A", "weight": 1, "invert_fx": True}], "needs an `fx`"),
        ([{"symbol": "A", "wieght": 1}], "Did you mean 'weight'"),
        ([{"symbol": "A", "amount": float("nan")}], "finite"),
    ],
)
def test_a_mistake_in_a_portfolio_is_named(positions, message):
    with pytest.raises(UserError, match=message):
        parse_settings({"portfolios": [{"name": "P", "positions": positions}]}, "the file")
