"""Simulated bars, whose variance is known."""

from datetime import timedelta

import numpy as np
import polars as pl

VARIANCE, NIGHT = 1e-4, 0.3  # from close to close, and the overnight share of it
MINUTES = 360  # from 09:00
SHAPE = np.linspace(3, 1, MINUTES) / (2 * MINUTES)  # each minute's share of the daytime


def simulated(sessions=30, minutes=5, seed=0, last_volatility=1.0):
    rng = np.random.default_rng(seed)
    ticks = rng.standard_normal((sessions, MINUTES * 10)) * np.sqrt(
        VARIANCE * (1 - NIGHT) * SHAPE.repeat(10) / 10
    )
    ticks[-1] *= last_volatility
    nights = rng.standard_normal((sessions, 1)) * np.sqrt(VARIANCE * NIGHT)
    prices = 100 * np.exp(np.hstack([nights, ticks]).cumsum()).reshape(sessions, -1)
    inside = prices[:, 1:].reshape(-1, minutes * 10)
    days = np.busday_offset("2021-02-01", np.arange(sessions))
    times = days[:, None] + (540 + np.arange(0, MINUTES, minutes)).astype("timedelta64[m]")
    opens = prices[:, : -1 : minutes * 10].ravel()
    return pl.DataFrame(
        {
            "date": days.repeat(MINUTES // minutes),
            "time": times.ravel().astype("datetime64[us]"),
            "open": opens,
            "high": np.maximum(opens, inside.max(axis=1)),
            "low": np.minimum(opens, inside.min(axis=1)),
            "close": inside[:, -1],
        }
    )


def daily_of(bars):
    """With a day before the first session."""
    days = bars.group_by("date", maintain_order=True).agg(pl.max("high"), pl.min("low"), pl.last("close"))
    before = {"date": days["date"][0] - timedelta(3), "high": 101.0, "low": 99.0, "close": 100.0}
    return pl.concat([pl.DataFrame([before]), days])


def outlooks_of(bars):
    return daily_of(bars).select("date", "close", variance=VARIANCE, var_1pct=2.33 * VARIANCE**0.5)
