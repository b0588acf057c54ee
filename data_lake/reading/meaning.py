"""Whether a column holds prices, returns, variances or an interest rate, and in which unit."""

import re

import polars as pl

from data_lake.reading.options import Values
from data_lake.reading.vocabulary import names_returns, role_of, split_name, words

PER_UNIT = {"fraction": 1.0, "percent": 100.0, "basis-points": 10_000.0}
# The Kenneth French library's marks for a missing value.
MISSING_RETURNS = [-99.99, -999.0]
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
    if re.search(r"\b(log|ln)|\blr\b", words(name)):
        return "log-returns"
    is_simple = re.search(r"simple|pct|chang|chg|^mkt rf$|^ret$|^[ve]wret|^sprtrn$", words(name))
    return "simple-returns" if is_simple or has_percent_signs or "CRSP" in title else "log-returns"


def guess_unit(name: str, values: Values, numbers: pl.Series, interval: str, has_percent_signs: bool) -> str:
    """By size: no market moves 15% on a typical day, and hardly any as little as 0.15%."""
    if has_percent_signs or values.endswith("rate"):
        return "percent"
    size = float((numbers.abs() if values == "variance" else numbers**2).to_numpy().mean()) ** 0.5
    boundary = {"weekly": 0.3, "monthly": 0.5}.get(interval, 0.15)
    if size >= 100 * boundary:
        return "basis-points"
    return "percent" if size >= boundary or re.search(r"percent|Mkt-RF", name) else "fraction"
