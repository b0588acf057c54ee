"""The backtests of an asset's record of outlooks as rows, which say in words whether it passed."""

from typing import Any

import polars as pl

from data_lake.tables.record import HORIZONS
from volengine.forecasting.backtesting import FEWEST_FORECASTS, backtest_record

_LEVEL = 0.01


def backtests(record: pl.DataFrame, frequency: str) -> list[dict[str, Any]]:
    """Rows of `outlook_backtests`, from a record that has its outcomes."""
    if record.is_empty():
        return []
    # A day on which a book held nothing tests nothing.
    known = record.drop_nulls(["breached", "es_1pct"]).filter(pl.col("es_1pct") != 0).sort("date")
    return [
        {"date": record["date"].max(), **_row(known.filter(horizon=horizon), horizon)}
        for horizon in HORIZONS[frequency].backtested
    ]


def actual_backtests(record: pl.DataFrame, pnl: pl.DataFrame, frequency: str) -> list[dict[str, Any]]:
    """The same over one period, with a book's actual P&L, from the view `pnl`, as the outcome."""
    actual = pnl.select(outcome_date="date", actual="actual", breached="actual_breached").drop_nulls()
    rows = record.filter(pl.col("exposure") > 0, horizon=1).drop("breached").join(actual, on="outcome_date")
    rows = rows.with_columns(outcome_return=pl.col("actual") / pl.col("exposure"))
    return [test | {"date": record["date"].max()} for test in backtests(rows, frequency)[:1]]


def _row(forecasts: pl.DataFrame, horizon: int) -> dict[str, Any]:
    breached, returns, es = (forecasts[name].to_numpy() for name in ("breached", "outcome_return", "es_1pct"))
    row = backtest_record(breached, -returns, es, _LEVEL, horizon)
    rejected = row.pop("rejected")
    row |= {
        "horizon": horizon,
        "first_date": forecasts["date"].min(),
        "nobs": row.pop("observations"),
        "published_nobs": forecasts["published"].sum(),
    }
    return row | _verdict(row, rejected)


def _verdict(row: dict[str, Any], rejected: list[str] | None) -> dict[str, str]:
    if rejected is None:
        needed = FEWEST_FORECASTS * row["horizon"]
        reason = f"The tests need {needed:,} forecasts with an outcome, and there are {row['nobs']:,}."
        return {"verdict": "untested", "reason": reason}
    rate = row["breach_rate"]
    count = f"The 1% VaR was breached in {row['breaches']:,} of {row['nobs']:,} forecasts ({rate:.2%})."
    faults = {
        "kupiec": f"That is too {'often' if rate > _LEVEL else 'seldom'} to be chance.",
        "independence": "The breaches came in clusters.",
        "es": f"Losses beyond it averaged {row['es_ratio'] or 0:.2f} times the expected shortfall.",
    }
    if rejected == ["kupiec"] and rate < _LEVEL:
        return {
            "verdict": "cautious",
            "reason": f"{count} That is too seldom to be chance: it overstates the risk.",
        }
    if rejected:
        return {"verdict": "failed", "reason": " ".join([count, *(faults[name] for name in rejected)])}
    if row["es_p_value"] is None:
        sound = "No test rejects their number or their spacing, and they are too few to test their size."
    else:
        sound = "No test rejects their number, their spacing or their size."
    return {"verdict": "passed", "reason": f"{count} {sound}"}
