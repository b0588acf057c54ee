"""Follows paths of a process on from an origin, a stretch of periods at a time.

The kernel takes paths in blocks, one path to each of the processor's lanes. Draws and results stay in that order,
as [block, period, column, lane], since rearranging them costs more than simulating does.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from volengine.dynamics.kernels import PATH_LANES
from volengine.dynamics.recursion import Dynamics
from volengine.numerics.caching import compiled

_STEPS_AT_ONCE = 2**18  # of all paths together: bounds the memory of a simulation
_RETURN, _VARIANCE, _MEAN, _RESIDUAL = range(4)  # the kernel's columns


@dataclass(frozen=True)
class Draws:
    """A stretch's shocks. The columns are z and the noise of a realized measure."""

    lanes: np.ndarray
    paths: int

    @classmethod
    def of(cls, z: np.ndarray, noise: np.ndarray | float = 0.0) -> "Draws":
        """From [period, path]."""
        periods, paths = z.shape
        padded = np.zeros((2, periods, paths + -paths % PATH_LANES))
        padded[0, :, :paths], padded[1, :, :paths] = z, noise
        return cls(padded.reshape(2, periods, -1, PATH_LANES).transpose(2, 1, 0, 3).copy(), paths)


@dataclass(frozen=True)
class Tally:
    """A stretch's figures by period: the paths' average `variance` and `mean`, and more of their returns so far."""

    variance: np.ndarray
    mean: np.ndarray
    returns: np.ndarray  # summed since the origin, as [period, path]
    excess: (
        np.ndarray
    )  # their variance over that of their residuals and ARMA echoes: what a premium or feedback adds


def stretches(periods: int, paths: int) -> Iterator[int]:
    """Lengths that add up to `periods`, each small enough to hold in memory for all paths."""
    longest = max(1, _STEPS_AT_ONCE // max(paths, PATH_LANES))
    return (min(longest, periods - done) for done in range(0, periods, longest))


def simulated_returns(dynamics: Dynamics, origin: np.ndarray, draws: Iterable[Draws]) -> Iterator[np.ndarray]:
    """Each stretch's, as [period, path]."""
    simulation = _Simulation(dynamics, origin)
    for draw in draws:
        returns = simulation.advance(draw.lanes)[:, :, _RETURN].swapaxes(0, 1)
        yield returns.reshape(len(returns), -1)[:, : draw.paths]


def tallies(dynamics: Dynamics, origin: np.ndarray, draws: Iterable[Draws]) -> Iterator[Tally]:
    simulation, arma, has_premium = (
        _Simulation(dynamics, origin),
        dynamics.process.mean,
        "premium" in dynamics.p,
    )
    lags, sums, mean_sums = [0.0] * (arma.ar + arma.ma), None, np.zeros((1, 1))
    for draw in draws:
        series = simulation.advance(draw.lanes)
        blocks, periods = series.shape[:2]
        series[-1, :, :, draw.paths - (blocks - 1) * PATH_LANES :] = (
            0.0  # lanes that only fill the last block
        )
        for period in range(periods if lags and has_premium else 0):
            residual = series[:, period, _RESIDUAL].copy()
            series[:, period, _RESIDUAL] = echoed = residual + arma.from_lags(dynamics.p, lags)
            lags = arma.advance(lags, echoed, residual)
        series = series.reshape(blocks, periods, -1)
        sums = np.zeros_like(series[:, 0]) if sums is None else sums
        # A spare block keeps the rows from lying a power of two apart, which the processor's cache handles badly.
        returns, totals = np.empty((periods, (blocks + 1) * PATH_LANES)), np.zeros((2, *series.shape[1:]))
        _add_up(series, sums, returns, totals[0], totals[1])
        means, squares = totals.reshape(2, periods, -1, PATH_LANES).sum(axis=3) / draw.paths
        mean_sums = mean_sums[-1] + means.cumsum(axis=0)
        spreads = squares - mean_sums**2
        excess = spreads[:, _RETURN] / spreads[:, _RESIDUAL] if has_premium else np.ones(periods)
        yield Tally(means[:, _VARIANCE], means[:, _MEAN], returns[:, : draw.paths], excess)


@compiled
def _add_up(
    series: np.ndarray, sums: np.ndarray, returns: np.ndarray, totals: np.ndarray, squares: np.ndarray
) -> None:
    """Carries each path's `sums` on, and keeps those of its `returns`. Totals the series, and the sums' squares."""
    for block in range(len(series)):
        for t in range(series.shape[1]):
            for i in range(series.shape[2]):
                value = series[block, t, i]
                so_far = sums[block, i] + value
                sums[block, i] = so_far
                totals[t, i] += value
                squares[t, i] += so_far * so_far
            for lane in range(PATH_LANES):
                returns[t, block * PATH_LANES + lane] = sums[block, lane]


def mean_variances(dynamics: Dynamics, origins: np.ndarray, draws: Iterable[Draws]) -> np.ndarray:
    """The average h over the same paths from each origin, as [origin, period]."""
    simulations, parts = [_Simulation(dynamics, origin) for origin in origins], []
    for draw in draws:
        shares = Draws.of(np.full((1, draw.paths), 1 / draw.paths)).lanes[:, 0, 0]
        variances = (each.advance(draw.lanes)[:, :, _VARIANCE] for each in simulations)
        parts.append([np.einsum("btl,bl->t", variance, shares) for variance in variances])
    return np.hstack(parts)


class _Simulation:
    """Paths under way from one origin."""

    def __init__(self, dynamics: Dynamics, origin: np.ndarray) -> None:
        self.dynamics, size = dynamics, dynamics.process.state_size
        self.period, self.state = 0, origin[None, :size, None]
        self.queue = deque(origin[size:], maxlen=dynamics.model.delay)

    def advance(self, draws: np.ndarray) -> np.ndarray:
        """Simulates one stretch."""
        dynamics, (blocks, periods) = self.dynamics, draws.shape[:2]
        fixed, size = len(dynamics.inputs), dynamics.process.state_size
        inputs = np.empty((blocks, fixed + size, PATH_LANES))
        inputs[:, :fixed], inputs[:, fixed:] = dynamics.inputs[:, None], self.state
        if dynamics.process.known:
            known = dynamics.known_in(self.period, periods)[None, :, :, None]
            draws = np.concatenate([draws, known + np.zeros((blocks, 1, 1, PATH_LANES))], axis=2)
        self.period += periods
        if self.queue:
            draws = np.pad(draws, ((0, 0), (0, 0), (0, 1), (0, 0)))
            for period, waiting in enumerate(islice(self.queue, periods)):
                draws[:, period, -1] = waiting
        series, self.state = dynamics.kernels.simulate.run(inputs, draws, 4 + bool(self.queue), size)
        if self.queue:
            self.queue.extend(series[:, :, 4].swapaxes(0, 1).copy())
        return series
