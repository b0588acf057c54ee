"""GARCH-family volatility models: arrays in, results out."""
