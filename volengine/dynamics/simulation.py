"""Seeded shocks for simulations, a stretch of periods at a time."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from volengine.dynamics.recursion import Dynamics, stretches

_MOST_KEPT = 2**19  # draws


def _with_noise(dynamics: Dynamics, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.stack([z, rng.standard_normal(z.shape) if dynamics.model.needs_measure else np.zeros_like(z)])


def independent_draws(
    dynamics: Dynamics, periods: int, paths: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    for length in stretches(periods, paths):
        probabilities = rng.uniform(np.nextafter(0, 1), 1, (length, paths))
        yield _with_noise(dynamics, dynamics.process.dist.quantile(dynamics.p, probabilities), rng)


def quantile_pool(dynamics: Dynamics, paths: int) -> np.ndarray:
    """The middle shock of each equally likely slice of the fitted distribution."""
    return dynamics.process.dist.quantile(dynamics.p, (np.arange(paths) + 0.5) / paths)


def with_full_variance(pool: np.ndarray) -> np.ndarray:
    """Heavy tails hold part of the variance beyond a quantile pool's ends, so the two end shocks take it on.

    Stretching all the shocks instead would widen every quantile.
    """
    ends, inner = pool[[0, -1]], pool[1:-1]
    ends *= np.sqrt(max((len(pool) - (inner * inner).sum()) / (ends * ends).sum(), 1.0))
    return np.concatenate([ends[:1], inner, ends[1:]])


def residual_pool(standardised: np.ndarray, paths: int) -> np.ndarray:
    """Every standardised residual equally often, so that a crash counts neither twice nor never."""
    return np.tile(standardised, -(-paths // len(standardised)))


def plausible_residuals(dynamics: Dynamics, standardised: np.ndarray) -> np.ndarray:
    """Cut off at what the fitted distribution exceeds once in ten such samples.

    A single residual of 200 would otherwise be all of a log model's expected variance.
    """
    rare = 0.1 / len(standardised)
    return np.clip(standardised, *dynamics.process.dist.quantile(dynamics.p, np.array([rare, 1 - rare])))


def shuffled_draws(dynamics: Dynamics, pool: np.ndarray, periods: int, seed: int) -> Iterator[np.ndarray]:
    """Each period deals the whole pool out to the paths: a Latin hypercube, far less noisy than free draws."""
    deals = _kept_deals if periods * len(pool) <= _MOST_KEPT else _deals
    noise = np.random.default_rng(seed).spawn(2)[1]
    for order in deals(len(pool), periods, seed):
        yield _with_noise(dynamics, pool[order], noise)


def _deals(size: int, periods: int, seed: int) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(seed).spawn(2)[0]
    for length in stretches(periods, size):
        yield rng.permuted(np.tile(np.arange(size), (length, 1)), axis=1)


@lru_cache(maxsize=4)
def _kept_deals(size: int, periods: int, seed: int) -> tuple[np.ndarray, ...]:
    """Every model of a night is dealt in the same order, and shuffling costs as much as simulating."""
    return tuple(_deals(size, periods, seed))


def resampled_draws(
    dynamics: Dynamics, pool: np.ndarray, periods: int, paths: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    for length in stretches(periods, paths):
        yield _with_noise(dynamics, rng.choice(pool, (length, paths)), rng)
