"""GARCH-family volatility models: arrays in, results out.

The names below are the public interface. Everything else in this package may change.
"""

from volengine.bias import bias_tests
from volengine.estimation import filter, fit, fit_family
from volengine.likelihood_ratio import lr_test, lr_tests
from volengine.news_impact import news_impact_table
from volengine.residuals import diagnostics, residual_bins, variance_summary
from volengine.results import Fit
from volengine.rolling import roll
from volengine.wald import wald_test

__all__ = [
    "Fit",
    "bias_tests",
    "diagnostics",
    "filter",
    "fit",
    "fit_family",
    "lr_test",
    "lr_tests",
    "news_impact_table",
    "residual_bins",
    "roll",
    "variance_summary",
    "wald_test",
]
