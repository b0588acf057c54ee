"""The distribution and the mean that an ad-hoc run asks for."""

from collections.abc import Sequence
from typing import Any

from tasks.settings.file import Settings, parse_settings
from tasks.settings.models import ModelEntry


def assuming(settings: Settings, dist: str | None, mean: str | None) -> Settings:
    """Each applies, in fixed and moving windows, to the models that give none of their own."""
    fixed: dict[str, Any] = {}
    moving: dict[str, Any] = {}
    if mean:
        fixed["mean"] = moving["mean"] = mean
    if dist:
        fixed["models"] = _with_dist(settings.models, dist)
        moving["models"] = _with_dist(settings.rolling_models, dist)
    rolling = settings.rolling and dict(settings.rolling) | moving
    return parse_settings(dict(settings) | fixed | {"rolling": rolling}, "the run's parameters")


def _with_dist(entries: Sequence[ModelEntry], dist: str) -> list[dict[str, Any]]:
    """With `t`, the entry `garch` becomes `garch-t`, which the list may hold already."""
    changed = [{"dist": dist} | entry.model_dump() for entry in entries]
    return [entry for position, entry in enumerate(changed) if entry not in changed[:position]]
