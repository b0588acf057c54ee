"""Numbers, dates and lists as they are written in the report."""

import math
import re
from collections.abc import Iterable
from datetime import date

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_TOO_LONG = 1e7
PERIODS = {"daily": "day", "weekly": "week", "monthly": "month"}


def fixed(value: float, decimals: int = 2, signed: bool = False) -> str:
    if abs(value) >= _TOO_LONG:
        return significant(value)
    text = f"{abs(value):,.{decimals}f}"
    if not text.strip("0.,"):
        return text
    return ("−" if value < 0 else "+" if signed else "") + text


def significant(value: float, digits: int = 3) -> str:
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -3 <= int(exponent) < 5:
        return fixed(value, max(0, digits - 1 - int(exponent)))
    return f"{mantissa.replace('-', '−')}×10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def percent(fraction: float, decimals: int = 1, signed: bool = False) -> str:
    return fixed(100 * fraction, decimals, signed) + "%"


def money(amount: float) -> str:
    return ("−" if amount < 0 else "") + f"{abs(amount):,.{0 if abs(amount) >= 100 else 2}f}"


def loss(fraction: float, exposure: float | None) -> str:
    """Such as 2.10%, or for a portfolio of amounts 21,000 (2.10%)."""
    return f"{money(fraction * exposure)} ({percent(fraction, 2)})" if exposure else percent(fraction, 2)


def probability(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def p_is(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def day(when: date) -> str:
    return f"{when.day} {month(when.month)} {when.year}"


def month(number: int) -> str:
    return _MONTHS[number - 1]


def span(first: date, last: date) -> str:
    return f"{day(first)} to {day(last)}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def share(number: int, total: int) -> str:
    if number == total > 1:
        return "both" if total == 2 else f"all {total:,}"
    return f"{f'{number:,}' if number else 'none'} of the {total:,}"


def listed(items: Iterable[str], most: int | None = None) -> str:
    words = list(items)
    if most and len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def sentence(text: str) -> str:
    text = re.sub("`([^`]+)`", r"“\1”", text.strip())  # stored messages were written for a terminal
    return (
        (text[:1].upper() if text[:1].isascii() else text[:1])
        + text[1:]
        + ("" if text[-1:] in ".!?" else ".")
    )


def is_known(value: float | None) -> bool:
    return value is not None and math.isfinite(value)
