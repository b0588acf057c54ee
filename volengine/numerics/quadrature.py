"""Fixed double-exponential rules, which keep their accuracy at kinks and in heavy tails."""

import numpy as np

Rule = tuple[np.ndarray, np.ndarray]  # nodes, weights


def _grid(step: float, reach: float) -> Rule:
    t = np.arange(-reach, reach + step / 2, step)
    return np.pi / 2 * np.sinh(t), np.pi / 2 * np.cosh(t) * step


def unit_interval(step: float) -> Rule:
    u, slope = _grid(step, 3.0)
    return 1 / (1 + np.exp(-2 * u)), slope / (2 * np.cosh(u) ** 2)


def _half_line() -> Rule:
    u, slope = _grid(1 / 14, 4.0)
    return np.exp(u), slope * np.exp(u)


_BETWEEN, _BEYOND = unit_interval(1 / 8), _half_line()


def whole_line(first: float, second: float) -> Rule:
    """For a function that is smooth everywhere but at these two points."""
    low, high = sorted((first, second))
    nodes = np.concatenate([low - _BEYOND[0], low + (high - low) * _BETWEEN[0], high + _BEYOND[0]])
    return nodes, np.concatenate([_BEYOND[1], (high - low) * _BETWEEN[1], _BEYOND[1]])
