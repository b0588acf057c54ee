"""What a column holds, by its whole name: a name that only contains `value` may be a cost or a gain."""

import re

from data_lake.reading.books.currencies import CURRENCY
from data_lake.reading.vocabulary import fold

_VALUE = "(net|total|current)?(market|mkt)val(ue)?(marketvalue)?|mv|marktwert|kurswert|valorisation"
_OTHER_VALUE = "(position|current|fair|total)value|valuation"
_PNL = "(pn?l|pandl|profit(and)?loss)"
# The best name comes first. Names are in lower case, without spaces, punctuation or a currency.
_NAMES = {
    "date": ["(asof|position|holdings?|report|business|valuation|cob)date|asof|cob|stichtag", "date|datum"],
    "book": [f"{word}(name|id|code|number|no)?" for word in ("book", "desk", "portfolio", "account", "fund")],
    "identifier": ["(ticker)?symbol|(stock|bloomberg|bbg)?ticker|ric", "identifier|securityid|code|asset"],
    "isin": ["isin(code)?", "cusip", "sedol"],
    "description": [
        "(security|instrument|holding|investment|company)?(name|description)|bezeichnung",
        "security|instrument|holding|company|product",
    ],
    "amount": [
        f"(local)?({_VALUE})(local)?",
        f"(local)?({_OTHER_VALUE})(local)?",
        f"base({_VALUE}|{_OTHER_VALUE}|value|amount)|({_VALUE}|{_OTHER_VALUE}|value|amount)(in)?base(ccy|currency)?",
        "(amount|value)(local)?|(net)?exposure|wert|betrag|montant",
    ],
    "notional": ["notional(value|amount|exposure)?"],
    "quantity": [
        "(net)?(quantity|qty)(quantity)?|shares(held)?|units|contracts|anzahl|stuck(zahl)?|quantite",
        "(net)?position",
    ],
    "currency": ["(value|amount)(currency|ccy)", "currency(code)?|ccy|wahrung|devise", "local(currency|ccy)"],
    "base_currency": ["(base|reporting)(currency|ccy)"],
    "side": ["side|direction|longshort|longorshort|ls|buysell|bs"],
    "asset_class": ["assetclass|(asset|security|instrument)type"],
    "pnl": [f"(actual|daily|day)({_PNL})", f"(net|total)?{_PNL}"],
}


def find_columns(names: list[str]) -> dict[str, int]:
    """The position of each role. Among equal names, one that states its currency wins."""
    plain = [
        re.sub(rf"(\bin )?({CURRENCY.pattern})", "", name.replace("_", " "), flags=re.I) for name in names
    ]
    keys = [re.sub(r"[^\w%]", "", fold(name)) for name in plain]
    columns = {}
    for role, patterns in _NAMES.items():
        found = [
            (rank, not CURRENCY.search(names[position]), position)
            for rank, pattern in enumerate(patterns)
            for position, key in enumerate(keys)
            if re.fullmatch(pattern, key)
        ]
        if found:
            columns[role] = min(found)[2]
    if "amount" in columns and "base" in keys[columns["amount"]]:
        columns.pop("currency", None)  # it is the security's currency, not the amount's
        if "base_currency" in columns:
            columns["currency"] = columns["base_currency"]
    return columns
