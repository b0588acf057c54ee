"""A costly smooth function at many points, from its values at a few."""

from collections.abc import Callable

import numpy as np


def on_lattice(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, spacing: float) -> np.ndarray:
    """By a cubic through the four nearest multiples of `spacing`, so no value depends on the other points asked for.

    `function` gives a row for each of its arguments. The row of an x that is not finite is NaN.
    """
    below = np.floor(np.where(np.isfinite(x), x, 0.0) / spacing)
    nodes, places = np.unique(below + np.arange(-1, 3)[:, None], return_inverse=True)
    u = np.where(np.isfinite(x), x / spacing - below, np.nan)[:, None]
    inner, outer = u * (u - 1) / 6, (u + 1) * (u - 2) / 2
    weights = (-inner * (u - 2), outer * (u - 1), -outer * u, inner * (u + 1))
    return (np.array(weights) * function(nodes * spacing)[places]).sum(axis=0)
