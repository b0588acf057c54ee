"""The `what-if` command."""

import json
from typing import Annotated, Literal

from cyclopts import Parameter

from flows.cli.options import Home

Pairs = Annotated[list[str] | None, Parameter(consume_multiple=True)]


def what_if(
    book: str,
    /,
    *,
    trade: Pairs = None,
    shock: Pairs = None,
    format: Literal["table", "json"] = "table",
    home: Home = None,
) -> None:
    """Show what a trade would do to a book and those above it, or what shocks would cost. Nothing is stored.

    Parameters
    ----------
    book
        A book such as Firm/US, or a portfolio.
    trade
        An asset and an amount in the book's currency, such as SPX=5e6, or SPX=-5e6 to sell.
    shock
        An asset and its move, such as SPX=-10%, or the name of a scenario in the settings. The other assets move
        as their correlations imply.
    format
        `json` has `before` and `after` for the book, and the same for each of its `levels`.
    """
    from data_lake.storage.store import Store
    from flows.cli.rows import plain
    from flows.cli.terminal import print_table
    from tasks.compute.what_if import described, what_if

    answer = what_if(Store(home), book, trade or [], shock or [])
    if format == "json":
        print(json.dumps(plain(answer), indent=2, ensure_ascii=False))
    else:
        lines, rows = described(answer)
        print_table(rows)
        print("\n".join(lines))
