"""The forecast of record: one method for every asset, walked forward so that no row knows a later day.

inputs          lines the series up with the returns, and checks them
market          the traded returns, and the measures of variance that come with them
variance        the expected variance: the mean of a regression and a GARCH model
calendar        how much of it each session brings
leader          what a later market's prices and implied volatility add
tails           from a variance to Value at Risk and expected shortfall
refit           puts variance and tails together, for the periods up to the next refit
approved        a model that a team has named, in place of those
walk            refits on a fixed schedule, and makes the table
panel           several assets' returns and outlooks on common dates
term_structure  the variance up to a date, and over the 30 days that implied volatility covers
history         a forecast's annual volatility, with its change and its rank among the earlier ones
"""

from volengine.forecasting.outlook.walk import outlook, outlook_rows

__all__ = ["outlook", "outlook_rows"]
