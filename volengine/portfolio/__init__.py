"""Many series together: their correlations, and the risk of holding them.

recursion      the dynamic conditional correlation (DCC) model, compiled
likelihood     its likelihood, and the search for the highest maximum
copula         from a margin's shocks to a copula's, and back
influence      how the margins' estimates move the shocks, for standard errors
constancy      the test of constant correlation
dcc            `fit_dcc` and what it returns
book           the risk of a book, from its members' own outlooks
members        each member's outlook and shocks, its own or a proxy's
pareto         VaR and shortfall at any level, from a Pareto tail
spillover      what today's shocks say about a book's next period
table          a book's outlook as the table of `portfolio_outlook`
scenarios      the correlations over a horizon, from past shocks at today's
stress         the worst that a series of returns has seen
"""
