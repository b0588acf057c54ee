"""Periods without trading, which show as returns of zero. They say nothing about volatility, so a fit skips them.

Two kinds are recognised. A halt is a run of six or more zeros. A calendar is filled if some day of the week is nearly
always zero, as when Friday's close is repeated over the weekend; every zero is then taken for a closed market.
Other zeros are real: a price that moves in ticks often ends where it began.
"""

from dataclasses import dataclass

import numpy as np

from volengine.fitting.samples.refusal import UnusableDataError

SHORTEST_HALT = 6
_ROUNDING = 1e-9  # of the typical return
_CLOSED_SHARE, _FEWEST_WEEKS = 0.9, 4
_MOST_UNCHANGED = 0.5


@dataclass(frozen=True)
class Idle:
    rows: np.ndarray  # whether each was without trading
    value: float  # the return of an unchanged price: 0, unless the user has subtracted a mean
    tolerance: float
    is_filled: bool

    def unchanged(self, returns: np.ndarray) -> np.ndarray:
        return np.abs(returns - self.value) <= self.tolerance

    @property
    def note(self) -> str:
        kind = (
            "on days when the market was closed" if self.is_filled else f"in runs of {SHORTEST_HALT} or more"
        )
        return (
            f"{self.rows.sum():,} zero returns {kind} were taken as no trading and skipped: "
            "the variance waits through them, and forecasts count periods of trading."
        )


def runs(flags: np.ndarray) -> np.ndarray:
    """The start and stop of each stretch of true values, as rows."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def repeats(returns: np.ndarray) -> np.ndarray:
    """Whether each return but the first equals the one before. Without a few of these, nothing is idle."""
    steps = np.abs(returns[1:] - returns[:-1])
    return steps <= _ROUNDING * steps.sum() / max(len(steps), 1)


def find_idle(returns: np.ndarray, dates: np.ndarray | None) -> Idle | None:
    """Refuses returns that are mostly zeros."""
    repeated = returns[1:][repeats(returns)]
    if len(repeated) < _FEWEST_WEEKS:
        return None
    value, spread = float(np.quantile(repeated, 0.5, method="lower")), returns.std()
    value, tolerance = value * (abs(value) < 0.25 * spread), 10 * _ROUNDING * spread
    unchanged = np.abs(returns - value) <= tolerance
    halted = np.zeros(len(returns), bool)
    stretches = runs(unchanged)
    for start, stop in stretches[stretches[:, 1] - stretches[:, 0] >= SHORTEST_HALT]:
        halted[start:stop] = True
    closed = _closed_days(unchanged, halted, dates)
    if closed.all() or (share := unchanged[~closed].mean()) > _MOST_UNCHANGED:
        raise UnusableDataError(
            f"{unchanged.mean() if closed.all() else share:.0%} of the returns are zero, as for a pegged rate or a "
            "thinly traded price, and no volatility model describes that. Use returns over longer periods, or "
            "leave out the times when the price could not move"
        )
    rows = unchanged if closed.any() else halted
    return Idle(rows, value, tolerance, bool(closed.any())) if rows.any() else None


def _closed_days(unchanged: np.ndarray, halted: np.ndarray, dates: np.ndarray | None) -> np.ndarray:
    is_daily = dates is not None and dates.dtype == "datetime64[D]"
    weekday = (np.asarray(dates).astype(int) if is_daily else np.arange(len(unchanged))) % 7
    counts, zeros = (np.bincount(weekday[rows], minlength=7) for rows in (~halted, unchanged & ~halted))
    return ((counts >= _FEWEST_WEEKS) & (zeros >= _CLOSED_SHARE * counts))[weekday]
