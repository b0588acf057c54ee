"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable

import polars as pl

from data_lake.errors import UserError

_NULL = (
    r"(?i)^(|[-.–—?*]+|null|none|nil|nan|nat|n\.?[/.]?[ad]\.?|n/e|<na>|\\n|k\.a\.|missing|closed|holiday"
    r"|#n/a.*|#[a-z/0]+[!?]?)$"
)
_CURRENCY = (
    r"(?:US|HK|[ACRS])?\$|[€£¥₹₩₽₺円元]|USD|EUR|GB[PXp]|JPY|CHF|CNY|HKD|CAD|AUD|INR|PLN|zł|kr\.?|Rs\.?"
)
_NOISE = rf"{_CURRENCY}|[\s'’\"=%\x{{200b}}\x{{200e}}\x{{200f}}\x{{feff}}]"
_FACTORS = {"K": 1e3, "k": 1e3, "M": 1e6, "m": 1e6, "B": 1e9, "b": 1e9, "T": 1e12, "万": 1e4, "亿": 1e8}
_SUFFIX = f"[{''.join(_FACTORS)}]$"
_LOOKS_LIKE_NUMBER = re.compile(rf"[-+−–(]?[.,]?\d[\d.,]*([eE][-+]?\d+)?[)-]?({_SUFFIX})?")
_PYTHON_NOISE = re.compile(re.sub(r"\\x\{(\w+)\}", r"\\u\1", _NOISE))


def looks_like_number(text: str) -> bool:
    return bool(_LOOKS_LIKE_NUMBER.fullmatch(_PYTHON_NOISE.sub("", unicodedata.normalize("NFKC", text))))


def looks_like_null(text: str) -> bool:
    return bool(re.match(_NULL, text.strip()))


def is_null(cells: pl.Series) -> pl.Series:
    if cells.dtype != pl.String:
        return cells.cast(pl.Float64, strict=False).fill_nan(None).is_null()
    return cells.str.strip_chars().str.contains(_NULL).fill_null(True)


def parse_numbers(cells: pl.Series, decimal: str) -> pl.Series:
    """Null for whatever is not a finite number with this decimal mark."""
    plain = cells
    if cells.dtype == pl.String and decimal == ",":
        plain = cells.str.replace(".", "x", literal=True).str.replace(",", ".", literal=True)
    elif cells.dtype == pl.Float32:
        plain = cells.cast(pl.String)  # the digits that were meant, not their binary neighbour's
    numbers = plain.cast(pl.Float64, strict=False)
    if cells.dtype == pl.String and numbers.null_count() > cells.null_count():
        unread = (numbers.is_null() & cells.is_not_null()).arg_true()
        numbers = numbers.scatter(unread, _parse_decorated(cells.gather(unread), decimal))
    return pl.select(pl.when(numbers.is_finite()).then(numbers)).to_series()


def _parse_decorated(cells: pl.Series, decimal: str) -> pl.Series:
    text, group = _undecorated(cells), "," if decimal == "." else "."
    factor = text.str.extract(_SUFFIX, 0).replace_strict(_FACTORS, default=1.0, return_dtype=pl.Float64)
    text = text.str.replace(_SUFFIX, "").str.replace(r"^\((.*)\)$", "-$1").str.replace(r"^(.*)-$", "-$1")
    whole = rf"(\d*|[1-9]\d{{0,2}}([{group}]\d{{2,3}})*[{group}]\d{{3}})"
    is_valid = text.str.contains(rf"^[-+]?{whole}([{decimal}]\d*)?([eE][-+]?\d+)?$")
    numbers = (
        text.str.replace_all(group, "", literal=True).str.replace(",", ".").cast(pl.Float64, strict=False)
    )
    scaled = pl.when(factor > 1).then((numbers * factor).round(3)).otherwise(numbers)
    return pl.select(pl.when(is_valid).then(scaled)).to_series()


def _undecorated(cells: pl.Series) -> pl.Series:
    return cells.str.normalize("NFKC").str.replace_all(_NOISE, "").str.replace_all("[−–]", "-")


def settle_decimal(samples: Iterable[pl.Series], delimiter: str | None) -> str:
    """The decimal mark, from the first batch of cells in which some can be read only one way."""
    doubtful, has_short, has_ungrouped = None, False, False
    for cells in samples:
        text = _undecorated(cells.drop_nulls()).str.replace_all(rf"^[-+(]|\)$|{_SUFFIX}", "")
        votes = {mark: text.str.contains(_proof_of(mark)).sum() for mark in ".,"}
        if any(votes.values()):
            return max(votes, key=lambda mark: votes[mark])
        doubtful = doubtful or next(iter(text.filter(text.str.contains(r"^\d+[.,]\d{3}$"))), None)
        has_short |= text.str.contains(r"^\d{3}$").any()
        has_ungrouped |= text.str.contains(r"^\d{4,}$").any()
    if doubtful is None:
        return "."
    if "." in doubtful and (delimiter == "," or (delimiter != ";" and has_ungrouped and not has_short)):
        return "."
    raise UserError(
        f"The mark in {doubtful} could be a decimal mark or a thousands mark, and no other number settles it. "
        'Give --decimal "." or --decimal ",".'
    )


def _proof_of(mark: str) -> str:
    """Matches numbers that make sense only if `mark` is the decimal mark."""
    other = "," if mark == "." else "."
    return (
        rf"^(\d*[{mark}](\d{{1,2}}|\d{{4,}})|(0?|\d{{4,}})[{mark}]\d+|\d+[{mark}]\d+[eE][-+]?\d+"
        rf"|\d{{1,3}}([{other}]\d{{2,3}})*[{other}]\d{{3}}([{mark}]\d+|[{other}]\d{{3}}))$"
    )
