"""Each position's share of a portfolio's risk, by Euler's rule: the shares sum to 1, and a hedge's is negative."""

from typing import NamedTuple

import numpy as np

# The worst 1% of ten years is too few days to share out. Shares hardly depend on the level, and under a normal or
# t law not at all.
_TAIL = 0.05


class Shares(NamedTuple):
    """For each position, as a multiple of the portfolio's risk: its part of it, and its risk if it were held alone."""

    part: np.ndarray
    alone: np.ndarray

    @property
    def diversification(self) -> float:
        """The share of the positions' separate risks that holding them together removes."""
        return float(1 - 1 / self.alone.sum())


def volatility_shares(gains: np.ndarray) -> Shares:
    """`gains` is [scenario, position]. A position's part is its covariance with the whole."""
    whole = gains.sum(axis=1)
    return Shares(whole @ gains / (whole @ whole), np.linalg.norm(gains, axis=0) / np.linalg.norm(whole))


def shortfall_shares(gains: np.ndarray) -> Shares:
    """A position's part is its mean loss in the scenarios that are worst for the whole."""
    count = max(1, int(_TAIL * len(gains)))
    together = gains[np.argsort(gains.sum(axis=1))[:count]].mean(axis=0)
    return Shares(together / together.sum(), np.sort(gains, axis=0)[:count].mean(axis=0) / together.sum())
