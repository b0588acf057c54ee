"""The compiled optimiser: Newton's method in a box, with a trust region, many starts side by side.

step      the next trial point, from the kernel's record of a point
climb     one start's progress, and when it is over
lanes     feeds the starts of many windows through the lanes of a kernel
passes    loads those lanes, and calls the kernel
pieces    cuts a long series among the lanes that would be idle
scouting  many rough climbs in single precision, to find where the maxima are
single    one start, on a function that Python evaluates
"""
