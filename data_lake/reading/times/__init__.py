"""Dates, clock times and the spacing of rows."""
