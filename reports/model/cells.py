"""Table cells. A figure that may be missing comes with the reason, which becomes a footnote."""

from collections.abc import Callable
from datetime import date

from reports.model import words
from reports.model.document import TableCell, Tone

SIGNIFICANT, STRONG = 0.05, 0.01
REJECTION_COLOURS = "Red marks a rejection at 1%, amber at 5%."
NOT_DEFINED = "Not defined for this sample."
_VERDICTS: dict[str, Tone] = {
    "green": "good",
    "yellow": "warning",
    "red": "bad",
    "passed": "good",
    "cautious": "",
    "failed": "bad",
}


def missing(why: str | None) -> TableCell:
    return TableCell("–", footnote=words.sentence(why or NOT_DEFINED), tone="muted")


def _figure(
    value: float | None, write: Callable[[float], str], why: str | None, scale: float = 1
) -> TableCell:
    if value is None or not words.is_known(value):
        return missing(why)
    return TableCell(write(value), scale * value)


def number(value: float | None, decimals: int = 2, why: str | None = None, signed: bool = False) -> TableCell:
    return _figure(value, lambda known: words.fixed(known, decimals, signed), why)


def significant(value: float | None, why: str | None = None) -> TableCell:
    return _figure(value, words.significant, why)


def percent(
    fraction: float | None, decimals: int = 1, why: str | None = None, signed: bool = False
) -> TableCell:
    return _figure(fraction, lambda known: words.percent(known, decimals, signed), why, scale=100)


def money(amount: float | None, why: str | None = None) -> TableCell:
    return _figure(amount, words.money, why)


def loss(fraction: float | None, exposure: float | None, why: str | None = None) -> TableCell:
    """In money for a portfolio of amounts, and otherwise in percent."""
    return money(fraction * exposure, why) if exposure and fraction is not None else percent(fraction, 2, why)


def p_value(p: float | None, why: str | None = None) -> TableCell:
    cell = _figure(p, words.probability, why)
    cell.tone = rejection_tone(p)
    return cell


def rejection_tone(p: float | None) -> Tone:
    return "" if p is None or p >= SIGNIFICANT else "warning" if p >= STRONG else "bad"


def evidence(p: float) -> str:
    return f"{words.p_is(p)}, weak evidence" if STRONG <= p < SIGNIFICANT else words.p_is(p)


def statistic(value: float | None, p: float | None, decimals: int = 2) -> TableCell:
    """Coloured if the test rejects."""
    cell = number(value, decimals)
    if cell.value is not None:
        cell.tone = rejection_tone(p)
    return cell


def with_p_value(value: float | None, p: float | None, decimals: int = 2) -> TableCell:
    cell = statistic(value, p, decimals)
    if p is not None:
        cell.below = [TableCell(f"({words.probability(p)})", p)]
    return cell


def verdict(word: str) -> TableCell:
    """Of a backtest or a traffic light."""
    return TableCell(word, tone=_VERDICTS.get(word, "muted"))


def day(when: date | None, why: str | None = None) -> TableCell:
    return missing(why) if when is None else TableCell(words.day(when), when.toordinal())
