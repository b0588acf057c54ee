"""Pearson's test that the standardised residuals follow the fitted distribution."""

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
    estimate = estimate_of(fit)
    estimate.require_feasible()
    dynamics, z, rows = estimate.dynamics, np.sort(estimate.shocks()), []
    for bins in BINS:
        edges = dynamics.process.dist.quantile(dynamics.p, np.arange(1, bins) / bins)
        counts, expected = np.diff([0, *np.searchsorted(z, edges), len(z)]), len(z) / bins
        statistic = float(((counts - expected) ** 2).sum() / expected)
        rows.append((bins, statistic, bins - 1, chi_square_tail(statistic, bins - 1)))
    return pl.DataFrame(rows, schema=["bins", "statistic", "df", "p_value"], orient="row")
