"""Forecasts out of sample: their baselines, the proxies they are held to, scores and backtests."""
