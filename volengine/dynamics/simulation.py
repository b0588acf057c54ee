"""Seeded shocks for simulations, a stretch of periods at a time."""

from collections.abc import Iterator

import numpy as np

from volengine.dynamics.recursion import Dynamics, stretches


def _with_noise(dynamics: Dynamics, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.stack([z, rng.standard_normal(z.shape) if dynamics.model.needs_measure else np.zeros_like(z)])


def unit_variance(z: np.ndarray) -> np.ndarray:
    return (z - z.mean()) / z.std()


def independent_draws(dynamics: Dynamics, periods: int, seed: int | None) -> Iterator[np.ndarray]:
    """For one path."""
    rng = np.random.default_rng(seed)
    for length in stretches(periods, 1):
        probabilities = rng.uniform(np.nextafter(0, 1), 1, (length, 1))
        yield _with_noise(dynamics, dynamics.process.dist.quantile(dynamics.p, probabilities), rng)


def quantile_pool(dynamics: Dynamics, paths: int) -> np.ndarray:
    """One shock from each equally likely slice of the fitted distribution."""
    return unit_variance(dynamics.process.dist.quantile(dynamics.p, (np.arange(paths) + 0.5) / paths))


def residual_pool(standardised: np.ndarray, paths: int) -> np.ndarray:
    """Every standardised residual equally often, so that a crash counts neither twice nor never."""
    return np.tile(unit_variance(standardised), -(-paths // len(standardised)))


def shuffled_draws(dynamics: Dynamics, pool: np.ndarray, periods: int, seed: int) -> Iterator[np.ndarray]:
    """Each period deals the whole pool out to the paths: a Latin hypercube, far less noisy than free draws."""
    shocks, noise = np.random.default_rng(seed).spawn(2)
    for length in stretches(periods, len(pool)):
        yield _with_noise(dynamics, shocks.permuted(np.tile(pool, (length, 1)), axis=1), noise)


def resampled_draws(
    dynamics: Dynamics, pool: np.ndarray, periods: int, paths: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    for length in stretches(periods, paths):
        yield _with_noise(dynamics, rng.choice(pool, (length, paths)), rng)
