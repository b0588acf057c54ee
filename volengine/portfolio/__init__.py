"""Many series together: their correlations, and the risk of holding them.

recursion   the dynamic conditional correlation (DCC) model, compiled
likelihood  its likelihood, and the search for the highest maximum
dcc         `fit_dcc` and what it returns
scenarios   past shocks at today's volatilities and correlations, and each position's share of the risk
stress      the worst that a series of returns has seen
"""
