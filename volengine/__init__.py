"""GARCH-family volatility models: arrays in, results out.

The names below are the public interface. Everything else in this package may change.
"""

from volengine import pickles
from volengine.forecasting.outlook import outlook
from volengine.inference.bias import bias_tests
from volengine.inference.comparison import news_impact_table, variance_summary
from volengine.inference.goodness import goodness_of_fit
from volengine.inference.likelihood_ratio import lr_test, lr_tests
from volengine.inference.residuals import diagnostics, residual_bins
from volengine.inference.stability import stability_test
from volengine.inference.wald import wald_test
from volengine.portfolio.dcc import fit_dcc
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
    "goodness_of_fit",
    "lr_test",
    "lr_tests",
    "news_impact_table",
    "outlook",
    "residual_bins",
    "roll",
    "stability_test",
    "variance_summary",
    "wald_test",
]
