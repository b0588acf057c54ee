"""The declared versions on which stored results are keyed.

Raise a version with any change that moves the stored results, and users' next run computes those again. A change to
one variance model raises the `version` of its class, and any other change raises a stage below. The golden tests in
`tests/tasks/compute` fail if results move and no version does.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from volengine.model.spec import Spec
from volengine.model.variance import MODELS


class Stage(NamedTuple):
    version: int
    uses: tuple[str, ...] = ()  # the stages whose results it starts from


STAGES = {
    # The search, the means and distributions, standard errors and stationarity.
    "fit": Stage(5),
    # Likelihood-ratio tests, bias tests, stability tests and diagnostics.
    "tests": Stage(2, uses=("fit",)),
    # Conditional volatility and news impact curves.
    "series": Stage(3, uses=("fit",)),
    # The fitted models' forecasts of variance and risk.
    "forecasts": Stage(3, uses=("fit",)),
    # Historical volatility, EWMA, HAR and implied volatility.
    "baselines": Stage(3),
    "combination": Stage(2, uses=("forecasts",)),
    # The forecast of record. A new version reaches only the rows that were filled in, never published ones.
    "outlook": Stage(3, uses=("fit",)),
    # A book's outlook, from those of its assets.
    "portfolio": Stage(3, uses=("outlook",)),
    # Proxies, the league and the backtests.
    "scores": Stage(4, uses=("baselines", "combination")),
}


def stage_versions(stage: str) -> dict[str, int]:
    """Of the stage, and of every stage before it."""
    versions = {stage: STAGES[stage].version}
    for earlier in STAGES[stage].uses:
        versions |= stage_versions(earlier)
    return versions


def model_versions(specs: Iterable[Spec]) -> dict[str, int]:
    """Of the models, and of every model that they nest, since a search starts from those models' optima."""
    versions: dict[str, int] = {}
    waiting = [spec.canonical_model for spec in specs]
    while waiting:
        if (name := waiting.pop()) not in versions:
            versions[name] = MODELS[name].version
            waiting += _nested_in(name)
    return dict(sorted(versions.items()))


@cache
def _nested_in(model: str) -> tuple[str, ...]:
    return tuple(Spec(model).variance_model().nests)


def describe_versions() -> str:
    """Such as `fit=2 tests=1 ... gjr=3`. Models still at version 1 are left out."""
    stages = {name: stage.version for name, stage in STAGES.items()}
    models = {name: model.version for name, model in MODELS.items() if model.version != 1}
    return " ".join(f"{name}={version}" for name, version in (stages | models).items())
