"""A person's comment on an exception."""

from datetime import date

import polars as pl

from data_lake.errors import UserError
from data_lake.market.review.correcting import person, storable
from data_lake.storage.store import Store
from data_lake.tables.audit import COMMENTS, EXCEPTIONS


def add_comment(store: Store, symbol: str, day: date, text: str, by: str | None = None) -> str:
    """Returns what was done, in words."""
    if (comment := storable(text)) is None:
        raise UserError("The comment is empty. Say what caused the exception, or what was done about it.")
    with store.require().transaction() as transaction:
        days = transaction.view(EXCEPTIONS, [symbol])["date"]
        if day not in days:
            near = sorted(sorted(days, key=lambda other: abs(other - day))[:3])
            hint = f"The nearest are {', '.join(map(str, near))}" if near else "It has none; check the name"
            raise UserError(f"{symbol} has no exception on {day}. {hint}. Give the day of the loss.")
        row = {"date": day, "comment": comment, "commented_by": person(by), "commented_at": transaction.time}
        transaction.append(COMMENTS, pl.DataFrame([row | {"symbol": symbol}], COMMENTS.schema), symbol)
    return f"{symbol}: the comment on the exception of {day} is stored. The next report shows it."
