"""The `correct` command."""

import datetime
from typing import Any

from data_lake.errors import UserError
from flows.cli.options import By, Home


def correct(
    symbol: str,
    date: datetime.date,
    /,
    *,
    close: float | None = None,
    drop: bool = False,
    accept: bool = False,
    undo: bool = False,
    reason: str = "",
    by: By = None,
    home: Home = None,
) -> None:
    """Set, drop or accept one day's price. The decision outlasts later deliveries, and the next run uses it.

    Parameters
    ----------
    symbol
        The asset.
    date
        The day of the price, as YYYY-MM-DD.
    close
        Use this close in place of the vendor's.
    drop
        Leave the day out, so that the next return spans it.
    accept
        Use the vendor's close, although it was held back or doubted.
    undo
        Take back the day's correction.
    reason
        Why. It is stored, and shown in the report.
    """
    from data_lake.market.review.correcting import correct_price
    from data_lake.storage import catalog
    from data_lake.storage.store import Store

    flags = {"set": close is not None, "drop": drop, "accept": accept, "undo": undo}
    actions: list[Any] = [action for action, is_given in flags.items() if is_given]
    if len(actions) != 1:
        raise UserError("Give exactly one of --close PRICE, --drop, --accept and --undo.")
    store = Store(home)
    done = correct_price(store, symbol, date, actions[0], close, reason, by)
    catalog.refresh(store)
    print(done)
