"""Reads a market data file from its content, whoever exported it."""
