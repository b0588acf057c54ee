"""A coordinate that follows from the others, because the estimates must meet a condition."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Tie:
    index: int
    basis: np.ndarray  # how all the coordinates move with each free one
    bend: np.ndarray  # what the curvature of the condition adds to the Hessian
    price: float  # the gain in log-likelihood per unit by which the condition is relaxed

    def hessian(self, untied: np.ndarray) -> np.ndarray:
        return self.basis.T @ (untied + self.bend) @ self.basis
