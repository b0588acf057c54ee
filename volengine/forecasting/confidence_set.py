"""Hansen, Lunde and Nason's (2011) model confidence set, with the range statistic and the stationary bootstrap.

It is written here, and tested against `arch`'s, because it runs for every asset every night: summing whole blocks of
periods at once makes it many times quicker.
"""

import numpy as np

from volengine.numerics.caching import compiled

_RESAMPLES = 1000
_SAME_LOSS = 1e-6


def confidence_set_p_values(losses: np.ndarray, horizon: int, seed: int) -> np.ndarray:
    """For losses[period, model]. Models with the same losses count as one."""
    distinct, position = np.unique(_first_twins(losses), return_inverse=True)
    losses = losses[:, distinct]
    block = min(max(int(len(losses) ** (1 / 3)), 2 * horizon), len(losses) // 3)
    means = losses.mean(axis=0)
    return _p_values(means, _resampled_means(losses - means, block, seed))[position]


def _first_twins(losses: np.ndarray) -> list[int]:
    means = losses.mean(axis=0)
    return [
        next(int(j) for j in np.flatnonzero(alike) if np.abs(losses[:, i] - losses[:, j]).max() < _SAME_LOSS)
        for i, alike in enumerate(np.abs(means - means[:, None]) < _SAME_LOSS)
    ]


def _resampled_means(values: np.ndarray, block: int, seed: int) -> np.ndarray:
    """As [model, resample]. A resample joins stretches of random lengths, which wrap round at the end."""
    periods, rng = len(values), np.random.default_rng(seed)
    expected = _RESAMPLES * (1 + periods / block)
    count = int(expected + 10 * np.sqrt(expected))
    starts = rng.integers(periods, size=count)
    lengths = 1 + (rng.standard_exponential(count) / -np.log1p(-1 / block)).astype(
        int
    )  # geometric, but quicker
    running = np.zeros((2 * periods + 1, values.shape[1]))
    np.cumsum(np.vstack([values, values]), axis=0, out=running[1:])
    sums = np.zeros((_RESAMPLES, values.shape[1]))
    _add_stretches(running, starts, lengths, sums)
    return sums.T.copy() / periods


@compiled
def _add_stretches(running: np.ndarray, starts: np.ndarray, lengths: np.ndarray, sums: np.ndarray) -> None:
    drawn = 0
    for resample in range(len(sums)):
        lacking = len(running) // 2
        while lacking:
            start, length = starts[drawn], min(lengths[drawn], lacking)
            before, after, total = running[start], running[start + length], sums[resample]
            for model in range(len(total)):
                total[model] += after[model] - before[model]
            drawn, lacking = (drawn + 1) % len(starts), lacking - length


def _p_values(means: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Models leave one by one, each time the one that is most significantly worse than another.

    `errors` are the resampled means less the true ones, as [model, resample].
    """
    spreads = np.sqrt([np.square(errors - own).mean(axis=1) for own in errors] + np.eye(len(means)))
    gaps, leaving = (means[:, None] - means) / spreads, []
    np.fill_diagonal(gaps, -np.inf)
    staying = list(range(len(means)))
    while len(staying) > 1:
        worst = gaps[np.ix_(staying, staying)].max(axis=1)
        leaving.append((staying.pop(int(worst.argmax())), worst.max()))
    # Taken in reverse, each set is the one before it and one more model, so its range needs only that model's pairs.
    ranges, chances = np.zeros(errors.shape[1]), np.ones(len(means))
    for model, statistic in reversed(leaving):
        pairs = np.abs(errors[staying] - errors[model]) / spreads[model, staying, None]
        ranges = np.maximum(ranges, pairs.max(axis=0))
        chances[model] = np.mean(ranges > statistic)
        staying.append(model)
    order = staying[::-1]
    chances[order] = np.maximum.accumulate(chances[order])
    return chances
