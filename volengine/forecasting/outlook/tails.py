"""From a variance to Value at Risk and expected shortfall.

Past losses are divided by the volatility that was forecast for them. The worst tenth of those are taken to follow a
generalised Pareto law, which needs only their threshold and their mean, and so is far steadier than a 1% quantile.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volengine.dynamics.risk import risk_columns

_TAIL = 0.1
_SPREAD_PRIOR = (
    25  # independent losses that say their spread is 1; returns that follow each other make it more
)
_LARGEST_LOSS = 10.0  # in volatilities, so that one broken peg does not widen the tail for ten years


class Levels(NamedTuple):
    """The chances of a loss beyond the VaR, for a long position and for a short one."""

    long: tuple[float, ...] = ()
    short: tuple[float, ...] = ()

    @property
    def sides(self) -> list[tuple[int, tuple[float, ...]]]:
        """The sign of each position that has levels, with them."""
        return [(sign, levels) for sign, levels in ((1, self.long), (-1, self.short)) if levels]

    @property
    def columns(self) -> list[str]:
        return [*risk_columns(self.long), *(f"short_{name}" for name in risk_columns(self.short))]


class UsualTail(NamedTuple):
    """In units of the losses' spread. It counts as `weight` independent losses."""

    threshold: float
    excess: float
    weight: int
    shape: float = 0.1  # somewhat heavier than exponential, as in most markets


_OF_FALLS = UsualTail(1.2, 0.66, 250)
# Rises have a thin tail in indices and a heavy one elsewhere, and it has thinned over the decades. So their shape is
# estimated, with a prior that counts as so many losses, and from a shorter window.
_OF_RISES, _SHAPE_PRIOR, _WINDOW_OF_RISES = UsualTail(1.2, 0.45, 100, 0.08), 1000, 1250


def risk_per_volatility(returns: np.ndarray, horizon: int, sign: int, levels: Sequence[float]) -> np.ndarray:
    """The risk columns of a position with this `sign`, from standardised returns over `horizon` periods."""
    losses, is_rise, usual = -sign * returns, sign < 0, _OF_FALLS
    if is_rise:
        losses, usual = losses[-_WINDOW_OF_RISES - horizon :], _OF_RISES
    worst = np.sort(np.clip(losses[np.isfinite(losses)], -_LARGEST_LOSS, _LARGEST_LOSS))[::-1]
    threshold, excess, shape = usual.threshold, usual.excess, usual.shape

    def blended(expected: float, seen: float, prior: int) -> float:
        return expected + (seen - expected) * len(worst) / (len(worst) + prior * horizon)

    if count := int(_TAIL * len(worst)):
        width = blended(1.0, np.sqrt(np.mean(worst**2)), _SPREAD_PRIOR)
        threshold = blended(threshold * width, max(worst[count], 0.0), usual.weight)
        excess = blended(excess * width, worst[:count].mean() - worst[count], usual.weight)
        if is_rise and worst[0] > worst[count]:
            shape = blended(shape, _shape(worst[:count] - worst[count]), _SHAPE_PRIOR)
    scale = excess * (1 - shape)
    chances = np.array(levels)
    value_at_risk = threshold + scale / shape * ((np.minimum(chances, _TAIL) / _TAIL) ** -shape - 1)
    shortfall = (value_at_risk + scale - shape * threshold) / (1 - shape)
    # Between the tail and the median, quantiles are a logistic law's, whose integral is the entropy.
    slope, is_inner = threshold / np.log(1 / _TAIL - 1), chances > _TAIL
    inner = (_TAIL * shortfall + slope * (_entropy(chances) - _entropy(np.array(_TAIL)))) / chances
    return np.where(is_inner, [slope * np.log(1 / chances - 1), inner], [value_at_risk, shortfall]).ravel()


def _shape(excesses: np.ndarray) -> float:
    """By probability-weighted moments (Hosking and Wallis 1987), from the largest excess to the least."""
    mean, weighted = excesses.mean(), np.mean(excesses * (np.arange(len(excesses)) + 0.5)) / len(excesses)
    return float(np.clip(2 - np.divide(mean, mean - 2 * weighted), -0.4, 0.4))


def _entropy(chance: np.ndarray) -> np.ndarray:
    return -chance * np.log(chance) - (1 - chance) * np.log1p(-chance)
