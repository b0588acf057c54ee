"""The forecast of record: one method for every asset, walked forward so that no row knows a later day.

market     the traded returns, and the measures of variance that come with them
variance   the expected variance: the mean of a regression and a GARCH model
tails      from a variance to Value at Risk and expected shortfall
approved   a model that a team has named, in place of those two
walk       refits on a fixed schedule, and makes the table
history    a forecast's annual volatility, with its change and its rank among the earlier ones
"""

from volengine.forecasting.outlook.walk import outlook, outlook_rows

__all__ = ["outlook", "outlook_rows"]
