"""Tests of fitted models: likelihood ratios, Wald tests, bias tests and diagnostics."""
