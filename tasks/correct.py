"""The task that records a person's decision about a price."""

from datetime import date

from data_lake.market.review.correcting import Action, correct_price
from data_lake.storage import catalog
from data_lake.storage.store import Store
from tasks.run.step import step


@step(name="correct", task_run_name="correct {symbol} on {day}")
def record_correction(
    home: str | None, symbol: str, day: date, action: Action, close: float | None, reason: str
) -> str:
    store = Store(home)
    done = correct_price(store, symbol, day, action, close, reason)
    catalog.refresh(store)
    return done
