"""The currency in which a file states an amount."""

import re

_CODES = (
    "USD|EUR|GBP|GBX|JPY|CHF|CAD|AUD|NZD|HKD|SGD|TWD|CNY|CNH|KRW|INR|IDR|MYR|THB|PHP|SEK|NOK|DKK|PLN|CZK|HUF"
    "|RON|TRY|RUB|ILS|AED|SAR|ZAR|BRL|MXN|ARS|CLP|COP"
)
_SYMBOLS = {"US$": "USD", "HK$": "HKD", "NZ$": "NZD", "A$": "AUD", "C$": "CAD", "S$": "SGD", "R$": "BRL"}
_SYMBOLS |= {"€": "EUR", "£": "GBP", "₹": "INR", "₩": "KRW", "₺": "TRY", "₽": "RUB", "zł": "PLN"}
# These say only which currencies are possible.
_SHARED = {"$": "USD CAD AUD NZD HKD SGD TWD MXN ARS CLP COP BRL", "¥": "JPY CNY CNH"}
CURRENCY = re.compile(
    rf"(?<![a-z])(?:{_CODES})(?![a-z])|{'|'.join(map(re.escape, _SYMBOLS | _SHARED))}", re.IGNORECASE
)


def currency_of(cell: str, header: str, column: str) -> str | None:
    """The amount's own cell and header come first, as a currency column may be that of the price."""
    marks = [*CURRENCY.findall(cell), *CURRENCY.findall(header), column]
    codes = ["GBX" if mark == "GBp" else _SYMBOLS.get(mark, mark).upper() for mark in marks]
    code = next((code for code in codes if code not in _SHARED), "")
    return code if code and code in _SHARED.get(codes[0], code) else None
