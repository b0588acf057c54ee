"""Volatility within the day, from bars.

inputs    reads bars and dated tables as users hold them, and checks them
sessions  where each bar lies in its session, and when the session closes
measures  each bar's variance, with bad prices taken out
pattern   how a day's variance is usually spread over its minutes
history   what earlier sessions say about today: the last close, and the level of variance
update    from last night's forecast and the bars so far, to the variance still to come
nowcast   puts those together, a row per bar
garch     Engle and Sokalska's intraday GARCH
"""
