from typing import get_args

from flows.parameters import DistName
from tasks.settings.file import Settings, parse_settings
from tasks.settings.selection import assuming
from volengine.model.distributions import DISTRIBUTIONS


def labels(entries):
    return [entry.label() for entry in entries]


def test_they_reach_the_models_that_give_none_of_their_own():
    models = ["garch", {"model": "garch", "dist": "t"}, {"model": "gjr", "dist": "ged"}, "egarch"]
    settings = assuming(parse_settings({"models": models}, "the settings"), "t", "zero")
    assert labels(settings.models) == labels(settings.rolling_models) == ["garch-t", "gjr-ged", "egarch-t"]
    assert settings.mean == settings.rolling.mean == "zero"


def test_they_change_nothing_else():
    assert assuming(Settings(), None, None) == Settings()
    assert assuming(Settings(rolling=False), "t", "zero").rolling is None
    assert "pnp-t" not in labels(assuming(Settings(), "t", None).rolling_models)


def test_the_form_offers_every_distribution():
    assert list(get_args(DistName)) == list(DISTRIBUTIONS)
