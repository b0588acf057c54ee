"""Checks of arguments."""

from numbers import Integral
from typing import Any

import numpy as np


def check_count(name: str, value: Any, least: int = 1, most: int | None = None) -> None:
    if most is not None and (not isinstance(value, Integral) or not least <= int(value) <= most):
        raise ValueError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")


def as_seed(seed: int | np.random.Generator) -> int:
    """A generator gives a seed, and moves on as it would with any draw."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    check_count("seed", seed, 0)
    return seed
