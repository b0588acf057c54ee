"""Pearson's test that the standardised residuals follow the fitted distribution."""

from typing import Any

import numpy as np
import polars as pl

from volengine.forking import builds_table
from volengine.numerics.chi_square import chi_square_tail
from volengine.results import Fit, estimate_of

BINS = (20, 30, 40, 50)


@builds_table
def goodness_of_fit(fit: Fit) -> pl.DataFrame:
    """A row for each number of `bins`, equally likely under the fitted distribution, with bins − 1 as `df`."""
    if not isinstance(fit, Fit):
        raise ValueError("goodness_of_fit takes a fit, as volengine.fit returns")
    estimate_of(fit).require_feasible()
    return pl.DataFrame(goodness_rows(fit))


def goodness_rows(fit: Fit) -> list[dict[str, Any]]:
    dynamics, z, rows = estimate_of(fit).dynamics, np.sort(estimate_of(fit).shocks()), []
    for bins in BINS:
        below = z.searchsorted(dynamics.process.dist.quantile(dynamics.p, np.arange(1, bins) / bins))
        ends, expected = np.concatenate([[0], below, [len(z)]]), len(z) / bins
        statistic = float(((ends[1:] - ends[:-1] - expected) ** 2).sum() / expected)
        p_value = chi_square_tail(statistic, bins - 1)
        rows.append({"bins": bins, "statistic": statistic, "df": bins - 1, "p_value": p_value})
    return rows
