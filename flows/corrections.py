"""The flows that correct a price, answer a validator and try a trade, for those who work from Prefect's UI."""

import datetime
from collections.abc import Callable
from typing import Annotated, Any

from prefect import flow
from prefect.states import Completed, Failed, State
from pydantic import Field

from data_lake.errors import UserError
from data_lake.market.review.correcting import Action
from flows.parameters import By, Home
from flows.run_logs import tidy_run_logs
from tasks.ingest import record_comment, record_correction
from tasks.report import render_evidence, show_what_if

tidy_run_logs()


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
    by: By = None,
) -> Any:
    """Set, drop or accept one day's price, or undo that. The next run uses it."""
    return _outcome(record_correction, home, symbol, date, action, close, reason, by)


@flow(name="volengine-comment", flow_run_name="comment on {symbol} {date}", persist_result=False)
def comment(
    symbol: Annotated[str, Field(description="The asset or portfolio.")],
    date: Annotated[datetime.date, Field(description="The day of the loss.")],
    text: Annotated[str, Field(description="What caused the exception, or what was done about it.")],
    by: By = None,
    home: Home = None,
) -> Any:
    """Attach a comment to an exception, a day whose loss exceeded the 1% VaR."""
    return _outcome(record_comment, home, symbol, date, text, by)


@flow(name="volengine-evidence", flow_run_name="evidence for {symbol}", persist_result=False)
def evidence(
    symbol: Annotated[str, Field(description="The asset or portfolio.")],
    start: Annotated[
        datetime.date | None, Field(description="The period's first day. Empty: 250 periods before its end.")
    ] = None,
    end: Annotated[
        datetime.date | None, Field(description="The period's last day. Empty: that of the newest outlook.")
    ] = None,
    home: Home = None,
) -> Any:
    """Write an evidence pack for a model validator: a PDF and its CSV files. Returns the PDF's path."""
    return _outcome(render_evidence, home, symbol, start, end)


@flow(name="volengine-what-if", flow_run_name="what if, for {book}", persist_result=False)
def what_if(
    book: Annotated[str, Field(description="A book such as Firm/US, or a portfolio.")],
    trades: Annotated[
        str, Field(description="Amounts in the book's currency, parted by semicolons: SPX=5e6; DAX=-2e6")
    ] = "",
    shocks: Annotated[
        str, Field(description="Moves or names of scenarios, parted by semicolons: SPX=-10%; N225=-5%")
    ] = "",
    home: Home = None,
) -> Any:
    """Show what a trade would do to a book and those above it, or what shocks would cost. Nothing is stored."""
    given = ([each.strip() for each in text.split(";") if each.strip()] for text in (trades, shocks))
    return _outcome(show_what_if, home, book, *given)


def _outcome(task: Callable[..., str], *arguments: Any) -> State:
    try:
        done = task(*arguments)
    except UserError as error:
        return Failed(message=str(error))
    return Completed(message=done, data=done)
