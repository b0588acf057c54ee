"""Seeded shocks for simulations, a stretch of periods at a time."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from volengine.dynamics.paths import Draws, stretches
from volengine.dynamics.recursion import Dynamics

_MOST_KEPT = 2**19  # draws


def _with_noise(z: np.ndarray, is_noisy: bool, rng: np.random.Generator) -> Draws:
    return Draws.of(z, rng.standard_normal(z.shape) if is_noisy else 0.0)


def independent_draws(
    dynamics: Dynamics, periods: int, paths: int, rng: np.random.Generator
) -> Iterator[Draws]:
    for length in stretches(periods, paths):
        probabilities = rng.uniform(np.nextafter(0, 1), 1, (length, paths))
        yield _with_noise(
            dynamics.process.dist.quantile(dynamics.p, probabilities), dynamics.model.needs_measure, rng
        )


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


def shuffled_draws(dynamics: Dynamics, pool: np.ndarray, periods: int, seed: int) -> Iterable[Draws]:
    """Each period deals the whole pool out to the paths: a Latin hypercube, far less noisy than free draws."""
    is_noisy = dynamics.model.needs_measure
    if periods * len(pool) <= _MOST_KEPT:
        return _kept_draws(pool.tobytes(), periods, seed, is_noisy)
    return _dealt(pool, _deals(len(pool), periods, seed), seed, is_noisy)


def _dealt(pool: np.ndarray, deals: Iterable[np.ndarray], seed: int, is_noisy: bool) -> Iterator[Draws]:
    noise = np.random.default_rng(seed).spawn(2)[1]
    return (_with_noise(pool[order], is_noisy, noise) for order in deals)


def _deals(size: int, periods: int, seed: int) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(seed).spawn(2)[0]
    for length in stretches(periods, size):
        yield rng.permuted(np.tile(np.arange(size), (length, 1)), axis=1)


@lru_cache(maxsize=4)
def _kept_deals(size: int, periods: int, seed: int) -> tuple[np.ndarray, ...]:
    """Every model of a night is dealt in the same order, and shuffling costs more than simulating."""
    return tuple(_deals(size, periods, seed))


@lru_cache(maxsize=6)
def _kept_draws(pool: bytes, periods: int, seed: int, is_noisy: bool) -> tuple[Draws, ...]:
    """All models with normal errors have the same pool too."""
    shocks = np.frombuffer(pool)
    return tuple(_dealt(shocks, _kept_deals(len(shocks), periods, seed), seed, is_noisy))


def resampled_draws(
    dynamics: Dynamics, pool: np.ndarray, periods: int, paths: int, rng: np.random.Generator
) -> Iterator[Draws]:
    for length in stretches(periods, paths):
        yield _with_noise(rng.choice(pool, (length, paths)), dynamics.model.needs_measure, rng)
