"""Risk figures for losses with a generalised Pareto tail, as in an asset's outlook.

The last axis of a result is the VaR at each level, then the expected shortfall at each.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from volengine.dynamics.risk import USUAL_LEVELS

_SHAPE = 0.1


class _Tail(NamedTuple):
    """The share of losses that it holds; in volatilities, where it usually starts and the mean loss beyond."""

    share: float
    threshold: float
    excess: float
    weight: int  # independent losses that these usual values count as


# A mix of assets has a lighter tail than one asset, which shows only far out. Overlapping sums are too few to see it.
_WIDE, _FAR = _Tail(0.1, 1.22, 0.7, 250), _Tail(0.025, 1.95, 0.5, 100)
# Markets fall for days on end, and rise in smaller steps. Over such a span, a hedged or short book has a lighter tail.
_HEDGED = _Tail(0.05, 1.6, 0.48, 100)


def fitted_tail(losses: np.ndarray, overlap: int, levels: Sequence[float], net: np.ndarray) -> np.ndarray:
    """Per volatility, for each row of `losses`, which are in order and each span `overlap` periods.

    `net` is each row's long less its short positions, as a share of both.
    """
    if overlap == 1:
        return _fitted(losses, 1, levels, _FAR)
    is_long = (3 * net).clip(0, 1)
    return is_long * _fitted(losses, overlap, levels, _WIDE) + (1 - is_long) * _fitted(
        losses, overlap, levels, _HEDGED
    )


def _fitted(losses: np.ndarray, overlap: int, levels: Sequence[float], usual: _Tail) -> np.ndarray:
    size = losses.shape[1]
    threshold, excess = np.full(len(losses), usual.threshold), np.full(len(losses), usual.excess)
    if count := int(usual.share * size):
        spread = np.sqrt(np.einsum("rs,rs->r", losses, losses) / size)
        trust = size / (size + usual.weight * overlap) * (spread > 0)
        worst = losses[:, -count - 1 :] / np.where(spread > 0, spread, 1)[:, None]
        threshold += trust * (worst[:, 0].clip(0) - threshold)
        excess += trust * (worst[:, 1:].mean(axis=1) - worst[:, 0] - excess)
    return _risk(threshold[:, None], excess[:, None], _SHAPE, usual.share, np.array(levels))


def usual_tail() -> np.ndarray:
    """Per volatility, for an asset that has no outlook."""
    return _risk(
        np.array(_WIDE.threshold), np.array(_WIDE.excess), _SHAPE, _WIDE.share, np.array(USUAL_LEVELS)
    )


def with_levels(risk: np.ndarray, extra: Sequence[float]) -> np.ndarray:
    """From the usual levels to those and the `extra` ones. The gaps between VaR and shortfall give the shape."""
    if not extra:
        return risk
    (rare, _, common), (var, es) = USUAL_LEVELS, np.split(risk, 2, axis=-1)
    gaps = np.maximum(es - var, 1e-300)
    shape = np.clip(np.log(gaps[..., :1] / gaps[..., 2:]) / np.log(common / rare), -0.5, 0.5)
    shape = np.where(np.abs(shape) < 1e-6, 1e-6, shape)
    excess = gaps[..., :1] * (rare / _WIDE.share) ** shape
    threshold = var[..., :1] - (gaps[..., :1] - excess) * (1 - shape) / shape
    more_var, more_es = np.split(_risk(threshold, excess, shape, _WIDE.share, np.array(extra)), 2, axis=-1)
    return np.concatenate([var, more_var, es, more_es], axis=-1)


def _risk(
    threshold: np.ndarray, excess: np.ndarray, shape: np.ndarray | float, tail: float, levels: np.ndarray
) -> np.ndarray:
    beyond = excess * (np.minimum(levels, tail) / tail) ** -shape
    var = threshold + (beyond - excess) * (1 - shape) / shape
    # Between the tail and the median the law is logistic.
    slope, is_inner = threshold / np.log(1 / tail - 1), levels > tail
    entropy = entr(levels) + entr(1 - levels) - entr(tail) - entr(1 - tail)
    es = np.where(is_inner, (tail * (var + beyond) + slope * entropy) / levels, var + beyond)
    return np.concatenate([np.where(is_inner, slope * np.log(1 / levels - 1), var), es], axis=-1)
