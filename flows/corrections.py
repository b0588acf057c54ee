"""The flow that corrects a price, for those who work from Prefect's UI."""

import datetime
from typing import Annotated, Any

from prefect import flow
from prefect.states import Completed, Failed
from pydantic import Field

from data_lake.errors import UserError
from data_lake.market.review.correcting import Action
from flows.parameters import Home
from tasks.ingest import record_correction


@flow(name="volengine-correct", flow_run_name="correct {symbol} {date}", persist_result=False)
def correct(
    symbol: Annotated[str, Field(description="The asset, such as SPX.")],
    date: Annotated[datetime.date, Field(description="The day of the price.")],
    action: Annotated[
        Action,
        Field(description="Set the close, drop the day, accept the vendor's close, or undo a correction."),
    ] = "set",
    close: Annotated[float | None, Field(description="The right close, for `set`.")] = None,
    reason: Annotated[str, Field(description="Why. It is stored, and shown in the report.")] = "",
    home: Home = None,
) -> Any:
    """Set, drop or accept one day's price, or undo that. The next run uses it."""
    try:
        done = record_correction(home, symbol, date, action, close, reason)
    except UserError as error:
        return Failed(message=str(error))
    return Completed(message=done, data=done)
