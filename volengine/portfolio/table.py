"""The outlook of constant weights over a whole history, as a table."""

from collections.abc import Mapping
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from volengine.dynamics.risk import RISK_COLUMNS
from volengine.portfolio.book import BookModel


def as_weights(weights: Any, tables: Any) -> np.ndarray:
    """In the order of the tables. One that has no weight can still serve as a proxy."""
    if not isinstance(tables, Mapping) or not tables:
        raise ValueError("tables must map each symbol to a table of date and close")
    if not hasattr(weights, "items") or not len(weights):
        raise ValueError("weights must map each symbol to a number, such as {'SPX': 0.6, 'DAX': 0.4}")
    for symbol, weight in weights.items():
        if symbol not in tables:
            raise ValueError(
                f"{symbol!r} has a weight but no table. The tables are: {', '.join(map(str, tables))}"
            )
        if not isinstance(weight, Real) or not np.isfinite(float(weight)):
            raise ValueError(f"The weight of {symbol!r} must be a finite number, not {weight!r}")
    return np.array([weights.get(symbol, 0) for symbol in tables], float)


def book_table(
    dates: np.ndarray,
    returns: np.ndarray,
    figures: Mapping[str, np.ndarray],
    horizons: list[int],
    weights: np.ndarray,
) -> pl.DataFrame:
    """From the first outlook of a member that is held, or else of any. Each is held from its first return."""
    model, starts = BookModel(returns, figures, horizons), np.isnan(returns).sum(axis=0)
    has_outlook = np.isfinite(figures["cumulative_variance"][:, :, 0])
    held = has_outlook[:, weights != 0]
    first = int((held if held.any() else has_outlook).any(axis=1).argmax())
    cuts = np.unique([first, *starts.clip(first), len(dates)])
    parts = [model.rows(weights * (starts <= start), start, stop) for start, stop in pairwise(cuts)]
    table = {
        "date": np.repeat(dates[first:], len(horizons)),
        "horizon": np.tile(horizons, len(dates) - first),
    }
    for name in ("cumulative_variance", *RISK_COLUMNS):
        table[name] = np.concatenate([part[name] for part in parts]).ravel()
    return pl.DataFrame(table)
