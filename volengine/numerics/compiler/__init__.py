"""Turns a step written in plain arithmetic into a differentiated, vectorised Numba kernel.

graph        expressions, recorded by running the step on symbols
functions    exp, log and the rest, for symbols and for NumPy values alike
program      loops over time, built from expressions
derivatives  exact first and second derivatives of such loops
sums         sums over the rows of a loop
emit         a program as vector instructions, one fit or path per lane
ring         the buffer in which delayed values wait
kernel       compiling, caching and calling
"""
