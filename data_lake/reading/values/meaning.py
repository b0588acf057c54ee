"""Whether a column holds prices, returns, variances or an interest rate, and in which unit."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from data_lake.reading.options import Values
from data_lake.reading.vocabulary import names_returns, role_of, split_name, words

PER_UNIT = {"fraction": 1.0, "percent": 100.0, "basis-points": 10_000.0}
# Marks for a missing return: those of the Kenneth French library, and the smaller ones of CRSP.
_MISSING = [-99.99, -999.0]
_MISSING_IF_FAR_OUT = [-44.0, -55.0, -66.0, -77.0, -88.0, -99.0, -99.9, -999.99, -9999.0]
_SIMPLE = r"simple|pct|chang|chg|^mkt rf$|^(dly|mth)?retx?$|^[dm]ret[wn]d$|^[ve]wret|^sprtrn$"
_LOG = r"\b(log|ln)|\blr\b"
_INTEREST = (
    r"yield|yld|interest|libor|ibor\b|sonia|\bestr\b|eonia|\bt ?bill|treasury|fed ?funds|coupon|zins|taux|tasa"
    r"|^rates?$|(policy|bank|repo|swap|deposit|discount|funds|overnight|free) rate|^\d+ ?(y|yr|year|mo|month)s?$|利率"
)
_YIELD_TICKERS = r"\b(tnx|irx|fvx|tyx|[a-z]{2}\d\d?yt?|\d\d?y[a-z]{2}y|usgg\w+)\b"
# Series by their names at FRED and in the French library.
_RATES: dict[Values, str] = {
    "discount-rate": r"[dw]tb(3|6|4wk|1yr)(ms)?|tb(3|6|4wk)ms|irx",
    "annual-rate": r"dgs\d+(mo)?|gs\d+m?|dff|effr|fedfunds|sofr",
    "period-rate": r"rf",
}


def guess_values(name: str, title: str, numbers: pl.Series, has_percent_signs: bool) -> Values:
    if rate := next((kind for kind, pattern in _RATES.items() if re.fullmatch(pattern, words(name))), None):
        return rate
    if role_of(name) or split_name(name):
        return "prices"
    # Unlike returns, a level that goes below zero, such as a spread, tends to stay there.
    crossings = (numbers.sign().diff().abs() == 2).sum()
    is_signed = crossings > len(numbers) / 8 and (numbers < 0).sum() > len(numbers) / 5
    if not is_signed and not (names_returns(name) and ((numbers < 0).any() or (numbers.abs() < 0.2).all())):
        return "prices"
    if re.search(_LOG, words(name)):
        return "log-returns"
    is_simple = re.search(_SIMPLE, words(name))
    return "simple-returns" if is_simple or has_percent_signs or "CRSP" in title else "log-returns"


def doubt_about(name: str, values: Values, numbers: pl.Series, has_percent_signs: bool) -> str | None:
    """What to tell the user if the guess at a lone column rests on little."""
    if values == "log-returns" and not re.search(_LOG, words(name)):
        return "The returns are taken as log returns. If they are simple ones, give --values simple-returns."
    if values != "prices" or numbers.is_empty():
        return None
    levels, suspicion = numbers.to_numpy(), None
    is_small, is_long = np.abs(np.median(levels)) < 25, len(levels) >= 30
    if is_small and (has_percent_signs or re.search(_INTEREST, words(name))):
        suspicion = "may be an interest rate. If so, give --values annual-rate, discount-rate or period-rate"
    elif is_long and _persistence(levels) < 0.3:
        suspicion = (
            "does not follow on from row to row as a price does. Give --values for returns or a variance"
        )
    elif is_long and (levels > 0).all() and np.median(np.abs(np.diff(np.log(levels)))) > 0.2:
        suspicion = "moves too much for a price. If it is a variance, give --values variance"
    elif is_long and is_small and not role_of(name) and _moves_like_a_rate(levels):
        suspicion = "moves like an interest rate. If it is one, give --values annual-rate or discount-rate"
    return (
        suspicion and f"{name or 'The column'} is read as prices, but {suspicion}; if not, --values prices."
    )


def doubt_about_ranges(names: str, rows: pl.DataFrame, has_percent_signs: bool) -> str | None:
    """What to tell the user of opens, highs, lows and closes that may be a yield's. `names` is all it is called."""
    levels = rows["close"].drop_nulls().to_numpy()
    if not len(levels) or np.abs(np.median(levels)) >= 25 or ("volume" in rows and rows["volume"].sum()):
        return None
    # A currency has four decimals or more, and an implied volatility moves by far more than ten basis points.
    is_alike = len(levels) >= 20 and np.allclose(levels, levels.round(3), rtol=2e-7, atol=0)
    is_alike = is_alike and (np.median(np.abs(np.diff(levels))) < 0.1 or (levels <= 0).mean() > 0.02)
    if not (is_alike or has_percent_signs or re.search(f"{_INTEREST}|{_YIELD_TICKERS}", words(names))):
        return None
    return (
        "It is read as prices, but may be an interest rate, such as a bond's yield. If so, give --values annual-rate "
        "or discount-rate; if not, --values prices."
    )


def _persistence(levels: NDArray[np.float64]) -> float:
    """Near 1 for a random walk and near 0 for noise. Medians keep one bad row from deciding it."""
    near, far = (np.median(np.abs(levels[lag:] - levels[:-lag])) for lag in (1, len(levels) // 3))
    return float(1 - near / far) if near and far else 1.0


def _moves_like_a_rate(levels: NDArray[np.float64]) -> bool:
    """Quoted to a basis point and often unchanged, or at zero or below for a time."""
    is_coarse = np.allclose(levels, levels.round(2)) and 0.08 < (np.diff(levels) == 0).mean() < 1
    return bool(np.abs(levels).max() < 25 and (is_coarse or (levels <= 0).mean() > 0.02))


def is_missing_return(numbers: pl.Series) -> pl.Series:
    """In basis points, -66 is a return like any other."""
    is_code = numbers.is_in(_MISSING_IF_FAR_OUT)
    usual = numbers.filter(~is_code & ~numbers.is_in(_MISSING)).abs().quantile(0.9) or 0
    return (numbers.is_in(_MISSING) | (is_code & (numbers < -15 * usual))).fill_null(False)


def guess_unit(name: str, values: Values, numbers: pl.Series, interval: str, has_percent_signs: bool) -> str:
    """By size: no market moves 15% on a typical day, and hardly any as little as 0.15%."""
    if has_percent_signs or values.endswith("rate"):
        return "percent"
    sizes = numbers.drop_nulls().abs() ** (0.5 if values == "variance" else 1)
    # One wild value must not decide for all the others.
    if usual := sizes.quantile(0.9):
        sizes = sizes.filter(sizes <= 50 * usual)
    size = float((sizes**2).sum() / max(len(sizes), 1)) ** 0.5
    boundary = {"weekly": 0.3, "monthly": 0.5}.get(interval, 0.15)
    if size >= 100 * boundary:
        return "basis-points"
    return "percent" if size >= boundary or re.search(r"percent|Mkt-RF", name) else "fraction"
