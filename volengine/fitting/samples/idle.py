"""Periods without trading, which show as returns of zero. They say nothing about volatility, so a fit skips them.

Two kinds are recognised. A halt is a run of six or more zeros. A calendar is filled if some day of the week is nearly
always zero, as when Friday's close is repeated over the weekend; every zero is then taken for a closed market.
Other zeros are real: a price that moves in ticks often ends where it began.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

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


def find_halts(
    unchanged: np.ndarray, is_filled: bool = False, before: np.ndarray | None = None
) -> tuple[np.ndarray, list[slice]]:
    """Whether each period lies in a halt, and the first periods of each halt, in which nobody can yet know it.

    A forecast made in those counts them as calm. `before` is `unchanged` for earlier periods, where a halt may begin.
    """
    shortest = 1 if is_filled else SHORTEST_HALT
    flags = unchanged if before is None else np.concatenate([before[-shortest:], unchanged])
    runs = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    halted, beginnings = np.zeros(len(unchanged), bool), []
    for start, stop in runs[runs[:, 1] - runs[:, 0] >= shortest] - (len(flags) - len(unchanged)):
        first, known = max(start, 0), start + shortest - 1
        halted[first : max(stop, 0)] = True
        if first < known:
            beginnings.append(slice(first, known))
    return halted, beginnings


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
    value, tolerance = value if abs(value) < 0.25 * spread else 0.0, 10 * _ROUNDING * spread
    unchanged = np.abs(returns - value) <= tolerance
    halted, _ = find_halts(unchanged)
    closed = _closed_days(unchanged, halted, dates)
    if closed.all() or (share := unchanged[~closed].mean()) > _MOST_UNCHANGED:
        raise UnusableDataError(
            f"{unchanged.mean() if closed.all() else share:.0%} of the returns are zero, as for a pegged rate or a "
            "thinly traded price, and no volatility model describes that. Use returns over longer periods, or "
            "leave out the times when the price could not move"
        )
    rows = unchanged if closed.any() else halted
    return Idle(rows, value, tolerance, bool(closed.any())) if rows.any() else None


def traded_rows(series: pl.DataFrame) -> pl.DataFrame:
    """An asset's series without the periods that a fit to all of it would skip. This uses hindsight."""
    dates = series["date"].to_numpy() if "date" in series.columns else None
    try:
        idle = find_idle(series["return"].to_numpy(), dates)
    except UnusableDataError:  # mostly zeros, which the fits report
        return series
    return series if idle is None else series.filter(~idle.rows)


def _closed_days(unchanged: np.ndarray, halted: np.ndarray, dates: np.ndarray | None) -> np.ndarray:
    is_daily = dates is not None and dates.dtype == "datetime64[D]"
    weekday = (np.asarray(dates).astype(int) if is_daily else np.arange(len(unchanged))) % 7
    counts, zeros = (np.bincount(weekday[rows], minlength=7) for rows in (~halted, unchanged & ~halted))
    return ((counts >= _FEWEST_WEEKS) & (zeros >= _CLOSED_SHARE * counts))[weekday]
