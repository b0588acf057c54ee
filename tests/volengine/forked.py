"""Run as a script: makes every public call in a forked child, and prints how each ended.

The argument says what the parent does first. With `late`, it uses Polars and leaves the import to the child.
"""

import json
import os
import signal
import sys

import numpy as np
import pandas as pd
import polars as pl

RETURNS = np.random.default_rng(0).standard_t(5, 400)
DAYS = np.arange(400).astype("datetime64[D]")
HOURS = np.arange(8, 18).astype("timedelta64[h]")
PRICES = pd.DataFrame({"date": DAYS, "close": np.exp(RETURNS.cumsum() / 100)})
BARS = pd.DataFrame({"date": DAYS[-40:].repeat(10), "time": DAYS[-40:].repeat(10) + np.tile(HOURS, 40)})
BARS = BARS.assign(open=PRICES["close"] * 1.001, **dict.fromkeys(("high", "low", "close"), PRICES["close"]))


def fits():
    import volengine as ve

    return ve, ve.fit(RETURNS), ve.fit(RETURNS, "gjr")


def calls():
    """By public name."""
    ve, small, large = fits()
    both = {"garch": small, "gjr": large}
    return {
        "bias_tests": lambda: ve.bias_tests(small),
        "diagnostics": lambda: ve.diagnostics(small),
        "filter": lambda: ve.filter(RETURNS, "garch", small.params),
        "fit": lambda: [ve.fit(returns, **options) for returns, options in INPUTS],
        "fit_dcc": lambda: repr(ve.fit_dcc(np.column_stack([RETURNS, RETURNS[::-1]]))),
        "fit_family": lambda: ve.fit_family(RETURNS[:100]),
        "fit_intraday": lambda: ve.fit_intraday(BARS, np.ones(40)).forecast(2),
        "goodness_of_fit": lambda: ve.goodness_of_fit(small),
        "lr_test": lambda: ve.lr_test(small, large),
        "lr_tests": lambda: ve.lr_tests(both),
        "news_impact_table": lambda: ve.news_impact_table(both),
        "nowcast": lambda: ve.nowcast(BARS, BARS[9::10]),
        "outlook": lambda: ve.outlook(RETURNS),
        "portfolio_outlook": lambda: ve.portfolio_outlook({"A": PRICES}, {"A": 1}),
        "residual_bins": lambda: ve.residual_bins(small),
        "roll": lambda: ve.roll(RETURNS, window=300, step=50, between=True, dates=DAYS),
        "stability_test": lambda: ve.stability_test(small),
        "variance_summary": lambda: ve.variance_summary(both),
        "wald_test": lambda: ve.wald_test(large, {"gamma": 0}),
        "Fit": lambda: (repr(small), small.volatility, small.stationarity),
        "Fit.filter": lambda: small.filter(RETURNS),
        "Fit.forecast": lambda: small.forecast(2),
        "Fit.news_impact": small.news_impact,
        "Fit.plot": small.plot,
        "Fit.series": small.series,
        "Fit.simulate": lambda: small.simulate(5),
        "Fit.std_errors": small.std_errors,
    }


def ending(call):
    child = os.fork()
    if child:
        return {0: "worked", 1: "broke", 2: "said spawn"}.get(
            os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), "hung"
        )
    signal.alarm(180)
    code = 1
    try:
        call()
        code = 0
    except RuntimeError as error:
        code = 2 if "spawn" in str(error) else 1
    finally:
        os._exit(code)


INPUTS = [(RETURNS, {})]

if __name__ == "__main__":
    if sys.argv[1] != "unused":
        table = pl.DataFrame({"date": DAYS, "r": RETURNS}).sort("date").with_columns(x=pl.col("r").abs())
        zoned = table["date"].cast(pl.Datetime).dt.replace_time_zone("Asia/Tokyo")
        INPUTS += [
            (pl.concat([pl.Series([None], dtype=pl.Float64), table["r"]]), {}),
            (table.select(pl.col("r").cast(pl.Float32)), {"dates": zoned}),
            (table["r"], {"dates": table["date"].cast(pl.String)}),
            (table.select("date", "r"), {"exog": table.select("date", "x").reverse()}),
        ]
    if sys.argv[1] == "late":
        print(json.dumps({"lr_test": ending(lambda: calls()["lr_test"]())}))
    else:
        print(json.dumps({name: ending(call) for name, call in calls().items()}))
