"""Open, high, low and close, told from their values alone."""

import numpy as np
import polars as pl


def roles_by_shape(numbers: pl.DataFrame) -> dict[str, int] | None:
    """Four neighbouring columns of which one is always highest, one lowest, and the others lie between."""
    for start in range(numbers.width - 3):
        four = numbers[:, start : start + 4]
        values = four.drop_nulls().to_numpy()
        values = values[(values > 0).all(axis=1)]
        if not len(values) or np.median(values.max(axis=1) / values.min(axis=1)) > 1.3:
            continue
        tops, bottoms = ((values == edge(values, axis=1)[:, None]).mean(axis=0) for edge in (np.max, np.min))
        high, low = int(tops.argmax()), int(bottoms.argmax())
        if min(tops[1], bottoms[2]) >= 0.95:
            high, low = 1, 2
        if high == low or min(tops[high], bottoms[low]) < 0.95:
            continue
        opening, close = (i for i in range(4) if i not in (high, low))
        # Four different assets may nest too, but they lie further apart than one moves in a period.
        spread = np.median(values[:, high] - values[:, low])
        if len(values) > 2 and spread > 6 * np.abs(np.diff(values[:, close])).mean():
            continue
        # An open lies near the close before it, while a close is two periods from the open before it.
        nights = [
            np.abs(values[1:, a] - values[:-1, b]).sum() for a, b in ((opening, close), (close, opening))
        ]
        if nights[1] < nights[0] * 0.8:
            opening, close = close, opening
        places = {"open": opening, "high": high, "low": low, "close": close}
        roles = {role: int(four.columns[place]) for role, place in places.items()}
        return roles | _after_prices(numbers[:, start + 4 :], numbers[str(roles["close"])])
    return None


def _after_prices(rest: pl.DataFrame, close: pl.Series) -> dict[str, int]:
    """The volume, which may follow an adjusted close."""
    for column in rest:
        if not (column / close).is_between(0.01, 1.0001).all() or (column == column.round()).all():
            return {"volume": int(column.name)} if (column >= 0).all() else {}
    return {}
