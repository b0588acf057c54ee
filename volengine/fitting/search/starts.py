"""Points to climb from. They are the same every time, so that a fit is too."""

from functools import lru_cache

import numpy as np

from volengine.fitting.samples.windows import DAILY_RHO
from volengine.fitting.search.problem import Climbs, Problem
from volengine.model.process import Process
from volengine.model.variance.base import Guess
from volengine.numerics.optimiser.passes import GRID

Guesses = tuple[tuple[Guess, float], ...]  # each with a risk premium

_TYPICAL = Guess(0.09, 0.895, shift=0.5, tilt=0.7, level_power=1.5, news_power=1.5)
_SLOW = Guess(0.01, 0.988, shift=0.1, tilt=0.7, level_power=1.0, news_power=1.1)
_FAST = Guess(0.25, 0.2, shift=0.2, tilt=0.4, level_power=2.0, news_power=2.0)
# Even the plainest model can have a maximum at each length of memory. Four starts fill the lanes of a kernel.
_MEMORIES = (_TYPICAL, _SLOW, _FAST, Guess(0.06, 0.9, shift=0.8, tilt=0.9, level_power=1.0, news_power=1.0))
# Maxima that only flat likelihoods have: a variance that drifts, weak ARCH, and strong news with some memory.
_EXTREMES = (
    Guess(0.001, 0.9985, shift=0.0, tilt=0.0, level_power=2.0, news_power=2.0),
    Guess(0.01, 0.988, shift=-0.5, tilt=-0.9, level_power=2.0, news_power=2.0),
    Guess(0.06, 0.01, shift=0.0, tilt=0.0, level_power=2.0, news_power=2.0),
    Guess(0.25, 0.6, shift=0.0, tilt=0.3, level_power=2.0, news_power=2.0),
)
# Shapes of the news impact curve that are typical of daily index returns.
_USUAL = (
    _TYPICAL,
    Guess(0.06, 0.93, shift=0.1, tilt=0.9, level_power=0.0, news_power=1.1),
    Guess(0.13, 0.835, shift=1.2, tilt=0.2, level_power=3.0, news_power=2.0),
    Guess(0.15, 0.65, shift=0.0, tilt=0.4, level_power=1.0, news_power=1.0),
)
# Where a shift and a rotation work against each other, the likelihood often has another maximum.
_UNUSUAL = (
    Guess(0.20, 0.75, shift=2.0, tilt=-0.7, level_power=3.0, news_power=2.5),
    Guess(0.06, 0.92, shift=-1.0, tilt=0.9, level_power=1.0, news_power=0.7),
    Guess(0.10, 0.87, shift=2.5, tilt=0.7, level_power=1.0, news_power=0.8),
    Guess(0.02, 0.977, shift=1.0, tilt=-0.3, level_power=2.0, news_power=2.0),
)


def _evenly_spread(index: int, dimensions: int) -> np.ndarray:
    """A point of a Kronecker sequence, which fills the unit cube evenly."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (dimensions + 1))
    return (0.5 + (index + 1) * root ** -np.arange(1.0, dimensions + 1)) % 1


def _guess(index: int) -> tuple[Guess, float]:
    """With a risk premium, which is large only at short memory, where it can mimic autocorrelation."""
    chosen = (*_USUAL, *_UNUSUAL)
    if index < len(chosen):
        return chosen[index], 0.0
    u = _evenly_spread(index, 7)
    persistence = 1 - 0.003 * 300 ** u[0]
    news = min(0.015 * 20 ** u[1], 0.9 * persistence)
    off_centre = 2 * u[2] - 1
    shift = 0.7 + 2.0 * off_centre + 1.8 * off_centre**5
    tilt = -0.9 + 1.85 * u[3]
    if index % 3 == 0:
        # Then the curve is gentle for most shocks and steep for the few beyond the shift.
        side = 1 if u[2] > 0.3 else -1
        shift, tilt = side * (1.6 + 1.8 * (u[2] * 10 % 1)), -side * (1 - 0.2 * 0.05 ** u[3])
    shape = (shift, tilt, max(0.0, 4.6 * u[4] - 0.6), 0.5 + 3.5 * u[5] ** 2)
    return Guess(news, persistence - news, *shape), 6 * (2 * u[6] - 1) * (1 - persistence)


def _far_shift(index: int) -> tuple[Guess, float]:
    """A curve that is nearly flat up to a large shock, mostly a rise, and steep beyond."""
    u = _evenly_spread(index, 6)
    persistence, side = 1 - 0.005 * 100 ** u[0], 1 if u[2] > 0.12 else -1
    news = min(0.04 * 10 ** u[1], 0.9 * persistence)
    shift, tilt = 1.4 + 2.2 * _evenly_spread(index, 1)[0], 1 - 0.25 * 0.04 ** u[3]
    powers = max(0.0, 4.6 * u[4] - 0.6), 0.5 + 3.5 * u[5]
    return Guess(news, persistence - news, side * shift, -side * tilt, *powers), 0.0


def far_and_wide(count: int, far_shifts: bool, skipped: int = 0) -> Guesses:
    """Guesses to follow the opening ones. With `far_shifts`, two in three are of that kind."""
    first = len(_USUAL) + len(_UNUSUAL)
    if not far_shifts:
        return _sequence(first + skipped, count)
    turns = range(skipped, skipped + count)
    return tuple(_guess(first + i // 3) if i % 3 == 2 else _far_shift(i - i // 3) for i in turns)


@lru_cache(maxsize=256)
def _sequence(first: int, count: int) -> Guesses:
    return tuple(map(_guess, range(first, first + count)))


@lru_cache(maxsize=4096)
def _points(process: Process, guesses: Guesses) -> np.ndarray:
    constants = dict.fromkeys(process.constants, 1.0) | {"rho": process.spec.rho or DAILY_RHO}
    values = []
    for guess, premium in guesses:
        if process.spec.q == 0:
            guess = guess._replace(news=min(3 * guess.news, 0.8), memory=0.0)
        mean = {"mu": -premium, "premium": premium} if "premium" in process.names else {}
        values.append(mean | process.model.guess(guess))
    points = np.empty((len(guesses), len(process.names)))
    if values:
        p = process.locate({name: np.array([each[name] for each in values]) for name in values[0]}, constants)
        for i, name in enumerate(process.names):
            points[:, i] = p[name]
    return points


def opening(problem: Problem) -> np.ndarray:
    """The first starts of a search, as [window, start, coordinate].

    A model with maxima of many shapes tries those, and leaves the lengths of memory to the models that it nests.
    """
    model = problem.process.model
    shapes = (*_USUAL, *_UNUSUAL) if model.nests else (*_USUAL, *_UNUSUAL, _SLOW, _FAST)
    return placed(problem, tuple((guess, 0.0) for guess in (shapes if model.multimodal else _MEMORIES)))


def extreme(problem: Problem) -> np.ndarray:
    return placed(problem, tuple((guess, 0.0) for guess in _EXTREMES))


def further(problem: Problem, count: int, turn: int) -> np.ndarray:
    """New starts at each turn, ever more spread over the whole space."""
    tried = len(_USUAL) + len(_UNUSUAL) * problem.process.model.multimodal
    return guessed(problem, count, tried + turn * count)


def guessed(problem: Problem, count: int, first: int = 0) -> np.ndarray:
    """From an endless list, which has the likeliest places first."""
    return placed(problem, _sequence(first, count))


def placed(problem: Problem, guesses: Guesses) -> np.ndarray:
    process = problem.process
    starts = np.repeat(_points(process, guesses)[None], len(problem.windows), axis=0)
    if "mu" in process.names:
        starts[:, :, 0] += _on_grid(problem.constants["sample_mean"])[:, None]
    if process.pinned:
        named = dict(zip(process.names, starts.T, strict=True))
        starts[:] = problem.vectors(problem.constants | named).swapaxes(0, 1)
    return starts


def located(problem: Problem, values: dict[str, np.ndarray]) -> np.ndarray:
    """The one start per window that has these reported values."""
    process, constants = problem.process, problem.constants
    if len(problem.windows) > 1:
        return _on_grid(problem.vectors(process.locate(values, constants)))[:, None]
    # Scalars give the same bits as arrays of one value, in a fraction of the time.
    values, constants = ({name: np.ravel(v)[0] for name, v in each.items()} for each in (values, constants))
    return _on_grid(np.array([[process.vector(process.locate(values, constants))]], dtype=float))


def _on_grid(values: np.ndarray) -> np.ndarray:
    return np.rint(values * GRID) / GRID


def scattered(problem: Problem, best: Climbs, count: int, seed: int) -> np.ndarray:
    """Points from half a standard error to several from the best."""
    outer = np.nan_to_num(problem.field(best.records, "outer"), posinf=0.0, neginf=0.0)
    size = outer.shape[1]
    # The added information keeps a standard error within 0.3 or so where the data say little.
    variances, axes = np.linalg.eigh(outer + 10 * np.eye(size))
    root = np.einsum("wik,wk,wjk->wij", axes, np.maximum(variances, 10) ** -0.5, axes)
    draws = np.random.default_rng(seed).standard_normal((count, size))
    draws[1::2] = -draws[: count - 1 : 2]
    draws *= np.resize([1.0, 1.0, 2.5, 2.5, 0.5, 0.5], count)[:, None]
    return best.x[:, None] + np.einsum("si,wij->wsj", draws, root)
