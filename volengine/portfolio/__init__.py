"""Many series together: their correlations, and the risk of holding them.

recursion      the dynamic conditional correlation (DCC) model, compiled
likelihood     its likelihood, and the search for the highest maximum
dcc            `fit_dcc` and what it returns
scenarios      past shocks at today's volatilities and correlations
contributions  each position's share of the risk in those scenarios
carry_over     the variance that markets with different closing hours add over several days
stress         the worst that a series of returns has seen
"""
