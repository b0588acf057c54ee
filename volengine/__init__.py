"""GARCH-family volatility models: arrays in, results out.

The names below are the public interface. Everything else in this package may change.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from volengine import pickles
from volengine.forecasting.outlook import outlook
from volengine.forecasting.outlook.panel import as_panel
from volengine.forecasting.outlook.walk import as_horizons
from volengine.forking import builds_table
from volengine.inference.bias import bias_tests
from volengine.inference.comparison import news_impact_table, variance_summary
from volengine.inference.goodness import goodness_of_fit
from volengine.inference.likelihood_ratio import lr_test, lr_tests
from volengine.inference.residuals import diagnostics, residual_bins
from volengine.inference.stability import stability_test
from volengine.inference.wald import wald_test
from volengine.intraday.garch import fit_intraday
from volengine.intraday.nowcast import nowcast
from volengine.portfolio.dcc import fit_dcc
from volengine.portfolio.table import as_weights, book_table
from volengine.results import Fit
from volengine.rolling import roll
from volengine.univariate import filter, fit, fit_family

pickles.register_former_modules()

__all__ = [
    "Fit",
    "bias_tests",
    "diagnostics",
    "filter",
    "fit",
    "fit_dcc",
    "fit_family",
    "fit_intraday",
    "goodness_of_fit",
    "lr_test",
    "lr_tests",
    "news_impact_table",
    "nowcast",
    "outlook",
    "portfolio_outlook",
    "residual_bins",
    "roll",
    "stability_test",
    "variance_summary",
    "wald_test",
]


@builds_table
def portfolio_outlook(
    tables: Mapping[str, Any], weights: Mapping[str, float], horizons: Sequence[int] = (1, 5, 10, 22)
) -> pl.DataFrame:
    """The outlook of a portfolio, from each member's own: a row per `date` (of the last return seen) and `horizon`.

    tables   for each symbol, its date and close, and optionally high, low, realized, implied and leader
    weights  for each symbol, its fraction of the capital; negative if it is short

    The columns are those of `outlook`, for simple returns of the capital. A closed market returns 0. A member with
    under 250 returns borrows from a proxy, which may be a table without a weight.
    """
    held, wanted = as_weights(weights, tables), as_horizons(horizons).tolist()
    # Past shocks are measured by the one-period outlook, whichever horizons are wanted.
    return book_table(*as_panel(tables, [1, *wanted]), held).filter(pl.col("horizon").is_in(wanted))
