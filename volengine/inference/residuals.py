"""What is left in the standardised residuals."""

from typing import Any

import numpy as np
import polars as pl

from volengine.forking import builds_table
from volengine.inference.bias import residuals_of
from volengine.numerics.checks import check_count
from volengine.numerics.chi_square import chi_square_tail
from volengine.numerics.regression import LeastSquares
from volengine.results import Fit

_SCHEMA = {"test": pl.String, "statistic": pl.Float64, "p_value": pl.Float64}
_BIN_EDGES = np.array([-np.inf, -3, -2, -1.5, -1, -0.5, -0.25, 0, 0.25, 0.5, 1, 1.5, 2, 3, np.inf])


def autocorrelations(values: np.ndarray, lags: int) -> np.ndarray:
    centred = values - values.mean()
    later = np.lib.stride_tricks.sliding_window_view(np.append(centred, np.zeros(lags)), len(centred))
    # Not `@`, which wakes BLAS threads that then spin for longer than the sums take.
    sums = np.einsum("lt,t->l", later, centred)
    return sums[1:] / sums[0]


def skewness_and_kurtosis(values: np.ndarray) -> tuple[float, float]:
    standard = (values - values.mean()) / (values.std() or np.nan)
    squares = standard * standard
    return float(np.mean(squares * standard)), float(np.mean(squares * squares))


@builds_table
def diagnostics(fit: Fit | Any, lags: int = 12) -> pl.DataFrame:
    """Ljung-Box on z and z², ARCH-LM, and the moments of z; of a fit, or of bare returns.

    The p-values of skewness and kurtosis are against the normal distribution.
    """
    return pl.DataFrame(diagnostic_rows(fit, lags), schema=_SCHEMA)


def diagnostic_rows(fit: Fit | Any, lags: int = 12) -> list[dict[str, Any]]:
    z = residuals_of(fit)[1]
    n, squares = len(z), z * z
    check_count("lags", lags)
    if lags > n // 3:
        raise ValueError(f"{lags} lags are too many for {n} returns: use at most {n // 3}")

    def ljung_box(values: np.ndarray) -> float:
        return float(n * (n + 2) * (autocorrelations(values, lags) ** 2 / (n - np.arange(1, lags + 1))).sum())

    arch = LeastSquares(squares[lags:], [squares[lags - lag : -lag] for lag in range(1, lags + 1)])
    serial = {
        "ljung_box": ljung_box(z),
        "ljung_box_squares": ljung_box(squares),
        "arch_lm": (n - lags) * arch.regress(range(lags)).r_squared,
    }
    mean, variance, (skewness, kurtosis) = float(z.mean()), z.var(), skewness_and_kurtosis(z)
    rows = [
        *((name, statistic, chi_square_tail(statistic, lags)) for name, statistic in serial.items()),
        ("mean", mean, chi_square_tail(n * mean**2 / variance, 1)),
        ("variance", float(variance), None),
        ("skewness", skewness, chi_square_tail(n * skewness**2 / 6, 1)),
        ("kurtosis", kurtosis, chi_square_tail(n * (kurtosis - 3) ** 2 / 24, 1)),
    ]
    return [dict(zip(_SCHEMA, row, strict=True)) for row in rows]


@builds_table
def residual_bins(fit: Fit | Any) -> pl.DataFrame:
    """Fadda's 14 bins: the percentage of standardised residuals in each, against the normal's."""
    return binned(residuals_of(fit)[1])


def binned(z: np.ndarray) -> pl.DataFrame:
    from scipy.special import ndtr

    observed, normal = 100 * np.histogram(z, _BIN_EDGES)[0] / len(z), 100 * np.diff(ndtr(_BIN_EDGES))
    columns = {"lower": _BIN_EDGES[:-1], "upper": _BIN_EDGES[1:], "observed": observed, "normal": normal}
    return pl.DataFrame(columns | {"difference": observed - normal})
